"""What an instance does before its first request, so that it is not a mere copy of the snapshot.

componentize-py has by then filled `os.environ`, and seeded the `random` module.
"""

import os
import random
import sys
from dataclasses import dataclass, field

from . import application
from .application import Server

SETTINGS_MODULE = "DJANGO_SETTINGS_MODULE"


@dataclass
class Instance:
    entry: str
    # None if the snapshot has only the app's libraries.
    loaded: Server | None = None
    # The variables that the app set while it was imported, which componentize-py has cleared.
    variables: dict[str, str] = field(default_factory=dict)
    # The generators that were made without a seed.
    generators: list[random.Random] = field(default_factory=list)
    has_started: bool = False

    def server(self) -> Server:
        if not self.has_started:
            self._start()
            self.has_started = True
        if self.loaded is None:
            self.loaded = application.load(self.entry)
        return self.loaded

    def _start(self) -> None:
        built_with = self.variables.get(SETTINGS_MODULE)
        if built_with and os.environ.get(SETTINGS_MODULE, built_with) != built_with:
            raise RuntimeError(
                f"{SETTINGS_MODULE} is {os.environ[SETTINGS_MODULE]}, and the app was built with "
                f"{built_with}. Change the default that the app gives it."
            )
        os.environ.update(self.variables)
        sys.argv[:] = ["wrack"]
        for generator in self.generators:
            generator.seed()
