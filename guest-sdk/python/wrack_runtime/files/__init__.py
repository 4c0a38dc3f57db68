"""The files of the app, its packages and the standard library, and a `/tmp`, all in memory.

An instance has no folders but those that it is granted. So `open` and the functions of `os` are
replaced with ones that look in memory first, and pass all other paths on.
"""
