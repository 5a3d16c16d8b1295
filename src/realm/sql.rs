//! A realm over the app's own tables.

use super::{Account, AccountStatus, Grants, PasswordUpgrade, Realm};
use crate::{
    credentials::{BASE64, HashFormat, PasswordHash},
    support::{
        error::BoxError,
        log,
        sql::{Database, Dialect, Row, UserQuery, errors},
    },
};
use base64::Engine;

/// Finds accounts, roles and permissions with SQL, by default in the tables of Shiro's
/// `JdbcRealm`. Each query marks its values with `?`, on every database, and is tried when the
/// manager is built. Columns of numbers, UUIDs and enums are read as their text.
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
    account_query: Option<UserQuery>,
    /// Shiro's account queries, without and with a salt column.
    shiro_queries: [UserQuery; 2],
    account_of_query: Option<UserQuery>,
    stamp_query: Option<UserQuery>,
    roles_query: UserQuery,
    permissions_query: Option<UserQuery>,
    upgrade_query: Option<UserQuery>,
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
            account_of_query: None,
            stamp_query: None,
            shiro_queries: [
                "SELECT password, username FROM users WHERE username = ?",
                "SELECT password, password_salt, username FROM users WHERE username = ?",
            ]
            .map(UserQuery::new),
            roles_query: UserQuery::new("SELECT role_name FROM user_roles WHERE username = ?"),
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
        Self { account_query: Some(UserQuery::new(sql)), ..self }
    }

    /// Selects the same columns as [`Self::account_query`], by id, and so provides
    /// [`Realm::account_of`]. Both queries must then have a column named `id`, which is the principal.
    pub fn account_of_query(self, sql: &str) -> Self {
        Self { account_of_query: Some(UserQuery::new(sql)), ..self }
    }

    /// Selects the account's [stamp](Account::stamp) by principal. NULL is a stamp like any other.
    pub fn stamp_query(self, sql: &str) -> Self {
        Self { stamp_query: Some(UserQuery::new(sql)), ..self }
    }

    /// Selects role names by principal.
    pub fn roles_query(self, sql: &str) -> Self {
        Self { roles_query: UserQuery::new(sql), ..self }
    }

    /// Selects permissions by role name. Without it, the realm grants only roles.
    pub fn permissions_query(self, sql: &str) -> Self {
        Self { permissions_query: Some(UserQuery::new(sql)), ..self }
    }

    /// Stores an argon2id hash of about 100 characters in place of a weaker one. Its values are
    /// the hash and the principal. It runs only if the old hash is still stored.
    pub fn upgrade_query(self, sql: &str) -> Self {
        Self { upgrade_query: Some(UserQuery::new(sql)), ..self }
    }

    /// How the password column is read.
    pub fn hash_format(self, format: HashFormat) -> Self {
        Self { format, ..self }
    }

    /// Where the salt comes from.
    pub fn salt(self, salt: Salt) -> Self {
        Self { salt, ..self }
    }

    fn accounts(&self) -> &UserQuery {
        let has_salt_column = !matches!(self.salt, Salt::None | Salt::Username);
        self.account_query.as_ref().unwrap_or(&self.shiro_queries[usize::from(has_salt_column)])
    }

    /// The stored name of the account in `row`, which was found by `username`.
    async fn stored_name(&self, row: &Row, username: &str) -> Result<String, BoxError> {
        let Some(at) = row.position("username") else { return Ok(username.into()) };
        let stored = row.name(at)?.unwrap_or_default();
        // Spaces are a `CHAR` column's padding only if the name finds this row without them.
        let bare = stored.trim_end_matches(' ');
        let is_padded = bare != stored
            && matches!(&self.accounts().select(&self.database, bare).await?[..], [same] if same.text(at) == stored);
        Ok(if is_padded { bare.into() } else { stored })
    }

    /// The outer error is one of the query; the inner one is of this row alone.
    fn password(
        &self,
        row: &Row,
        username: &str,
    ) -> Result<Option<Result<PasswordHash, BoxError>>, BoxError> {
        let Some(stored) = row.bytes(0)? else { return Ok(None) };
        let (stored, column) =
            (String::from_utf8_lossy(&stored), || row.bytes(1).map(Option::unwrap_or_default));
        let salt = match self.salt {
            _ if crate::credentials::describes_itself(&stored) => Vec::new(),
            Salt::None => Vec::new(),
            Salt::Base64Column => match BASE64.decode(column()?.trim_ascii()) {
                Ok(salt) => salt,
                Err(_) => {
                    return Ok(Some(Err(
                        "the salt column is not base64; try `Salt::TextColumn`".into()
                    )));
                }
            },
            Salt::TextColumn => column()?,
            Salt::Username => username.into(),
            Salt::UsernameAndColumn => [username.as_bytes(), &column()?].concat(),
        };
        Ok(Some(self.format.read(&stored, salt).map_err(Into::into)))
    }

    /// The account that `query` finds by a name or an id.
    async fn find(&self, query: &UserQuery, username: &str) -> Result<Option<Account>, BoxError> {
        let rows = query.select(&self.database, username).await?;
        let [row] = &rows[..] else {
            if !rows.is_empty() {
                tracing::error!(target: log::SQL_REALM, realm = self.name, username, "several rows match, so none can log in; make names unique");
            }
            return Ok(None);
        };
        let name = self.stored_name(row, username).await?;
        // Each further spelling of a number would give a guesser another count of failures.
        if is_other_spelling(username, &name, self.database.dialect())
            && !query.select(&self.database, &name).await?.is_empty()
        {
            return Ok(None);
        }
        let principal = match &self.account_of_query {
            None => name.clone(),
            Some(_) => {
                let at = row.position("id").ok_or(
                    "an account query has no column `id`; select the account's id `AS id`",
                )?;
                row.name(at)?.unwrap_or_default()
            }
        };
        let locked = row.position("locked").is_some_and(|at| row.is_set(at));
        let mut account = match self.password(row, &name)? {
            Some(Ok(hash)) => Account::new(principal, hash),
            Some(Err(error)) => {
                tracing::error!(target: log::SQL_REALM, realm = self.name, principal, %error, "no password opens this account");
                Account::without_password(principal)
            }
            None => Account::without_password(principal),
        };
        if let Some(query) = &self.stamp_query {
            let rows = query.select(&self.database, &account.principal).await?;
            account = account.stamp(
                rows.first().map(|row| row.bytes(0)).transpose()?.flatten().unwrap_or_default(),
            );
        }
        Ok(Some(account.status(if locked { AccountStatus::Locked } else { AccountStatus::Active })))
    }

    /// The first column of each row.
    async fn names(&self, query: &UserQuery, value: &str) -> Result<Vec<String>, BoxError> {
        let mut names = Vec::new();
        for row in query.select(&self.database, value).await? {
            names.extend(
                row.name(0)?
                    .map(|name| name.trim_end_matches(' ').to_owned())
                    .filter(|name| !name.is_empty()),
            );
        }
        Ok(names)
    }

    async fn try_queries(&self) -> Result<(), BoxError> {
        let selects = [
            ("account", Some(self.accounts())),
            ("account-of", self.account_of_query.as_ref()),
            ("stamp", self.stamp_query.as_ref()),
            ("roles", Some(&self.roles_query)),
            ("permissions", self.permissions_query.as_ref()),
        ];
        let failed = |which: &str, error: sqlx::Error| {
            format!(
                "its {which} query fails: {}; correct the query, or set one for your tables",
                errors::explain(&error)
            )
        };
        for (which, query) in selects.into_iter().filter_map(|(which, query)| Some((which, query?)))
        {
            query.select(&self.database, "0").await.map_err(|error| failed(which, error))?;
        }
        if let Some(query) = &self.upgrade_query {
            let marks =
                query.check(&self.database).await.map_err(|error| failed("upgrade", error))?;
            if marks == 0 {
                return Err("its upgrade query has no `?`; give it one for the hash, and one for the principal".into());
            }
        }
        Ok(())
    }
}

