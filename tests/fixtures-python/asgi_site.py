"""Starlette, with FastAPI, Django and bare ASGI mounted in it."""

import asyncio
import json
import os
from contextlib import asynccontextmanager
from pathlib import Path

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.sessions import SessionMiddleware
from starlette.responses import JSONResponse, PlainTextResponse, StreamingResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.templating import Jinja2Templates

import django_site
import fastapi_site
import library

templates = Jinja2Templates(directory="templates")


@asynccontextmanager
async def lifespan(app):
    yield {"greeting": os.environ["GREETING"]}


def hello(request):
    return templates.TemplateResponse(request, "hello.html", request.path_params)


async def visits(request):
    request.session["visits"] = request.session.get("visits", 0) + 1
    return PlainTextResponse(str(request.session["visits"]))


async def upload(request):
    async with request.form() as form:
        return PlainTextResponse(f"{form['file'].filename} {len(await form['file'].read())}")


async def link(request):
    return PlainTextResponse(str(request.url_for("visits")))


async def asynchronous(request):
    return PlainTextResponse(await asyncio.sleep(0.001, "awaited"))


async def fail(request):
    raise LookupError("from Starlette")


async def state(request):
    return PlainTextResponse(request.state.greeting)


async def gather(request):
    woken = []

    async def sleep(seconds):
        woken.append(await asyncio.sleep(seconds, seconds))

    await asyncio.gather(sleep(0.5), sleep(0))
    return JSONResponse(woken)


async def stream(request):
    async def pieces():
        yield "first,"
        while not Path("/granted/open").exists():
            await asyncio.sleep(0.005)
        yield "last"

    return StreamingResponse(pieces())


async def stuck(request):
    await asyncio.Event().wait()


async def memory(request):
    return JSONResponse(library.memory(request))


async def echo(scope, receive, send):
    names = ["root_path", "path", "raw_path", "query_string", "headers", "client", "server"]
    seen = {name: scope[name] for name in names} | {"body": (await receive())["body"]}
    await send({"type": "http.response.start", "status": 200})
    body = json.dumps(seen, default=bytes.decode).encode()
    await send({"type": "http.response.body", "body": body})


app = Starlette(
    lifespan=lifespan,
    routes=[
        Mount(
            "/starlette",
            middleware=[Middleware(SessionMiddleware, secret_key="only for the tests")],
            routes=[
                Route("/hello/{name}", hello),
                Route("/upload", upload, methods=["POST"]),
                Route("/async", asynchronous),
                Mount("/static", StaticFiles(directory="static")),
                *(Route(f"/{view.__name__}", view) for view in (visits, link, fail)),
            ],
        ),
        Mount("/fastapi", fastapi_site.app),
        Mount("/django", django_site.asgi()),
        Mount("/echo", echo),
        *(Route(f"/{view.__name__}", view) for view in (state, gather, stream, stuck, memory)),
    ],
)
