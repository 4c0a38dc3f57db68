"""The WSGI and ASGI server inside a component.

`handler` is imported once, during the build. That runs `snapshot`, and every instance then starts
as a copy of the memory that it left. The build's steps share only `plan` and `archive`.
"""
