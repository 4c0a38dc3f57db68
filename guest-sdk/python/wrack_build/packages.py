"""Installs an app's `requirements.txt`, and keeps the result until that changes."""

import codecs
import csv
import hashlib
import re
import shutil
from pathlib import Path, PurePosixPath

from wrack_runtime import archive

from .steps import run_python, say

_INCLUDE = re.compile(r"^\s*(?:-[rc]|--requirement|--constraint)[\s=]*(\S+)", re.MULTILINE)
_LOCAL_PATH = re.compile(r"^\s*(\.\S*|\S+\.whl)", re.MULTILINE)

# Native code, sources for other compilers, and the sources of translations.
_NEVER_READ = (".so", ".pyd", ".dylib", ".c", ".h", ".cpp", ".pyx", ".pxd", ".pyi", ".po")


def install(app: Path, tools: Path, folder: Path) -> None:
    """Makes `folder` hold the installed files in `site`, and the same as `packages.archive`."""
    requirements = app / "requirements.txt"
    stamp = folder / "stamp"
    fingerprint = _fingerprint(requirements, tools)
    if stamp.exists() and stamp.read_text() == fingerprint:
        return

    shutil.rmtree(folder, ignore_errors=True)
    site = folder / "site"
    site.mkdir(parents=True)
    if requirements.exists():
        say("Installing requirements.txt")
        options = ["--quiet", "--disable-pip-version-check", "--no-input", "--no-compile"]
        options += ["--prefer-binary", "--no-warn-conflicts", "--root-user-action=ignore"]
        options += ["--target", str(site), "--requirement", requirements.name]
        run_python(
            [Path(__file__).with_name("guest_pip.py"), "install", *options],
            "cannot install requirements.txt (Wrack has Python 3.14, and runs no native code)",
            app,
            PYTHONPATH=str(tools),
        )
    # Scripts start with the path of this machine's Python.
    shutil.rmtree(site / "bin", ignore_errors=True)
    if not (site / "tzdata").exists():
        shutil.copytree(tools / "tzdata", site / "tzdata")
    if native := sorted(set(native_modules(site).values())):
        say(f"Leaving out the native code of {', '.join(native)}")
    archive.save(archive.pack(site, _is_never_read), folder / "packages.archive")
    stamp.write_text(fingerprint)


def native_modules(site: Path) -> dict[str, str]:
    """The name of each native module, and of the package that it came with."""
    modules = {}
    for record in site.glob("*.dist-info/RECORD"):
        package = record.parent.name.partition("-")[0].replace("_", "-")
        for row in filter(None, csv.reader(record.read_text("utf-8").splitlines())):
            path = PurePosixPath(row[0])
            module = path.with_name(path.name.partition(".")[0] or path.name)
            # Cython and mypyc leave the source beside what they compile, and that will do.
            if path.suffix in (".so", ".pyd") and not (site / f"{module}.py").exists():
                modules[".".join(module.parts)] = package
    return modules


def _is_never_read(name: str) -> bool:
    # `direct_url.json` has a path of this machine, or a URL that may have a password.
    return name.endswith(_NEVER_READ) or ".so." in name or name == "direct_url.json"


def _fingerprint(requirements: Path, tools: Path) -> str:
    """A hash of the requirements, and of the files and folders that they name."""
    digest = hashlib.sha256(tools.name.encode() + Path(__file__).read_bytes())
    lists = [requirements.resolve()]
    for file in lists:
        if not file.is_file():
            continue
        text = _decode(file.read_bytes())
        digest.update(text.encode())
        included = [(file.parent / name).resolve() for name in _INCLUDE.findall(text)]
        lists += [other for other in included if other not in lists]
        for name in _LOCAL_PATH.findall(text):
            local = requirements.parent / name
            for part in filter(Path.is_file, [local, *sorted(local.rglob("*"))]):
                digest.update(part.read_bytes())
    return digest.hexdigest()


def _decode(content: bytes) -> str:
    """Reads a byte-order mark as pip does. PowerShell's `pip freeze >` writes UTF-16."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
