//! A realm over the app's own tables.

use super::{Account, AccountStatus, Grants, PasswordUpgrade, Realm};
use crate::{
    credentials::{BASE64, HashFormat, PasswordHash},
    support::{
        error::BoxError,
        log,
        sql::{Database, Row, Run},
    },
};
use base64::Engine;

/// Finds accounts, roles and permissions with SQL, by default in the tables of Shiro's
/// `JdbcRealm`. Each query marks its values with `?`, on every database.
///
/// ```
/// # fn demo(pool: tower_keep::sql::Database) {
/// use tower_keep::{credentials::{Algorithm, HashFormat}, sql::{Salt, SqlRealm}};
///
/// let realm = SqlRealm::new(pool)
///     .account_query("SELECT password, salt, username, locked FROM sys_user WHERE username = ?")
///     .hash_format(HashFormat::hex(Algorithm::Md5, 2))
///     .salt(Salt::UsernameAndColumn)
///     .upgrade_query("UPDATE sys_user SET password = ? WHERE username = ?");
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct SqlRealm {
    database: Database,
    name: String,
    account_query: Option<String>,
    roles_query: String,
    permissions_query: Option<String>,
    upgrade_query: Option<String>,
    format: HashFormat,
    salt: Salt,
}

/// Where the salt of a bare digest comes from. The salt column is the account query's second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Salt {
    /// There is none, or it is inside the hash.
    #[default]
    None,
    /// The salt column, in base64.
    Base64Column,
    /// The salt column, as it stands.
    TextColumn,
    /// The user's name.
    Username,
    /// The user's name, then the salt column as it stands.
    UsernameAndColumn,
}

impl SqlRealm {
    /// Shiro's default for [`Self::permissions_query`].
    pub const SHIRO_PERMISSIONS_QUERY: &str =
        "SELECT permission FROM roles_permissions WHERE role_name = ?";

    /// Reads `users (username, password)` and `user_roles (username, role_name)`, and takes only
    /// hashes that describe themselves.
    pub fn new(database: impl Into<Database>) -> Self {
        Self {
            database: database.into(),
            name: "SqlRealm".into(),
            account_query: None,
            roles_query: "SELECT role_name FROM user_roles WHERE username = ?".into(),
            permissions_query: None,
            upgrade_query: None,
            format: HashFormat::self_describing(),
            salt: Salt::None,
        }
    }

