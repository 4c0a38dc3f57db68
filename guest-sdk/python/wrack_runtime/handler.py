"""The component's export. Importing this module makes the snapshot."""

from wit_world import exports
from wit_world.imports.types import Request, Response

from wrack import _host

from . import errors, snapshot
from .responder import Responder

_instance = snapshot.prepare()


class Handler(exports.Handler):
    def call(self, request: Request) -> Response:
        responder = Responder(request.method)
        try:
            _instance.server().serve(request, responder)
        except BaseException as error:
            errors.take_noted()
            errors.report(error)
        else:
            noted = errors.take_noted()
            if noted and responder.status >= 500:
                errors.report(noted)
        # The host rolls back whatever a request leaves open.
        _host.transactions.clear()
        # The host reads the bytes in place, after this returns. See `wrack_build/leak.py`.
        self._response = responder.response()
        return self._response
