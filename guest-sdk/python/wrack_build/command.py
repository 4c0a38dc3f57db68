"""Reads the command line, and takes a build through its steps."""

import argparse
import shutil
import sys
from pathlib import Path

from wrack_runtime import archive
from wrack_runtime.plan import Plan

from . import component, packages, tools, world
from .steps import BuildError

_PATHS = {
    "app": "the folder of the app's files, all of which go into the component",
    "wit": "the folder of Wrack's WIT files",
    "tools": "a folder for the tools, which all apps share",
    "work": "a folder that this app keeps between builds",
    "output": "the component to write",
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Builds a WSGI or ASGI app into a component.")
    parser.add_argument("--entry", required=True, help="the app, as module:name")
    for name, meaning in _PATHS.items():
        parser.add_argument(f"--{name}", required=True, type=_absolute, help=meaning)
    given = parser.parse_args()
    try:
        build(given.entry, given.app, given.wit, given.tools, given.work, given.output)
    except (BuildError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)


def build(entry: str, app: Path, wit: Path, cache: Path, work: Path, output: Path) -> None:
    module, _, name = entry.partition(":")
    if not all(part.isidentifier() for part in f"{module}.{name}".split(".")):
        raise BuildError(
            f"`{entry}` does not name an app. Write its module and its variable, "
            "as in `app:app` or `mysite.wsgi:application`."
        )

    installed_tools = tools.install(cache)
    installed = work / "packages"
    packages.install(app, installed_tools, installed)
    modules = world.used_modules([app, installed / "site"])
    world.write(work / "wit", wit, modules)

    # The guest keeps its bytecode here between builds, which suits only the Python that made it.
    mount = work / f"guest-{tools.VERSIONS['componentize-py']}"
    mount.mkdir(exist_ok=True)
    shutil.copyfile(installed / "packages.archive", mount / "packages.archive")
    # A manifest may have a secret in its `env`.
    archive.save(archive.pack(app, lambda name: name == "wrack.toml"), mount / "app.archive")
    plan = Plan(entry, modules, packages.native_modules(installed / "site"))
    component.build(plan, installed_tools, work / "wit", mount, output)


def _absolute(path: str) -> Path:
    return Path(path).resolve()
