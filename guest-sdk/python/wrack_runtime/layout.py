"""Where a guest finds its files."""

APP = "/app"
STANDARD_LIBRARY = "/python"
PACKAGES = "/packages"
TEMPORARY = "/tmp"

# componentize-py mounts the build's folder here. An instance has no such folder.
BUILD = "/0"


def is_in(folder: str, path: str) -> bool:
    return path.startswith(folder + "/")


def shorten(path: str) -> str:
    """A source file as its reader knows it, such as `app.py` or `flask/app.py`."""
    if path.startswith("<frozen "):
        return path.removeprefix("<frozen ").removesuffix(">").replace(".", "/") + ".py"
    for folder in (APP, PACKAGES, STANDARD_LIBRARY, BUILD):
        if is_in(folder, path):
            return path[len(folder) + 1 :]
    return path
