"""Builds a WSGI or ASGI app into a component. The host runs this for a `python` handler.

`wrack_build` runs on this machine. `wrack_runtime` is the server inside the component, and `wrack`
is what an app there can import.
"""

import sys

if __name__ == "__main__":
    if sys.version_info[:2] < (3, 10):  # noqa: UP036
        sys.exit(f"building a Python app needs Python 3.10 or later, and this is {sys.version}")
    # This folder may be shared with other builds, or be the one that the host embeds.
    sys.dont_write_bytecode = True

    from wrack_build.command import main

    main()
