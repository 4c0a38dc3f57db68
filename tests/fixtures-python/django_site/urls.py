from pathlib import Path

from django.conf import settings
from django.http import HttpResponse
from django.shortcuts import render
from django.urls import path, reverse
from django.views.static import serve


def hello(request, name):
    return render(request, "hello.html", {"name": name})


def visits(request):
    request.session["visits"] = request.session.get("visits", 0) + 1
    return HttpResponse(request.session["visits"])


def upload(request):
    file = request.FILES["file"]
    return HttpResponse(f"{file.name} {len(file.read())}")


def link(request):
    return HttpResponse(request.build_absolute_uri(reverse(visits)))


async def asynchronous(request):
    return HttpResponse("awaited")


def fail(request):
    raise LookupError("from Django")


urlpatterns = [
    path("hello/<name>", hello),
    path("visits", visits),
    path("upload", upload),
    path("link", link),
    path("async", asynchronous),
    path("fail", fail),
    path("key", lambda request: HttpResponse(settings.SECRET_KEY)),
    path("static/<path:path>", serve, {"document_root": Path(__file__).parent.parent / "static"}),
]
