"""No import statement names this module, so only a request loads it."""

WORD = "late"
