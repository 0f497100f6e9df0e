-- The credential that made this one.
ALTER TABLE credentials ADD COLUMN parent_id TEXT;
-- The entry of a Member's tokens, or the EnrollmentRequest, that this token ends with. Rotation hands it on.
ALTER TABLE credentials ADD COLUMN declaration TEXT;
CREATE INDEX credentials_by_declaration ON credentials (declaration) WHERE declaration IS NOT NULL;

-- Null for a digest that is never forgotten: an import's, and any from before this column.
ALTER TABLE retired_tokens ADD COLUMN retired_at BIGINT;
CREATE INDEX retired_tokens_by_time ON retired_tokens (retired_at) WHERE retired_at IS NOT NULL;

-- The expiry of the token that approved a device.
ALTER TABLE enrollments ADD COLUMN token_expires_at BIGINT;
-- What a request applied by hand asks for.
ALTER TABLE enrollments ADD COLUMN asked TEXT;

-- Requests that were deleted while they waited, which an approver may still have in mind.
CREATE TABLE withdrawn_requests (
    namespace  TEXT NOT NULL,
    -- Empty for the row that stands for all of a namespace's requests.
    name       TEXT NOT NULL,
    -- The least that those of this name asked for. Null if that cannot be told.
    asked      TEXT,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (namespace, name)
);

ALTER TABLE attempts ADD COLUMN by_address BIGINT NOT NULL DEFAULT 0;

-- Whose quota a record counts against, and the bytes that this account had written by the end of it.
ALTER TABLE audit ADD COLUMN account TEXT;
ALTER TABLE audit ADD COLUMN running_size BIGINT;
CREATE INDEX audit_by_account ON audit (account, running_size) WHERE account IS NOT NULL;
