CREATE TABLE authors (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE
);

CREATE TABLE books (
    id INTEGER PRIMARY KEY,
    author_id BIGINT NOT NULL REFERENCES authors,
    title TEXT NOT NULL,
    published_on DATE NOT NULL,
    price TEXT COLLATE decimal NOT NULL,
    stock INTEGER NOT NULL CHECK (stock >= 0)
);

CREATE TABLE orders (
    id INTEGER PRIMARY KEY,
    book_id BIGINT NOT NULL REFERENCES books,
    customer TEXT NOT NULL,
    quantity INTEGER NOT NULL CHECK (quantity > 0),
    total TEXT COLLATE decimal NOT NULL,
    created_at TIMESTAMPTZ NOT NULL
);
