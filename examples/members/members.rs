//! The realm: who the members are, and what they may do.

use crate::keys;
use sqlx::SqlitePool;
use tower_keep::{Account, BoxError, Grants, Login, PasswordUpgrade, Permission, Realm};

/// What handlers get as `CurrentUser<Member>`.
pub(crate) struct Member {
    pub(crate) id: i64,
    pub(crate) email: String,
    pub(crate) name: String,
}

pub(crate) struct Members(pub(crate) SqlitePool);

type Row = (i64, String, String, String, Vec<u8>);

fn to_account((id, email, name, hash, stamp): Row) -> Result<Account, BoxError> {
    Ok(Account::new(id.to_string(), hash.parse()?).stamp(stamp).login_name(&email).user(Member {
        id,
        email,
        name,
    }))
}

impl Realm for Members {
    async fn account(&self, email: &str) -> Result<Option<Account>, BoxError> {
        let query =
            sqlx::query_as("SELECT id, email, name, hash, stamp FROM members WHERE email = ?");
        query.bind(email.trim()).fetch_optional(&self.0).await?.map(to_account).transpose()
    }

    async fn account_of(&self, id: &str) -> Result<Option<Account>, BoxError> {
        let query = sqlx::query_as("SELECT id, email, name, hash, stamp FROM members WHERE id = ?");
        query.bind(id).fetch_optional(&self.0).await?.map(to_account).transpose()
    }

    async fn grants(&self, id: &str) -> Result<Grants, BoxError> {
        let query = sqlx::query_as("SELECT org, role FROM memberships WHERE member = ?").bind(id);
        let (held, mut grants): (Vec<(String, String)>, _) =
            (query.fetch_all(&self.0).await?, Grants::new());
        for (org, role) in held {
            let actions: Permission =
                if role == "reader" { "org:read" } else { "org:read,write" }.parse()?;
            grants = grants.roles([format!("{role}-of-{org}")]).permission(actions.join(&org));
        }
        Ok(grants)
    }

    async fn authenticate(&self, login: &Login) -> Result<Option<Account>, BoxError> {
        let Some(key) = login.bearer() else { return Ok(None) };
        let query =
            sqlx::query_scalar("SELECT member FROM api_keys WHERE hash = ?").bind(keys::hash(key));
        let owner: Option<i64> = query.fetch_optional(&self.0).await?;
        Ok(owner.map(|id| {
            Account::without_password(id.to_string())
                .limited_to(Grants::new().permissions(["org:read"]))
        }))
    }

    async fn replace_password(&self, upgrade: &PasswordUpgrade<'_>) -> Result<(), BoxError> {
        let query = sqlx::query("UPDATE members SET hash = ? WHERE id = ? AND hash = ?");
        query
            .bind(upgrade.new_hash())
            .bind(upgrade.principal())
            .bind(upgrade.old_hash())
            .execute(&self.0)
            .await?;
        Ok(())
    }
}
