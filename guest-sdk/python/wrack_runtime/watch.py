"""Notices when an app, while it is imported, wants what only an instance has.

That is a variable, a secret random number, a granted folder or one of the host's capabilities. A
snapshot of such an app would keep the build's answer for ever.
"""

import os
import random
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import NoReturn

from wrack import _host

from .files import paths
from .instance import SETTINGS_MODULE
from .layout import APP, BUILD, PACKAGES, is_in, shorten

# Libraries look at these on any app's behalf, and do well without them.
_INCIDENTAL_VARIABLES = re.compile(
    r"FLASK_DEBUG|FLASK_RUN_FROM_CLI|DJANGO_COLORS|_?PYTHON\w*|LANG|LANGUAGE|LC_\w+|TZ"
    r"|TMPDIR|TMP|TEMP|TERM|COLUMNS|LINES|NO_COLOR|FORCE_COLOR"
)
_INCIDENTAL_FOLDERS = (f"{BUILD}/", "/etc/", "/usr/", "/dev/", "/proc/", "/sys/")

# What `os.environ[name]` gives. Most uses accept it, so the import goes on to its other libraries.
_STAND_IN = "1"


class NeedsHost(BaseException):
    """Ends an import that cannot go on without the host. An app's `except` should not catch it."""


class Watch:
    def __init__(self) -> None:
        # The first thing that the app wanted, such as "app.py:3 reads the variable KEY".
        self.finding = ""

    @contextmanager
    def watching(self) -> Iterator[None]:
        with ExitStack() as stack:
            for owner, name, replacement in self._replacements():
                stack.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, replacement)
            yield

    def may_have_caused(self, error: BaseException) -> bool:
        """Whether the import might succeed in an instance, which has what the app wanted."""
        if not self.finding or isinstance(error, SyntaxError | NameError):
            return False
        if isinstance(error, ImportError) and error.name:
            return any(part.endswith(_STAND_IN) for part in error.name.split("."))
        return True

    def _replacements(self) -> list[tuple[object, str, Callable[..., object]]]:
        environ = type(os.environ)
        get_variable = environ.__getitem__
        list_variables = environ.__iter__
        set_default = environ.setdefault
        urandom = os.urandom
        is_in_memory = paths.is_in_memory

        def read(variables: os._Environ[str], name: str) -> str:
            try:
                # The build has no variables, so this is one that the app has set.
                return get_variable(variables, name)
            except KeyError:
                self._note_variable(os.fsdecode(name))
                if not is_in(APP, sys._getframe(1).f_code.co_filename):
                    raise
            return _STAND_IN

        def give_default(variables: os._Environ[str], name: str, value: str) -> str:
            # Every Django app does this. `Instance` checks that the default is what counts.
            if name == SETTINGS_MODULE and name not in list_variables(variables):
                variables[name] = value
            return set_default(variables, name, value)

        def iterate(variables: os._Environ[str]) -> Iterator[str]:
            self._note("reads variables")
            return list_variables(variables)

        def draw(size: int) -> bytes:
            self._note("draws a random value", through_packages=False)
            return urandom(size)

        def locate(path: str) -> bool:
            if is_in_memory(path):
                return True
            if path.strip("/") and not f"{path}/".startswith(_INCIDENTAL_FOLDERS):
                self._note(f"uses {path}")
            return False

        def call_host(*_: object) -> NoReturn:
            self._note("calls the host")
            raise NeedsHost

        return [
            (environ, "__getitem__", read),
            (environ, "__iter__", iterate),
            (environ, "setdefault", give_default),
            (os, "urandom", draw),
            (random, "_urandom", draw),
            (paths, "is_in_memory", locate),
            (_host, "call", call_host),
        ]

    def _note_variable(self, name: str) -> None:
        is_incidental = _INCIDENTAL_VARIABLES.fullmatch(name)
        self._note(f"reads the variable {name}", through_packages=not is_incidental)

    def _note(self, deed: str, *, through_packages: bool = True) -> None:
        if not self.finding and (frame := _responsible_frame(through_packages)):
            place = f"{shorten(frame.f_code.co_filename)}:{frame.f_lineno}"
            self.finding = f"{place} {deed} on import"


def _responsible_frame(through_packages: bool) -> FrameType | None:
    """The app's frame that the running code works for. A library that is loading works for none."""
    frame: FrameType | None = sys._getframe()
    while frame:
        code = frame.f_code
        if is_in(APP, code.co_filename):
            return frame
        if code.co_name == "<module>" or not through_packages and is_in(PACKAGES, code.co_filename):
            return None
        frame = frame.f_back
    return None
