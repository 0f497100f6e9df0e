-- Set for a Gate with a restriction that format 1 lacks. Its rules are then kept in restricted_rules, so that a program of
-- that format finds it closed. The constraint keeps such a program from storing rules that lack the restriction.
ALTER TABLE gates ADD COLUMN restrictions TEXT
    CONSTRAINT gate_needs_a_newer_wicket CHECK (restrictions IS NULL OR rules IS NULL);
ALTER TABLE gates ADD COLUMN restricted_rules TEXT;

-- The sidecars that are linked to a replica and lack one of its rules.
CREATE TABLE outdated_sidecars (
    gate       TEXT NOT NULL,
    replica    TEXT NOT NULL,
    sidecars   TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (gate, replica)
);
