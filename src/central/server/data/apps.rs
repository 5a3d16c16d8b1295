//! Apps and their secrets.

use super::{Change, Directory, Listed, PAGE, Problem, Search, check_name, refuse, text};
use crate::{
    BoxError, Key, Timestamp,
    support::{
        secret::{random, token},
        sql::{Row, Run},
        text::fold_name,
    },
    web::response::redirect::BaseUrl,
};
use std::{fmt, time::Duration};

/// How long a replaced secret still works, so that an app can be moved over with no gap.
const OVERLAP: Duration = Duration::from_hours(24);
const COLUMNS: &str =
    "SELECT id, name, urls, available, secret, old_secret, old_until FROM keep_apps";
/// The actor of changes that come through the library or the command.
pub(super) const COMMAND: &str = "(command)";

/// What an app gives to `Builder::central`. The secret cannot be had again.
#[derive(Clone)]
pub struct AppCredentials {
    key: String,
    secret: String,
}

impl AppCredentials {
    /// The app's public name.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// Its secret.
    pub fn secret(&self) -> &str {
        &self.secret
    }
}

impl fmt::Debug for AppCredentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AppCredentials").field("key", &self.key).finish_non_exhaustive()
    }
}

#[derive(Clone)]
pub(crate) struct App {
    pub(crate) key: String,
    pub(crate) name: String,
    pub(crate) bases: Vec<BaseUrl>,
    pub(crate) available: bool,
    secret: Option<Key>,
    old_secret: Option<Key>,
    pub(crate) old_until: Timestamp,
}

pub(crate) enum AppChange<'a> {
    Save { urls: &'a str, available: bool },
    Rotate,
    EndOverlap,
    Delete,
}

impl App {
    fn of(row: &Row) -> Self {
        Self {
            key: row.text(0),
            name: row.text(1),
            bases: row.text(2).lines().filter_map(|url| BaseUrl::parse(url).ok()).collect(),
            available: row.int(3) != 0,
            secret: row.text(4).parse().ok(),
            old_secret: row.text(5).parse().ok(),
            old_until: Timestamp::from_millis(row.int(6).unsigned_abs()),
        }
    }

    pub(super) async fn find(on: impl Run, key: &str) -> Result<Option<Self>, Problem> {
        Ok(on.row(&format!("{COLUMNS} WHERE id = ?"), &[text(key)]).await?.as_ref().map(Self::of))
    }

    pub(super) async fn named(on: impl Run, name: &str) -> Result<Option<Self>, Problem> {
        Ok(on
            .row(&format!("{COLUMNS} WHERE folded = ?"), &[fold_name(name).into()])
            .await?
            .as_ref()
            .map(Self::of))
    }

    pub(crate) fn accepts(&self, secret: &[u8], now: Timestamp) -> bool {
        [self.secret, self.old_secret.filter(|_| now < self.old_until)]
            .iter()
            .flatten()
            .any(|hash| hash.is_hash_of(secret))
    }

    /// One to a line.
    pub(crate) fn urls(&self) -> String {
        self.bases.iter().map(BaseUrl::as_str).collect::<Vec<_>>().join("\n")
    }

    pub(crate) fn home(&self) -> &str {
        self.bases.first().map_or("/", BaseUrl::as_str)
    }
}

fn check_urls(urls: &str) -> Result<String, Problem> {
    let bases = urls
        .split_whitespace()
        .map(BaseUrl::parse)
        .collect::<Result<Vec<_>, _>>()
        .map_err(Problem::Refused)?;
    if !(1..=20).contains(&bases.len()) {
        return refuse("An app has 1 to 20 base URLs, such as https://example.com/shop.");
    }
    Ok(bases.iter().map(BaseUrl::as_str).collect::<Vec<_>>().join("\n"))
}

impl Change<'_> {
    pub(super) async fn app(&mut self, key: &str) -> Result<App, Problem> {
        App::find(&mut self.work, key)
            .await?
            .map_or_else(|| refuse("There is no such app any more."), Ok)
    }
}

