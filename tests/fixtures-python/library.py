"""What an app expects of the standard library."""

import asyncio
import gc
import importlib
import importlib.metadata
import importlib.resources
import os
import random
import secrets
import shutil
import sys
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

GENERATOR = random.Random()


def fail(environ):
    return divide(1, 0)


def divide(dividend, divisor):
    return dividend / divisor


def fresh(environ):
    return {
        "chance": [random.random(), GENERATOR.random(), uuid.uuid4(), secrets.token_hex()],
        "time": time.time(),
        "variables": dict(os.environ),
    }


def lazy(environ):
    names = ["late", "colorsys", "werkzeug.middleware.proxy_fix"]
    assert not sys.modules.keys() & names
    late, colorsys, proxy_fix = map(importlib.import_module, names)
    return [late.WORD, colorsys.__name__, proxy_fix.ProxyFix.__name__, "é".encode("cp850").hex()]


def files(environ):
    return {
        "relative": open("static/site.css").read(),
        "glob": [path.name for path in Path(__file__).parent.glob("templates/*.html")],
        "resource": importlib.resources.files("flask").joinpath("py.typed").is_file(),
        "version": importlib.metadata.version("flask"),
        "offset": datetime(2030, 1, 1, tzinfo=ZoneInfo("Asia/Tokyo")).strftime("%z"),
        "write": error_of(lambda: open("static/site.css", "w")),
        "missing": error_of(lambda: open("static/missing.css")),
    }


def temporary(environ):
    with tempfile.TemporaryDirectory() as folder, tempfile.NamedTemporaryFile("w+") as file:
        file.write("one, ")
        file.flush()
        copy = shutil.copy2(file.name, f"{folder}/copy")
        with open(copy, "a") as appended:
            appended.write("two")
        shutil.move(copy, "/granted/moved")
    return [Path("/granted/moved").read_text(), os.listdir(tempfile.gettempdir())]


def concurrent(environ):
    async def double(number):
        return await asyncio.to_thread(lambda: number * 2)

    with ThreadPoolExecutor() as pool:
        return [list(pool.map(abs, [-1, -2])), asyncio.run(double(4))]


def say(environ):
    print("said on stdout")
    print("said on stderr", file=environ["wsgi.errors"])


def memory(environ):
    gc.collect()
    # No gap in the heap has room for this, so its address is where the heap ends.
    return {"objects": len(gc.get_objects()), "heap": id(bytes(20_000_000))}


def error_of(function):
    try:
        function()
    except Exception as error:
        return getattr(error, "strerror", None) or type(error).__name__
