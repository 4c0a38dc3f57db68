"""Installs the tools that every app's build shares."""

import importlib.util
import tempfile
from pathlib import Path

from .steps import BuildError, run_python, say

VERSIONS = {
    # `leak.py` mends a fault of this version.
    "componentize-py": "0.25.1",
    # `guest_pip.py` relies on the insides of this version.
    "pip": "25.3",
    # A guest has no system to ask for time zones, and Django needs at least UTC.
    "tzdata": "2026.6",
}


def install(cache: Path) -> Path:
    """Returns a folder with the tools, which any Python can import from."""
    folder = cache / "-".join(f"{name}-{version}" for name, version in VERSIONS.items())
    if folder.exists():
        return folder

    say(f"Installing componentize-py {VERSIONS['componentize-py']}, once for all apps")
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache, prefix="installing-") as name:
        scratch = Path(name)
        pins = [f"{name}=={version}" for name, version in VERSIONS.items()]
        options = ["--quiet", "--disable-pip-version-check", "--no-compile", "--target", "tools"]
        command = [*_pip(scratch), "install", *options, *pins]
        run_python(command, "cannot install the build's tools", scratch)
        try:
            # The folder appears whole or not at all, so builds that run at once need no lock.
            (scratch / "tools").rename(folder)
        except OSError:
            if not folder.exists():
                raise
    return folder


def _pip(scratch: Path) -> list[str | Path]:
    """The arguments that make this Python run pip, which some systems install separately."""
    if importlib.util.find_spec("pip"):
        return ["-m", "pip"]
    try:
        run_python(["-m", "venv", "venv"], "cannot make a virtual environment", scratch)
    except BuildError:
        raise BuildError(
            "this Python has no pip. Install it, as with `apt install python3-pip`."
        ) from None
    return [next(scratch.glob("venv/**/site-packages/pip"))]