    /// Its [name](Realm::name), for when there are two.
    pub fn named(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Selects the password, and then any salt, by the name that was typed.
    ///
    /// A further column named `username` gives the principal as it is stored, which matters if
    /// the comparison ignores case. One named `locked` locks the account unless it is NULL, 0,
    /// false or `N`. Two rows for one name let nobody in.
    pub fn account_query(self, sql: &str) -> Self {
        Self { account_query: Some(sql.into()), ..self }
    }

    /// Selects role names by principal.
    pub fn roles_query(self, sql: &str) -> Self {
        Self { roles_query: sql.into(), ..self }
    }

    /// Selects permissions by role name. Without it, the realm grants only roles.
    pub fn permissions_query(self, sql: &str) -> Self {
        Self { permissions_query: Some(sql.into()), ..self }
    }

    /// Stores an argon2id hash of about 100 characters in place of a weaker one. Its values are
    /// the hash and the principal. It runs only if the old hash is still stored.
    pub fn upgrade_query(self, sql: &str) -> Self {
        Self { upgrade_query: Some(sql.into()), ..self }
    }

    /// How the password column is read.
    pub fn hash_format(self, format: HashFormat) -> Self {
        Self { format, ..self }
    }

    /// Where the salt comes from.
    pub fn salt(self, salt: Salt) -> Self {
        Self { salt, ..self }
    }

    fn account_sql(&self) -> &str {
        self.account_query.as_deref().unwrap_or(match self.salt {
            Salt::None | Salt::Username => {
                "SELECT password, username FROM users WHERE username = ?"
            }
            _ => "SELECT password, password_salt, username FROM users WHERE username = ?",
        })
    }

    fn password(&self, row: &Row, principal: &str) -> Result<PasswordHash, BoxError> {
        let column = || row.bytes(1).unwrap_or_default();
        let stored = row.text(0);
        let salt = match self.salt {
            _ if crate::credentials::describes_itself(&stored) => Vec::new(),
            Salt::None => Vec::new(),
            Salt::Base64Column => BASE64
                .decode(column().trim_ascii())
                .map_err(|_| "the salt column is not base64; try `Salt::TextColumn`")?,
            Salt::TextColumn => column(),
            Salt::Username => principal.into(),
            Salt::UsernameAndColumn => [principal.as_bytes(), &column()].concat(),
        };
        Ok(self.format.read(&stored, salt)?)
    }

    /// The first column. A query may use its one value more than once.
    async fn names(&self, sql: &str, value: &str) -> Result<Vec<String>, BoxError> {
        Ok(select(&self.database, sql, value)
            .await?
            .iter()
            .map(|row| row.text(0).trim_end_matches(' ').to_owned())
            .filter(|name| !name.is_empty())
            .collect())
    }
}

impl Realm for SqlRealm {
    fn name(&self) -> &str {
        &self.name
    }

    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        let query = self.account_sql();
        let rows = select(&self.database, query, username).await?;
        let [row] = &rows[..] else {
            if !rows.is_empty() {
                tracing::error!(target: log::SQL_REALM,
                    realm = self.name,
                    username,
                    "several rows match, so none can log in; make names unique"
                );
            }
            return Ok(None);
        };
        let mut principal = username.to_owned();
        if let Some(at) = row.position("username") {
            principal = row.text(at);
            // Spaces are a `CHAR` column's padding only if the name finds this row without them.
            let bare = principal.trim_end_matches(' ');
            if bare != principal
                && matches!(&select(&self.database, query, bare).await?[..], [same] if same.text(at) == principal)
            {
                principal.truncate(bare.len());
            }
        }
        let open = |at| {
            matches!(
                row.text(at).trim().to_ascii_lowercase().as_str(),
                "" | "0" | "\0" | "f" | "false" | "n" | "no"
            )
        };
        let status = if row.position("locked").is_none_or(open) {
            AccountStatus::Active
        } else {
            AccountStatus::Locked
        };
        let account = match row.bytes(0).map(|_| self.password(row, &principal)) {
            Some(Ok(hash)) => Account::new(principal, hash),
            Some(Err(error)) => {
                tracing::error!(target: log::SQL_REALM, realm = self.name, principal, %error, "no password opens this account");
                Account::without_password(principal)
            }
            None => Account::without_password(principal),
        };
        Ok(Some(account.status(status)))
    }

    async fn grants(&self, principal: &str) -> Result<Grants, BoxError> {
        let (roles, mut grants) = (self.names(&self.roles_query, principal).await?, Grants::new());
        if let Some(query) = &self.permissions_query {
            for role in &roles {
                grants = grants.permissions(self.names(query, role).await?);
            }
        }
        Ok(grants.roles(roles))
    }

    async fn upgrade_password(&self, principal: &str, hash: &str) -> Result<(), BoxError> {
        if let Some(query) = &self.upgrade_query {
            self.database.execute(query, &[hash.into(), principal.into()]).await?;
        }
        Ok(())
    }

    async fn replace_password(&self, upgrade: &PasswordUpgrade<'_>) -> Result<(), BoxError> {
        let Some(query) = &self.upgrade_query else { return Ok(()) };
        // The app's query does not compare, so the transaction must keep others from the row.
        let mut work = self.database.begin_serializable().await?;
        let rows = select(&mut work, self.account_sql(), upgrade.username()).await?;
        if matches!(&rows[..], [row] if row.text(0) == upgrade.old_hash()) {
            work.execute(query, &[upgrade.new_hash().into(), upgrade.principal().into()]).await?;
        }
        Ok(work.commit().await?)
    }
}

async fn select(on: impl Run, sql: &str, value: &str) -> sqlx::Result<Vec<Row>> {
    // No name holds a NUL, and PostgreSQL takes one for an error.
    if value.contains('\0') {
        return Ok(Vec::new());
    }
    let marks = sql.split('\'').step_by(2).map(|code| code.matches('?').count()).sum::<usize>();
    on.rows(sql, &vec![value.into(); marks.max(1)]).await
}
