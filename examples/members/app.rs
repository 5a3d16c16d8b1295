//! What the handlers share: the state, the error type, mail, and checks of input.

use axum::response::{IntoResponse, Response};
use sqlx::SqlitePool;
use tower_keep::{BoxError, Error, ErrorKind, OneTimeToken, SecurityManager, find_denial};

#[derive(Clone)]
pub(crate) struct App {
    pub(crate) db: SqlitePool,
    pub(crate) security: SecurityManager,
    pub(crate) origin: String,
}

pub(crate) struct AppError(BoxError);

pub(crate) type Result<T> = std::result::Result<T, AppError>;

impl App {
    /// A real app hands this to a queue, and limits how many mails one address gets.
    pub(crate) fn mail(&self, to: &str, text: &str, path: &str) {
        println!("Mail to {to}: {text} {}{path}", self.origin);
    }

    pub(crate) async fn mail_link(
        &self,
        to: &str,
        text: &str,
        path: &str,
        link: OneTimeToken,
    ) -> Result<()> {
        self.mail(to, text, &format!("{path}/{}", self.security.issue_token(link).await?));
        Ok(())
    }

    pub(crate) async fn peek(&self, purpose: &str, token: &str) -> Result<OneTimeToken> {
        self.security.peek_token(purpose, token).await?.ok_or_else(stale_link)
    }

    pub(crate) async fn redeem(&self, purpose: &str, token: &str) -> Result<OneTimeToken> {
        self.security.redeem_token(purpose, token).await?.ok_or_else(stale_link)
    }

    pub(crate) async fn member_with(&self, email: &str) -> Result<Option<i64>> {
        Ok(sqlx::query_scalar("SELECT id FROM members WHERE email = ?")
            .bind(email)
            .fetch_optional(&self.db)
            .await?)
    }

    pub(crate) async fn hash(&self, password: &str) -> Result<String> {
        if password.chars().count() < 10 {
            return Err(refusal("A password has at least 10 characters."));
        }
        Ok(self.security.hash_password(password).await?)
    }

    /// The new stamp ends the member's sessions and links. Their API keys end too, since a thief
    /// could have made one.
    pub(crate) async fn set_password(&self, id: i64, hash: &str) -> Result<()> {
        let mut work = self.db.begin().await?;
        sqlx::query("UPDATE members SET hash = ?, stamp = randomblob(16) WHERE id = ?")
            .bind(hash)
            .bind(id)
            .execute(&mut *work)
            .await?;
        sqlx::query("DELETE FROM api_keys WHERE member = ?").bind(id).execute(&mut *work).await?;
        Ok(work.commit().await?)
    }
}

pub(crate) fn refusal(reason: &'static str) -> AppError {
    Error::new(ErrorKind::BadRequest, reason).into()
}

pub(crate) fn stale_link() -> AppError {
    refusal("This link has been used or has expired. Ask for a new one.")
}

pub(crate) fn address(text: &str) -> Result<&str> {
    let is_plain = |text: &&str| {
        text.len() <= 254 && text.contains('@') && text.bytes().all(|byte| byte.is_ascii_graphic())
    };
    Some(text.trim())
        .filter(is_plain)
        .ok_or_else(|| refusal("Write an address such as name@example.com."))
}

pub(crate) fn short_text(text: &str) -> Result<&str> {
    Some(text.trim())
        .filter(|text| (1..=200).contains(&text.chars().count()))
        .ok_or_else(|| refusal("Write between 1 and 200 characters."))
}

impl<E: Into<BoxError>> From<E> for AppError {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for AppError {
    fn into_response(self) -> Response {
        // The layer logs the text of a 503, and does not show it.
        find_denial(&*self.0)
            .unwrap_or_else(|| Error::new(ErrorKind::Unavailable, self.0.to_string()))
            .into_response()
    }
}
