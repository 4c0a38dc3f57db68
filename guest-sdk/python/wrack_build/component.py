"""Has componentize-py run `wrack_runtime` in the guest's Python, and snapshot the result."""

import dataclasses
import shutil
from pathlib import Path

from wrack_runtime import plan
from wrack_runtime.plan import Outcome, Plan

from . import leak
from .steps import BuildError, run_python, say

_LIBRARY = Path(__file__).parent.parent


def build(first: Plan, tools: Path, wit: Path, mount: Path, output: Path) -> None:
    """`mount` is the one folder of ours that the guest sees. It has the archives already."""
    for package in ("wrack", "wrack_runtime"):
        shutil.rmtree(mount / package, ignore_errors=True)
        shutil.copytree(_LIBRARY / package, mount / package)

    say(f"Loading {first.entry} into Python 3.14")
    outcome = _componentize(first, tools, wit, mount, output)
    if outcome.deferral:
        # The app has left its traces all over that interpreter, so this takes a new one.
        say(f"{outcome.deferral}, so each instance will import the app when it starts")
        second = dataclasses.replace(first, libraries=outcome.libraries)
        _componentize(second, tools, wit, mount, output)
    leak.mend(output)


def _componentize(wanted: Plan, tools: Path, wit: Path, mount: Path, output: Path) -> Outcome:
    plan.save(wanted, mount / plan.PLAN)
    (mount / plan.OUTCOME).unlink(missing_ok=True)
    arguments: list[str | Path] = ["-c", "import componentize_py; componentize_py.script()"]
    arguments += ["--wit-path", wit, "--world", "app", "componentize", "wrack_runtime.handler"]
    arguments += ["--python-path", mount, "--output", output]
    try:
        # Without a virtual environment, which may be empty, it adds this machine's packages.
        variables = {"PYTHONPATH": str(tools), "VIRTUAL_ENV": str(wit)}
        run_python(arguments, "componentize-py failed", wit, **variables)
    except BuildError:
        if not (mount / plan.OUTCOME).exists():
            raise
        # The guest stopped on purpose, and its own account has none of the tool's noise.
        outcome = Outcome(**plan.load(mount / plan.OUTCOME))
        if outcome.error:
            raise BuildError(outcome.error) from None
        return outcome
    return Outcome()
