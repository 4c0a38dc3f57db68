from fastapi import Depends, FastAPI
from pydantic import BaseModel

app = FastAPI()


class Item(BaseModel):
    name: str
    count: int


def factor():
    yield 2


@app.middleware("http")
async def stamp(request, call_next):
    response = await call_next(request)
    response.headers["x-stamp"] = "yes"
    return response


@app.post("/double")
def double(item: Item, by: int = Depends(factor)) -> Item:
    return Item(name=item.name, count=item.count * by)


@app.get("/fail")
def fail():
    raise LookupError("from FastAPI")
