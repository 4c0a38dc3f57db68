"""The benchmark's answer."""

from flask import Flask, request

app = Flask(__name__)


@app.get("/y/t/<int:number>")
def hello(number: int) -> dict[str, str]:
    return {"message": f"Hello, {request.args.get('name', 'world')}!"}
