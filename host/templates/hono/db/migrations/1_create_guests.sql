CREATE TABLE guests (
    name TEXT PRIMARY KEY,
    greeted_at TIMESTAMPTZ NOT NULL
);
