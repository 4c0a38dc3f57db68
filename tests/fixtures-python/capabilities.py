"""`wrack.db`, `wrack.kv` and `wrack.jobs`."""

from datetime import UTC, datetime

from wrack import db, jobs, kv

from library import error_of

SHARED = db.connect("main")
INSERT = "INSERT INTO notes (id, text) VALUES (?, ?)"


def sql_values(environ):
    row = (1, "é'?", True, 0.5, datetime(2030, 1, 2, 3, 4, 5, 6, UTC), {"a": [1]})
    with db.connect("main") as connection:
        connection.execute("INSERT INTO notes VALUES (?, ?, ?, ?, ?, ?)", row)
        cursor = connection.execute("SELECT * FROM notes WHERE id = ?", [1])
        null = connection.execute("SELECT CAST(? AS TEXT)", [None]).fetchone()
    names, types = list(zip(*cursor.description, strict=True))[:2]
    return {
        "same": cursor.fetchall() == [row] and null == (None,),
        "names": names,
        "types": [types[0] == db.NUMBER, types[1] == db.STRING, types[1] == db.NUMBER],
    }


def sql_transactions(environ):
    connection = db.connect("main")
    added = connection.executemany(INSERT, [(2, "b"), (3, "c")]).rowcount
    connection.commit()
    connection.execute(INSERT, (4, "rolled back"))
    crossing = error_of(lambda: SHARED.execute(INSERT, (5, "crossing")))
    connection.rollback()
    try:
        with connection:
            connection.execute(INSERT, (6, "undone"))
            connection.execute(INSERT, (7, "b"))
    except db.IntegrityError as error:
        duplicate = [error.kind, error.columns]
    return {
        "added": added,
        "duplicate": duplicate,
        "errors": [
            crossing,
            error_of(lambda: connection.execute("SELECT nothing FROM nowhere")),
            error_of(lambda: connection.execute("SELECT ?", [2**64])),
            error_of(lambda: connection.close() or connection.cursor()),
        ],
    }


def sql_forgotten(environ):
    return SHARED.execute(INSERT, (8, "never committed")).rowcount


def sql_ids(environ):
    return [number for (number,) in SHARED.execute("SELECT id FROM notes ORDER BY id")]


def store(environ):
    own = kv.Store()
    own.set("a:1", "é", ttl=60)
    return [
        own.get("a:1").decode(),
        own.increment("a:2", 5),
        [own.compare_and_swap("a:2", "4", "6"), own.compare_and_swap("a:2", "5", "6")],
        list(own.keys("a:")),
        [own.delete("a:1"), own.get("a:1")],
        error_of(lambda: kv.Store("other").get("a")),
        error_of(lambda: own.get(1)),
    ]


def enqueue(environ):
    return jobs.enqueue("/work", {"n": 1})


def work(environ):
    payload = environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"])).decode()
    print("job", environ["wrack.context"]["job"], "got", payload)
