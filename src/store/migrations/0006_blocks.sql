-- A block names an address, in lower case, or a user who has none.
CREATE TABLE blocks (
    id TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    email TEXT,
    reason TEXT,
    created_by TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT
);
CREATE INDEX blocks_by_email ON blocks (email);

-- The users, and the people of the directory, whom a block has met. It stays on them whatever becomes of their address.
CREATE TABLE blocked_ids (
    holder_id TEXT NOT NULL,
    block_id TEXT NOT NULL REFERENCES blocks (id) ON DELETE CASCADE,
    PRIMARY KEY (holder_id, block_id)
);

-- Authorization codes that came to a callback and started no session.
CREATE TABLE spent_codes (
    code_hash TEXT PRIMARY KEY,
    expires_at BIGINT NOT NULL
);
CREATE INDEX spent_codes_by_expiry ON spent_codes (expires_at);

-- When the session last made a request. It is kept up only while `[session] idle` is set.
ALTER TABLE sessions ADD COLUMN used_at BIGINT;
-- For a service token: its owner's address, and as JSON the only routes on which it counts.
ALTER TABLE sessions ADD COLUMN owner TEXT;
ALTER TABLE sessions ADD COLUMN routes TEXT;

-- Each name of a token's owner: their address, their users' ids, and their id in the directory.
CREATE TABLE token_owners (
    name TEXT NOT NULL,
    session_id TEXT NOT NULL REFERENCES sessions (id) ON DELETE CASCADE,
    PRIMARY KEY (name, session_id)
);
CREATE INDEX token_owners_by_session ON token_owners (session_id);

-- The further addresses of one row of `people`, in lower case.
CREATE TABLE aliases (
    person_id TEXT NOT NULL,
    born BIGINT NOT NULL,
    address TEXT NOT NULL,
    PRIMARY KEY (person_id, born, address),
    FOREIGN KEY (person_id, born) REFERENCES people (id, born) ON DELETE CASCADE
);
CREATE INDEX aliases_by_address ON aliases (address);
CREATE INDEX users_by_person ON users (person_id) WHERE person_id IS NOT NULL;
CREATE INDEX approvals_by_user ON approvals (user_id);

-- Each change has a random stamp and names the stamp before it, so that a follower can tell when the store
-- has gone back in time and reused a number.
ALTER TABLE change_head ADD COLUMN stamp BIGINT NOT NULL DEFAULT 0;
ALTER TABLE changes ADD COLUMN previous_stamp BIGINT NOT NULL DEFAULT 0;
-- A node of format 5 that is still running knows nothing of blocks. Without the old name it cannot follow
-- the feed, and so it stops admitting anyone.
ALTER TABLE changes RENAME COLUMN kind TO topic;
UPDATE change_head SET latest = latest + 1;
