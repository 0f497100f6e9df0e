-- An identity keeps the grant of its latest sign-in, where a program of format 1 rechecks it too.
-- The portal session that began with that grant, and the provider's own.
ALTER TABLE identities ADD COLUMN session_id TEXT;
ALTER TABLE identities ADD COLUMN provider_session TEXT;
-- Set once the provider's session is known to have ended, which explains a later refusal of the grant.
ALTER TABLE identities ADD COLUMN logged_out BIGINT NOT NULL DEFAULT 0;
-- When the provider last vouched for the person. Null once what it gave them has been taken away.
ALTER TABLE identities ADD COLUMN confirmed_at BIGINT;
UPDATE identities SET confirmed_at = checked_at;
CREATE INDEX identities_by_confirmation ON identities (confirmed_at) WHERE confirmed_at IS NOT NULL;
-- Since when the provider's answers have hidden some of the groups that are kept.
ALTER TABLE identities ADD COLUMN hidden_since BIGINT;
-- Why the last recheck got no answer.
ALTER TABLE identities ADD COLUMN failure TEXT;
CREATE INDEX identities_failing ON identities (provider) WHERE failure IS NOT NULL;

-- Set if Wicket made the Member from this account. Their email and name then follow the provider's.
ALTER TABLE identities ADD COLUMN made_member BIGINT NOT NULL DEFAULT 0;
UPDATE identities SET made_member = 1 WHERE claim = 'subject:' || subject AND member_id IN (
    SELECT m.id FROM members m JOIN audit a ON a.actor = m.name AND a.target = 'member/' || m.name
    WHERE a.action = 'member.signed_up' AND a.at BETWEEN m.created_at - 60000 AND m.created_at + 60000
    AND a.metadata LIKE '%"provider":"' || identities.provider || '"%');
-- What the provider last said, and what it had said when the Member was last brought in line. Empty: nothing.
ALTER TABLE identities ADD COLUMN reported_email TEXT NOT NULL DEFAULT '';
ALTER TABLE identities ADD COLUMN reported_name TEXT NOT NULL DEFAULT '';
ALTER TABLE identities ADD COLUMN copied_email TEXT NOT NULL DEFAULT '';
ALTER TABLE identities ADD COLUMN copied_name TEXT NOT NULL DEFAULT '';
CREATE INDEX identities_to_copy ON identities (member_id)
    WHERE made_member = 1 AND (reported_email <> copied_email OR reported_name <> copied_name);

-- The grants of earlier sign-ins whose sessions still last.
CREATE TABLE session_grants (
    session_id    TEXT PRIMARY KEY REFERENCES credentials (id) ON DELETE CASCADE,
    provider      TEXT NOT NULL,
    issuer        TEXT NOT NULL,
    subject       TEXT NOT NULL,
    member_id     TEXT NOT NULL,
    sealed_tokens TEXT NOT NULL,
    checked_at    BIGINT NOT NULL
);
CREATE INDEX session_grants_by_member ON session_grants (member_id);
CREATE INDEX session_grants_by_check ON session_grants (checked_at);
