import os

from django.core.asgi import get_asgi_application as asgi
from django.core.wsgi import get_wsgi_application as wsgi

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "django_site.settings")

__all__ = ["asgi", "wsgi"]
