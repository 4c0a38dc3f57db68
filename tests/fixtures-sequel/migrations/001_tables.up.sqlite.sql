CREATE TABLE authors (id INTEGER PRIMARY KEY, name VARCHAR(20) NOT NULL UNIQUE, kind TEXT);
CREATE TABLE books (
    id INTEGER PRIMARY KEY,
    author_id BIGINT REFERENCES authors,
    title TEXT NOT NULL,
    state TEXT NOT NULL DEFAULT 'draft',
    stock INTEGER NOT NULL DEFAULT 3 CHECK (stock >= 0),
    created_at TIMESTAMPTZ,
    updated_at TIMESTAMPTZ
);
CREATE TABLE tags (code TEXT PRIMARY KEY, hidden BOOLEAN NOT NULL DEFAULT FALSE);
CREATE TABLE books_tags (
    book_id BIGINT REFERENCES books DEFERRABLE INITIALLY DEFERRED,
    tag_code TEXT REFERENCES tags,
    PRIMARY KEY (book_id, tag_code)
);
CREATE TABLE samples (
    id INTEGER PRIMARY KEY,
    words TEXT,
    whole BIGINT,
    ratio DOUBLE PRECISION,
    amount TEXT COLLATE decimal,
    rough NUMERIC(10, 2),
    flag BOOLEAN,
    bytes BLOB,
    moment TIMESTAMPTZ,
    day DATE,
    clock TIME,
    document JSONB
);
