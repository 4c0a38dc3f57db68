"""Does during the build the work that frameworks leave for their first request.

With an instance for each request, every request is the first. None of this runs a view.
"""

import contextlib
import gc
import itertools
import sys
from typing import Any

# Jinja keeps no more than this many.
_MAX_TEMPLATES = 400


def load_django_urls() -> None:
    """Django imports the app's views only now, so an error here is the app's."""
    conf = sys.modules.get("django.conf")
    if conf and conf.settings.configured and getattr(conf.settings, "ROOT_URLCONF", None):
        _ = sys.modules["django.urls"].get_resolver().reverse_dict


def warm_frameworks() -> None:
    if mimetypes := sys.modules.get("mimetypes"):
        if not mimetypes.inited:
            mimetypes.init()
    for app in instances_of("flask.app", "Flask"):
        app.url_map.update()
        # This makes its Jinja environment, for the next loop to find.
        _ = app.jinja_env
    for environment in instances_of("jinja2.environment", "Environment"):
        # A template that fails here fails again in the request that renders it.
        with contextlib.suppress(Exception):
            for name in itertools.islice(environment.list_templates(), _MAX_TEMPLATES):
                with contextlib.suppress(Exception):
                    environment.get_template(name)
    _warm_django()


def _warm_django() -> None:
    for lazy in instances_of("django.utils.functional", "SimpleLazyObject"):
        if getattr(vars(lazy)["_setupfunc"], "__module__", "") == "django.utils.regex_helper":
            _ = lazy.pattern
    conf = sys.modules.get("django.conf")
    if conf and conf.settings.configured and (template := sys.modules.get("django.template")):
        with contextlib.suppress(Exception):
            template.engines.all()


def instances_of(module: str, name: str) -> list[Any]:
    """Every object of a class, if its module is loaded."""
    wanted = getattr(sys.modules.get(module), name, None)
    if wanted is None:
        return []
    # `isinstance` would ask a lazy proxy for its class, and so wake it.
    return [found for found in gc.get_objects() if issubclass(type(found), wanted)]
