-- AUTOINCREMENT keeps SQLite from giving a deleted member's id to the next one.
CREATE TABLE IF NOT EXISTS members (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    email TEXT NOT NULL UNIQUE COLLATE NOCASE,
    name TEXT NOT NULL,
    hash TEXT NOT NULL,
    stamp BLOB NOT NULL DEFAULT (randomblob(16))
);
CREATE TABLE IF NOT EXISTS orgs (slug TEXT PRIMARY KEY);
CREATE TABLE IF NOT EXISTS memberships (
    org TEXT NOT NULL REFERENCES orgs,
    member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE,
    role TEXT NOT NULL CHECK (role IN ('owner', 'editor', 'reader')),
    PRIMARY KEY (org, member)
);
CREATE TABLE IF NOT EXISTS notes (id INTEGER PRIMARY KEY, org TEXT NOT NULL REFERENCES orgs, text TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS api_keys (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    member INTEGER NOT NULL REFERENCES members ON DELETE CASCADE,
    label TEXT NOT NULL,
    hash TEXT NOT NULL UNIQUE
);
-- An invitation's link counts only while its row is here.
CREATE TABLE IF NOT EXISTS invitations (
    org TEXT NOT NULL REFERENCES orgs,
    email TEXT NOT NULL COLLATE NOCASE,
    PRIMARY KEY (org, email)
);
