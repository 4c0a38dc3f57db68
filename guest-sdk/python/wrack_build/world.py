"""Writes the component's WIT world, which imports only the capabilities that the app uses."""

import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from wrack_runtime.plan import INTERFACES

# The building Python may be too old to parse the app, so imports are found by their shape.
_IMPORT = re.compile(
    r"^[ \t]*(?:from[ \t]+wrack(?:\.(?P<module>\w+)|[ \t]+import\b(?P<names>[ \t]*\([^)]*|.*))"
    r"|import[ \t]+(?P<modules>.*))",
    re.MULTILINE,
)


def used_modules(folders: Iterable[Path]) -> list[str]:
    """Which of `wrack`'s capability modules the code in these folders imports."""
    names: set[str] = set()
    for file in (file for folder in folders for file in folder.rglob("*.py") if file.is_file()):
        content = file.read_bytes()
        if b"wrack" not in content:
            continue
        code = re.sub(r"#.*|\\\r?\n", "", content.decode("utf-8-sig", errors="replace"))
        for found in _IMPORT.finditer(code):
            names.update(re.findall(r"\w+", found["module"] or found["names"] or ""))
            names.update(re.findall(r"\bwrack\.(\w+)", found["modules"] or ""))
    return [module for module in INTERFACES if module in names]


def write(folder: Path, wit: Path, modules: Iterable[str]) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(wit, folder / "deps" / "wrack")
    interfaces = ["log", "response-body", *(INTERFACES[module] for module in modules)]
    lines = [
        "package wrack:python;",
        "world app {",
        *(f"    import wrack:http/{interface}@0.1.0;" for interface in interfaces),
        "    export wrack:http/handler@0.1.0;",
        "}",
    ]
    (folder / "world.wit").write_text("\n".join(lines))
