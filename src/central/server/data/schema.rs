//! The tables and their migrations. `docs/formats.md` describes them.

use crate::{
    BoxError,
    support::sql::{Database, Run, Schema, errors},
};

pub(super) const SCHEMA: Schema =
    Schema { prefix: "keep", component: "central", steps: &[VERSION_1, VERSION_2] };

/// Finds the tables that an administrator has made and granted no rights on, before a change needs one.
pub(super) async fn check_rights(database: &Database) -> Result<(), BoxError> {
    let statements =
        SCHEMA.steps.iter().flat_map(|step| step.split("CREATE TABLE IF NOT EXISTS {p}").skip(1));
    for table in statements.filter_map(|statement| statement.split(' ').next()) {
        match database.rows(&format!("SELECT 1 FROM keep{table} WHERE 1 = 0"), &[]).await {
            Err(error) if errors::is_denied(&error) => {
                let fix = "grant SELECT, INSERT, UPDATE and DELETE on all `keep_` tables, and on PostgreSQL USAGE on their sequences";
                return Err(format!("{error}; {fix}").into());
            }
            outcome => _ = outcome?,
        }
    }
    Ok(())
}

const VERSION_1: &str = "
    CREATE TABLE IF NOT EXISTS {p}_users (
        folded {name} PRIMARY KEY, name {name} NOT NULL, password {text} NOT NULL,
        locked BIGINT NOT NULL, administrator BIGINT NOT NULL
    );
    CREATE INDEX {p}_users_administrators ON {p}_users (administrator, locked);
    CREATE TABLE IF NOT EXISTS {p}_apps (
        id {key} PRIMARY KEY, folded {name} NOT NULL UNIQUE, name {name} NOT NULL, urls {text} NOT NULL,
        available BIGINT NOT NULL, secret {key} NOT NULL, old_secret {key} NOT NULL, old_until BIGINT NOT NULL
    );
    CREATE TABLE IF NOT EXISTS {p}_roles (
        app {key} NOT NULL, name {name} NOT NULL, folded {name} NOT NULL, permissions {text} NOT NULL,
        PRIMARY KEY (app, name)
    );
    CREATE TABLE IF NOT EXISTS {p}_assignments (
        holder {name} NOT NULL, app {key} NOT NULL, role {name} NOT NULL, PRIMARY KEY (holder, app, role)
    );
    CREATE INDEX {p}_assignments_role ON {p}_assignments (app, role);
    CREATE TABLE IF NOT EXISTS {p}_audit (
        id {serial}, at BIGINT NOT NULL, actor {name} NOT NULL, action {text} NOT NULL, folded {text} NOT NULL
    );
    CREATE INDEX {p}_audit_at ON {p}_audit (at);
    CREATE TABLE IF NOT EXISTS {p}_secrets (name {key} PRIMARY KEY, secret {key} NOT NULL);
    CREATE TABLE IF NOT EXISTS {p}_setup (token {key} PRIMARY KEY, expires_at BIGINT NOT NULL)
";

/// Sessions and assignments of version 1 name their user, so each such name becomes the user's id.
/// The roles and assignments that are there count as imported, so that one which is then taken away
/// stays gone. On PostgreSQL, a default for the id would let a server of version 1 add a user without one.
const VERSION_2: &str = "
    ALTER TABLE {p}_users ADD COLUMN id {name} NOT NULL DEFAULT '';
    ALTER TABLE {p}_users ADD COLUMN stamp {key} NOT NULL DEFAULT '';
    ALTER TABLE {p}_users ADD COLUMN migrated BIGINT NOT NULL DEFAULT 0;
    ALTER TABLE {p}_users ADD COLUMN realm {name} NOT NULL DEFAULT '';
    ALTER TABLE {p}_users ADD COLUMN realm_principal {name} NOT NULL DEFAULT '';
    ALTER TABLE {p}_users ADD COLUMN realm_username {name} NOT NULL DEFAULT '';
    ALTER TABLE {p}_users ADD COLUMN realm_folded {name} NOT NULL DEFAULT '';
    ALTER TABLE {p}_users ADD COLUMN salt {key} NOT NULL DEFAULT '';
    UPDATE {p}_users SET id = name, migrated = 1 WHERE id = '';
    {postgres} ALTER TABLE {p}_users ALTER COLUMN id DROP DEFAULT;
    CREATE UNIQUE INDEX {p}_users_id ON {p}_users (id);
    CREATE INDEX {p}_users_realm ON {p}_users (realm_folded);
    CREATE TABLE IF NOT EXISTS {p}_deleted_users (id {name} PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS {p}_password_links (
        holder {name} PRIMARY KEY, token {key} NOT NULL UNIQUE, expires_at BIGINT NOT NULL
    );
    CREATE TABLE IF NOT EXISTS {p}_outbox (id {serial}, due BIGINT NOT NULL, effect {text} NOT NULL);
    CREATE TABLE IF NOT EXISTS {p}_imported_users (
        app {key} NOT NULL, name {name} NOT NULL, holder {name} NOT NULL, PRIMARY KEY (app, name)
    );
    CREATE TABLE IF NOT EXISTS {p}_imported_roles (
        app {key} NOT NULL, name {name} NOT NULL, permissions {text} NOT NULL, PRIMARY KEY (app, name)
    );
    CREATE TABLE IF NOT EXISTS {p}_imported_assignments (
        holder {name} NOT NULL, app {key} NOT NULL, role {name} NOT NULL, PRIMARY KEY (holder, app, role)
    );
    DELETE FROM {p}_imported_users;
    DELETE FROM {p}_imported_roles;
    DELETE FROM {p}_imported_assignments;
    INSERT INTO {p}_imported_users SELECT DISTINCT app, holder, holder FROM {p}_assignments;
    INSERT INTO {p}_imported_roles SELECT app, name, permissions FROM {p}_roles;
    INSERT INTO {p}_imported_assignments SELECT holder, app, role FROM {p}_assignments
";
