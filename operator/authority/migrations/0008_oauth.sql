-- Set for what a third-party OAuth client holds. Its `kind` is then one that format 1 can read, and its `state` is disabled,
-- so a program of that format revokes the row with its session, and never accepts it.
ALTER TABLE credentials ADD COLUMN oauth_kind TEXT;
-- The client, and the request that the person consented to.
ALTER TABLE credentials ADD COLUMN consent TEXT;
-- When a code was redeemed, or a refresh token swapped.
ALTER TABLE credentials ADD COLUMN spent_at BIGINT;

-- The clients that have registered themselves.
CREATE TABLE oauth_clients (
    id         TEXT PRIMARY KEY,
    metadata   TEXT NOT NULL,
    -- Whether anyone has consented to it.
    is_used    BIGINT NOT NULL DEFAULT 0,
    expires_at BIGINT NOT NULL
);
CREATE INDEX oauth_clients_by_expiry ON oauth_clients (is_used, expires_at);
