CREATE TABLE things (
    name TEXT PRIMARY KEY,
    count BIGINT,
    ratio DOUBLE PRECISION,
    is_new BOOLEAN,
    photo BLOB,
    seen_at TIMESTAMPTZ,
    tags JSONB
);
