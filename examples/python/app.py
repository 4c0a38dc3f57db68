"""A list of notes in SQL: GET /notes, and POST /notes with the text as the body."""

import json
from typing import Any

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import sql
from wit_world.imports.types import Request, Response


class Handler(exports.Handler):
    def call(self, request: Request) -> Response:
        match request.method, request.path:
            case "GET", "/" | "/notes":
                return answer(200, {"notes": query("SELECT id, text FROM notes ORDER BY id")})
            case "POST", "/notes":
                return create(request.body.decode(errors="replace").strip())
            case _:
                return answer(404, {"error": "Not Found"})


def create(text: str) -> Response:
    if not text:
        return answer(422, {"error": "the note is empty"})
    try:
        [note] = query("INSERT INTO notes (text) VALUES (?) RETURNING *", sql.Value_Text(text))
    except Err as failure:
        if failure.value.kind != sql.ErrorKind.UNIQUE_VIOLATION:
            raise
        return answer(409, {"error": "there is such a note already"})
    return answer(201, note)


def query(statement: str, *parameters: sql.Value) -> list[dict[str, Any]]:
    result = sql.query("main", statement, list(parameters))
    return [
        {
            column: getattr(cell, "value", None)
            for column, cell in zip(result.columns, row, strict=True)
        }
        for row in result.rows
    ]


def answer(status: int, body: object) -> Response:
    return Response(status, [("content-type", b"application/json")], json.dumps(body).encode())