impl Realm for SqlRealm {
    fn name(&self) -> &str {
        &self.name
    }

    async fn account(&self, username: &str) -> Result<Option<Account>, BoxError> {
        self.find(self.accounts(), username).await
    }

    async fn account_of(&self, principal: &str) -> Result<Option<Account>, BoxError> {
        self.find(self.account_of_query.as_ref().ok_or(super::NotProvided)?, principal).await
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
        let Some(query) = &self.upgrade_query else { return Ok(()) };
        query.check(&self.database).await?;
        let mut work = self.database.begin().await?;
        query.execute_in(&mut work, &[hash, principal]).await?;
        Ok(work.commit().await?)
    }

    async fn replace_password(&self, upgrade: &PasswordUpgrade<'_>) -> Result<(), BoxError> {
        let Some(query) = &self.upgrade_query else { return Ok(()) };
        let (old, new, principal) = (upgrade.old_hash(), upgrade.new_hash(), upgrade.principal());
        query.check(&self.database).await?;
        self.accounts().check(&self.database).await?;
        // The app's query does not compare, so the transaction must keep others from the row.
        let mut work = self.database.begin_serializable().await?;
        let is = |rows: Vec<Row>, hash: &str| matches!(&rows[..], [row] if row.text(0).trim_end() == hash.trim_end());
        if !is(self.accounts().select_in(&mut work, upgrade.username()).await?, old) {
            return Ok(());
        }
        let matched = query.execute_in(&mut work, &[new, principal]).await?;
        if matched > 1 {
            return Err(
                "the upgrade query matches several rows; make it pick one by the principal".into(),
            );
        }
        if !is(self.accounts().select_in(&mut work, upgrade.username()).await?, new) {
            // A table without transactions would not roll back.
            query.execute_in(&mut work, &[old, principal]).await?;
            return Err(format!("the new hash did not read back as it was written; the column must hold {} characters", new.len()).into());
        }
        Ok(work.commit().await?)
    }

    async fn verify(&self) -> Result<(), BoxError> {
        match self.database.probe().await {
            Ok(()) => self.try_queries().await,
            // The app can start without its users' database, and serves public paths meanwhile.
            Err(error) if errors::is_outage(&error) => {
                tracing::warn!(target: log::SQL_REALM, realm = self.name, %error, "the database cannot be reached, so the queries were not tried");
                Ok(())
            }
            Err(error) => Err(format!("its database refuses: {}", errors::explain(&error)).into()),
        }
    }
}

/// Whether a database could take `typed` for the number `stored`. MySQL reads as much of a text as is
/// a number, and takes the rest for 0.
fn is_other_spelling(typed: &str, stored: &str, dialect: Dialect) -> bool {
    let Ok(number) = stored.parse::<f64>() else { return false };
    if dialect != Dialect::MySql {
        return typed != stored && typed.trim().parse() == Ok(number);
    }
    let text = typed.trim_start();
    let longest =
        text.find(|c| !matches!(c, '0'..='9' | '+' | '-' | '.' | 'e' | 'E')).unwrap_or(text.len());
    typed != stored
        && (1..=longest).rev().find_map(|end| text[..end].parse().ok()).unwrap_or(0.0) == number
}
