"""What a Python app can ask of Wrack: `wrack.db`, `wrack.kv` and `wrack.jobs`.

Importing one of them makes the app's component need that grant.
"""


class HostError(Exception):
    """A call to `wrack.kv` or `wrack.jobs` went wrong."""


class DeniedError(HostError):
    """The handler's grants do not allow it."""


class InvalidError(HostError):
    """An argument is over a limit, or makes no sense."""


class UnavailableError(HostError):
    """What the host relies on cannot be reached now."""
