"""Work for later, which the host sends back to this handler as a POST."""

import json

from wit_world.imports import jobs

from . import _host
from ._host import Duration


def enqueue(path: str, payload: object = None, *, delay: Duration = 0) -> str:
    """Has the host POST `payload` as JSON to `path` until the answer is 2xx, and returns an id.

    That request's `wrack.context` has the id as `job`. No client can set it, so check for it.
    """
    body = json.dumps(payload, allow_nan=False)
    wait = _host.milliseconds(delay)
    return _host.call(_host.failure, jobs.enqueue, _host.text(path), body, wait)
