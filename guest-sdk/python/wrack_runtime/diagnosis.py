"""Says why the build could not import an app."""

import sys
from traceback import TracebackException

from .application import EntryError
from .errors import is_plumbing
from .imports import NativeCodeError
from .layout import APP, BUILD, PACKAGES, STANDARD_LIBRARY


def explain(entry: str, error: BaseException) -> str:
    if isinstance(error, EntryError):
        return f"cannot serve {entry}: {error}"

    summary = TracebackException.from_exception(error)
    advice = _advice_on(error)
    link: TracebackException | None = summary
    while link:
        link.stack[:] = [frame for frame in link.stack if not is_plumbing(frame.filename)]
        # A package such as NumPy buries this under advice of its own.
        if link is not summary and link.exc_type_str.endswith(NativeCodeError.__name__):
            advice = str(link)
        link = link.__cause__ or link.__context__

    text = "".join(summary.format()).replace(f"{NativeCodeError.__module__}.", "")
    for folder in (APP, PACKAGES, STANDARD_LIBRARY, BUILD):
        text = text.replace(f'File "{folder}/', 'File "')
    return f"cannot import {entry}:\n{text}{advice}".rstrip()


def _advice_on(error: BaseException) -> str:
    if type(error) is not ModuleNotFoundError or not error.name:
        return ""
    if error.name.partition(".")[0] in sys.stdlib_module_names:
        return "That part of the standard library does not exist in WebAssembly."
    return "If that module is from a package, add the package to requirements.txt."
