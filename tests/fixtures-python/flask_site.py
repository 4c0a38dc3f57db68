from flask import Flask, render_template, request, session, url_for

app = Flask(__name__)
app.secret_key = "only for the tests"


@app.get("/hello/<name>")
def hello(name):
    return render_template("hello.html", name=name)


@app.get("/visits")
def visits():
    session["visits"] = session.get("visits", 0) + 1
    return str(session["visits"])


@app.post("/upload")
def upload():
    file = request.files["file"]
    return f"{file.filename} {len(file.read())}"


@app.get("/link")
def link():
    return url_for("visits", _external=True)


@app.get("/async")
async def asynchronous():
    return "awaited"


@app.get("/fail")
def fail():
    raise LookupError("from Flask")
