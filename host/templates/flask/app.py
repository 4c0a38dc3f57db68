"""A guest book."""

from datetime import UTC, datetime

from flask import Flask, redirect, render_template, request, url_for
from wrack import db

app = Flask(__name__)
database = db.connect("main")


@app.get("/")
def index(problem=None):
    latest = "SELECT name, greeted_at FROM guests ORDER BY greeted_at DESC LIMIT 20"
    guests = database.execute(latest).fetchall()
    return render_template("index.html", guests=guests, problem=problem)


@app.post("/")
def sign():
    name = request.form.get("name", "").strip()
    if not 0 < len(name) <= 50:
        return index("A name has from 1 to 50 characters."), 422
    with database:
        database.execute(
            "INSERT INTO guests (name, greeted_at) VALUES (?, ?)"
            " ON CONFLICT (name) DO UPDATE SET greeted_at = excluded.greeted_at",
            [name, datetime.now(UTC)],
        )
    return redirect(url_for("index"), 303)


@app.get("/health")
def health():
    return "ok"
