"""WSGI with no framework. A path names a function here, in `library` or in `capabilities`."""

import json
import time
from pathlib import Path

import capabilities
import library

TEXT = [("Content-Type", "text/plain")]


def app(environ, start_response):
    name = environ["PATH_INFO"].split("/")[1]
    if name in RESPONDERS:
        return RESPONDERS[name](environ, start_response)
    function = getattr(library, name, None) or getattr(capabilities, name)
    body = json.dumps(function(environ), default=str).encode()
    start_response("200 OK", [("Content-Type", "application/json")])
    return [body]


def echo(environ, start_response):
    seen = {key: value for key, value in environ.items() if isinstance(value, str)}
    seen["body"] = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH", 0))).decode()
    seen["context"] = environ["wrack.context"]
    body = json.dumps(seen).encode()
    cookies = [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")]
    start_response("200 OK", [*TEXT, *cookies, ("Content-Length", str(len(body)))])
    return [body]


def stream(environ, start_response):
    start_response("200 OK", TEXT)(b"written,")
    yield b"first,"
    while not Path("/granted/open").exists():
        time.sleep(0.005)
    yield b"last"


def endless(environ, start_response):
    start_response("200 OK", TEXT)
    while True:
        yield b"more"


def break_off(environ, start_response):
    start_response("200 OK", TEXT)
    yield b"first,"
    raise ValueError("in the middle")


RESPONDERS = {function.__name__: function for function in (echo, stream, endless, break_off)}
