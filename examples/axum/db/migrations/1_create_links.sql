-- The native server runs this too, so the table may be there already.
CREATE TABLE IF NOT EXISTS links (
    name TEXT PRIMARY KEY,
    url TEXT NOT NULL,
    visits BIGINT NOT NULL DEFAULT 0,
    created_at TIMESTAMPTZ NOT NULL DEFAULT CURRENT_TIMESTAMP
);
