ALTER TABLE communities ADD COLUMN owners_manage BIGINT NOT NULL DEFAULT 0;

CREATE TABLE access_policies (
    name     TEXT PRIMARY KEY,
    declared TEXT NOT NULL
);

-- A program of format 1 reads neither table, so it gives nobody a request's group.
CREATE TABLE access_requests (
    name      TEXT PRIMARY KEY,
    -- All of it. The other columns are for finding it.
    request   TEXT NOT NULL,
    member_id TEXT,
    policy    TEXT NOT NULL,
    phase     TEXT NOT NULL,
    -- When the webhook is next to be told of it. Null once it has been.
    notify_at BIGINT
);
CREATE INDEX access_requests_by_member ON access_requests (member_id, phase);
