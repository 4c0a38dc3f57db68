"""Mends a memory leak in the runtime that componentize-py 0.25.1 links into a component.

To hand a `bytes` to the host, its `maybe_pop_list` copies it into a new allocation, and never frees
that. So every response body, streamed piece and header value would stay in memory for as long as
the instance lives. No Python code can reach the allocation.

The repair makes the "new allocation" be the content of the `bytes` itself. The copy then changes
nothing, and there is nothing to free. This is sound only while the object outlives the host's
reading of it. The argument of an import does, and `handler.py` holds on to the export's result.
"""

import re
from pathlib import Path

_CALL = rb"\x10[\x80-\xff]{0,4}[\x00-\x7f]"

# In this function, local 0 is the length, local 1 the object and local 4 the copy.
_LEAK = re.compile(
    rb"(\x20\x00\x41\x01" + _CALL + rb")"  # alloc(length, 1)
    rb"\x21\x04"  # local.set 4
    rb"\x20\x03\x41\x08\x6a\x20\x01" + _CALL  # as_bytes(object)
    + rb"\x20\x00\x20\x03\x28\x02\x0c\x22\x05\x47"  # The two lengths are compared.
)  # fmt: skip

# object + 16, which skips the reference count, the type, the size and the hash.
_CONTENT = b"\x20\x01\x41\x10\x6a"
_NOP = b"\x01"


def mend(component: Path) -> None:
    """Leaves alone a runtime that was compiled differently, which works and merely leaks."""
    code = bytearray(component.read_bytes())
    spans = [found.span(1) for found in _LEAK.finditer(code)]
    if len(spans) == 1:
        [(start, end)] = spans
        code[start:end] = _CONTENT.ljust(end - start, _NOP)
        component.write_bytes(code)
