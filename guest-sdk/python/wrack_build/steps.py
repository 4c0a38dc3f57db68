"""How a build says what it is doing, runs a tool, and fails."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

# A developer's settings for pip may forbid an install into a plain folder, or redirect it.
_PLAIN_PIP = {"PIP_USER": "0", "PIP_REQUIRE_VIRTUALENV": "0"}


class BuildError(Exception):
    """A failure whose message is all that the developer needs to see."""


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def run_python(
    arguments: Sequence[str | Path], failure: str, folder: Path, **variables: str
) -> None:
    """Runs this Python in `folder`. Its output is shown only if it fails, after `failure`."""
    finished = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | _PLAIN_PIP | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
    )
    if finished.returncode != 0:
        raise BuildError(f"{failure}:\n{finished.stdout.strip()}")
