-- Only what SQLite and PostgreSQL both accept. Times are milliseconds since 1970, in UTC.
-- A column called `sealed_*` is encrypted, and one called `*_hash` is the SHA-256 of a secret.

CREATE TABLE keys (
    id TEXT PRIMARY KEY,
    purpose TEXT NOT NULL,
    generation BIGINT NOT NULL,
    sealed_key TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    UNIQUE (purpose, generation)
);

CREATE TABLE users (
    id TEXT PRIMARY KEY,
    issuer TEXT NOT NULL,
    subject TEXT NOT NULL,
    provider TEXT NOT NULL,
    email TEXT,
    name TEXT,
    created_at BIGINT NOT NULL,
    signed_in_at BIGINT NOT NULL,
    sealed_claims TEXT NOT NULL,
    admitted_at BIGINT,
    UNIQUE (issuer, subject)
);

-- At most one row, which is what makes the administrator unique.
CREATE TABLE administrator (
    seat BIGINT PRIMARY KEY CHECK (seat = 1),
    user_id TEXT NOT NULL REFERENCES users (id)
);

CREATE TABLE tenants (
    name TEXT PRIMARY KEY,
    created_at BIGINT NOT NULL
);

CREATE TABLE sessions (
    id TEXT PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users (id),
    provider TEXT NOT NULL,
    email TEXT,
    browser_hash TEXT NOT NULL,
    sealed_claims TEXT NOT NULL,
    sealed_tokens TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id);
CREATE INDEX sessions_by_expiry ON sessions (expires_at);

CREATE TABLE cookies (
    cookie_hash TEXT PRIMARY KEY,
    session_id TEXT NOT NULL REFERENCES sessions (id) ON DELETE CASCADE,
    host TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX cookies_by_session ON cookies (session_id, host, created_at);

-- Single-use steps of a sign-in: the `state` sent to a provider, and hand-offs between hosts.
CREATE TABLE tickets (
    ticket_hash TEXT PRIMARY KEY,
    purpose TEXT NOT NULL,
    sealed_content TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    spent_at BIGINT
);
CREATE INDEX tickets_by_expiry ON tickets (purpose, expires_at);

CREATE TABLE requests (
    id TEXT PRIMARY KEY,
    user_id TEXT NOT NULL REFERENCES users (id),
    policy TEXT NOT NULL,
    route TEXT NOT NULL,
    rule TEXT,
    state TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    decided_at BIGINT
);
CREATE UNIQUE INDEX one_standing_request ON requests (user_id, policy) WHERE state IN ('pending', 'rejected');
CREATE INDEX requests_by_state ON requests (state, created_at);

CREATE TABLE grants (
    id TEXT PRIMARY KEY,
    request_id TEXT NOT NULL UNIQUE REFERENCES requests (id),
    user_id TEXT NOT NULL REFERENCES users (id),
    policy TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    revoked_at BIGINT
);
CREATE INDEX grants_by_user ON grants (user_id, policy);

-- A writer takes its number from this one row and so holds it until it commits. That numbers
-- changes in the order of commit with no gap, which a sequence would not.
CREATE TABLE change_head (latest BIGINT NOT NULL);
INSERT INTO change_head (latest) VALUES (0);

CREATE TABLE changes (
    number BIGINT PRIMARY KEY,
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
