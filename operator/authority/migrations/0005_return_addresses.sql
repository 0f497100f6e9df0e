-- Addresses that are too long to travel through the redirects of a sign-in.
CREATE TABLE return_addresses (
    gate       TEXT NOT NULL,
    digest     TEXT NOT NULL,
    target     TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (gate, digest)
);
