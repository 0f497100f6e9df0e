-- Finds the Members whose `workloads` name a ServiceAccount or an issuer. The entries themselves are in members.declared.
CREATE TABLE workloads (
    member_id     TEXT NOT NULL REFERENCES members (id) ON DELETE CASCADE,
    -- A digest of `selector`.
    selector_id   TEXT NOT NULL,
    selector      TEXT NOT NULL,
    -- The ServiceAccount as namespace/name, or the issuer's URL.
    origin        TEXT NOT NULL,
    -- The Secret and key that the entry names, and what was last read there.
    ca_bundle_ref TEXT,
    ca_bundle     TEXT,
    last_used_at  BIGINT,
    PRIMARY KEY (member_id, selector_id)
);
CREATE INDEX workloads_by_origin ON workloads (origin);
CREATE INDEX workloads_by_selector ON workloads (selector_id);

-- ServiceAccount tokens that the API server has accepted. A program of format 1 would not watch their pods, so they are
-- not in the table credentials.
CREATE TABLE reviewed_tokens (
    digest     TEXT PRIMARY KEY,
    account    TEXT NOT NULL,
    -- The account's uid, and the pod's name and uid.
    binding    TEXT NOT NULL,
    -- Why it no longer works. The row stays, so that the token is not reviewed again.
    ended      TEXT,
    expires_at BIGINT NOT NULL
);
CREATE INDEX reviewed_tokens_by_account ON reviewed_tokens (account, binding);
CREATE INDEX reviewed_tokens_by_expiry ON reviewed_tokens (expires_at);
