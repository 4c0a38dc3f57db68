"""What the build tells the guest, and what the guest answers, through files."""

import json
import os
from dataclasses import dataclass, field
from typing import Any

PLAN = "plan.json"
OUTCOME = "outcome.json"

# Each module of `wrack` that needs a grant, and the interface that it imports.
INTERFACES = {"db": "sql", "kv": "kv", "jobs": "jobs"}


@dataclass(frozen=True)
class Plan:
    entry: str
    # The keys of `INTERFACES` that the component has.
    capabilities: list[str]
    # Each native module that was left out, and its package.
    native_modules: dict[str, str]
    # The modules to load in place of the app. With None, the app itself is loaded.
    libraries: list[str] | None = None


@dataclass(frozen=True)
class Outcome:
    """Why the guest stopped the build."""

    error: str = ""
    # What the app did while it was imported that only an instance can do.
    deferral: str = ""
    libraries: list[str] = field(default_factory=list)


def save(message: Plan | Outcome, path: str | os.PathLike[str]) -> None:
    with open(path, "w", encoding="utf-8") as file:
        json.dump(vars(message), file)


def load(path: str | os.PathLike[str]) -> dict[str, Any]:
    with open(path, encoding="utf-8") as file:
        return dict(json.load(file))
