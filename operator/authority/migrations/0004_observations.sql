-- What a Gate under Observe would have refused, counted by caller, route and reason.
CREATE TABLE observed_refusals (
    gate     TEXT NOT NULL,
    -- The digest of the five columns that follow, which together are too long for an index.
    id       TEXT NOT NULL,
    member   TEXT NOT NULL,
    address  TEXT NOT NULL,
    program  TEXT NOT NULL,
    route    TEXT NOT NULL,
    reason   TEXT NOT NULL,
    example  TEXT NOT NULL,
    requests BIGINT NOT NULL,
    last_at  BIGINT NOT NULL,
    PRIMARY KEY (gate, id)
);

-- As polled_at, for the polls that name the client by HTTP Basic.
ALTER TABLE enrollments ADD COLUMN basic_polled_at BIGINT;

CREATE INDEX audit_by_community ON audit (community, seq) WHERE community IS NOT NULL;
