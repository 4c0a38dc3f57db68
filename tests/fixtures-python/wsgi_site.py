"""Each WSGI app under a path of its own. The standard library judges the server, at the root."""

from wsgiref.validate import validator

from werkzeug.middleware.dispatcher import DispatcherMiddleware

import bare_wsgi
import django_site
import flask_site

mounts = {"/flask": flask_site.app, "/django": django_site.wsgi()}
app = DispatcherMiddleware(validator(bare_wsgi.app), mounts)