impl Directory {
    /// Registers an app. A login leads back only to URLs under its `base_urls`.
    pub async fn add_app(
        &self,
        name: &str,
        base_urls: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<AppCredentials, BoxError> {
        let urls: Vec<_> = base_urls.into_iter().map(|url| url.as_ref().to_owned()).collect();
        Ok(self.add_app_as(COMMAND, name, &urls.join("\n")).await?)
    }

    pub(crate) async fn add_app_as(
        &self,
        actor: &str,
        name: &str,
        urls: &str,
    ) -> Result<AppCredentials, Problem> {
        check_name("An app's", name)?;
        let (urls, key, secret) = (check_urls(urls)?, hex::encode(random::<10>()?), token()?);
        let mut change = self.change().await?;
        if let Some(taken) = App::named(&mut change.work, name).await? {
            return refuse(format!(
                "There is an app “{}” already. Pick another name, or give that one a new secret \
                 in the console.",
                taken.name
            ));
        }
        let values = [
            key.as_str().into(),
            fold_name(name).into(),
            name.into(),
            urls.into(),
            Key::of(secret.as_bytes()).into(),
        ];
        change.run("INSERT INTO keep_apps VALUES (?, ?, ?, ?, 1, ?, '', 0)", values).await?;
        change.finish(actor, &format!("added the app {name}")).await?;
        Ok(AppCredentials { key, secret })
    }

    pub(crate) async fn app(&self, key: &str) -> Result<Option<App>, Problem> {
        App::find(&self.database, key).await
    }

    pub(crate) async fn all_apps(&self) -> Result<Vec<App>, Problem> {
        Ok(self
            .database
            .rows(&format!("{COLUMNS} ORDER BY folded"), &[])
            .await?
            .iter()
            .map(App::of)
            .collect())
    }

    pub(crate) async fn apps(&self, search: &Search) -> Result<Listed<App>, Problem> {
        let sql = format!(
            "{COLUMNS} WHERE folded > ? AND folded LIKE ? ESCAPE '!' ORDER BY folded LIMIT {}",
            PAGE + 1
        );
        Ok(Listed::of(
            &self.database.rows(&sql, &[text(&search.after), search.pattern()]).await?,
            App::of,
            |app| fold_name(&app.name),
        ))
    }

    /// With the new credentials after a rotation.
    pub(crate) async fn change_app(
        &self,
        actor: &str,
        key: &str,
        how: AppChange<'_>,
    ) -> Result<Option<AppCredentials>, Problem> {
        let (mut change, mut credentials) = (self.change().await?, None);
        let App { name, .. } = change.app(key).await?;
        let action = match how {
            AppChange::Save { urls, available } => {
                let urls = check_urls(urls)?;
                change
                    .run(
                        "UPDATE keep_apps SET urls = ?, available = ? WHERE id = ?",
                        [urls.as_str().into(), i64::from(available).into(), key.into()],
                    )
                    .await?;
                format!(
                    "made the app {name} {} at {}",
                    if available { "available" } else { "unavailable" },
                    urls.replace('\n', ", ")
                )
            }
            AppChange::Rotate => {
                let secret = token()?;
                let values = [
                    (self.clock.now() + OVERLAP).into(),
                    Key::of(secret.as_bytes()).into(),
                    key.into(),
                ];
                // MySQL assigns from left to right, so the old secret is copied first.
                change
                    .run(
                        "UPDATE keep_apps SET old_secret = secret, old_until = ?, secret = ? \
                         WHERE id = ?",
                        values,
                    )
                    .await?;
                credentials = Some(AppCredentials { key: key.into(), secret });
                format!("gave the app {name} a new secret")
            }
            AppChange::EndOverlap => {
                change
                    .run(
                        "UPDATE keep_apps SET old_secret = '', old_until = 0 WHERE id = ?",
                        [key.into()],
                    )
                    .await?;
                format!("retired the old secret of the app {name}")
            }
            AppChange::Delete => {
                for rows in
                    ["keep_assignments WHERE app", "keep_roles WHERE app", "keep_apps WHERE id"]
                {
                    change.run(&format!("DELETE FROM {rows} = ?"), [key.into()]).await?;
                }
                format!("deleted the app {name}")
            }
        };
        change.finish(actor, &action).await.map(|()| credentials)
    }
}
