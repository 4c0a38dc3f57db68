"""Runs pip so that it chooses packages for the component's Python, and not for this one.

pip's `--python-version` goes only part of the way: markers such as `python_version >= "3.13"` are
still those of the running Python, and packages that have no wheel are refused.
"""

import sys
from importlib import import_module
from typing import Any

VERSION = "3.14.0"

MARKERS = {
    "implementation_name": "cpython",
    "implementation_version": VERSION,
    "os_name": "posix",
    "platform_machine": "wasm32",
    "platform_python_implementation": "CPython",
    "platform_release": "0.0.0",
    "platform_system": "wasi",
    "platform_version": "0.0.0",
    "python_full_version": VERSION,
    "python_version": "3.14",
    "sys_platform": "wasi",
}


def wheel_tags() -> list[tuple[str, str, str]]:
    """The wheels to accept, best first.

    A native wheel is worth having for its Python files, since its native code may be only a
    speed-up. That code is thrown away, so any one platform will do, and any Python 3.
    """
    minors = range(14, 1, -1)
    platforms = [f"manylinux_2_{glibc}_x86_64" for glibc in range(40, 4, -1)]
    platforms += [f"manylinux{year}_x86_64" for year in (2014, 2010, 1)]
    pure = [(python, "none", "any") for python in ["cp314", "py3", *(f"py3{n}" for n in minors)]]
    native = [(f"cp3{n}", abi) for n in minors for abi in (f"cp3{n}", "abi3")] + [("py3", "none")]
    return pure + [(python, abi, platform) for python, abi in native for platform in platforms]


def main() -> None:
    def part_of_pip(name: str) -> Any:  # noqa: ANN401
        return import_module(f"pip.{name}")

    tags = [part_of_pip("_vendor.packaging.tags").Tag(*tag) for tag in wheel_tags()]
    part_of_pip("_internal.utils.compatibility_tags").get_supported = lambda *_, **__: tags
    part_of_pip("_vendor.packaging.markers").default_environment = MARKERS.copy
    part_of_pip("_internal.cli.cmdoptions").check_dist_restriction = lambda *_, **__: None
    arguments = [*sys.argv[1:], "--python-version", VERSION]
    sys.exit(part_of_pip("_internal.cli.main").main(arguments))


if __name__ == "__main__":
    main()
