//! Apps and their secrets.

use super::{
    Change, Directory, Edit, Effect, Listed, PAGE, Problem, Search, audit::COMMAND, names, refuse,
    text,
};
use crate::{
    BoxError, Key, Timestamp,
    support::{
        secret::{random, token},
        sql::{Row, Run, Value},
    },
    web::response::redirect::BaseUrl,
};
use std::{fmt, time::Duration};

/// How long a replaced secret still works, so that an app can be moved over with no gap.
const OVERLAP: Duration = Duration::from_hours(24);
const COLUMNS: &str =
    "SELECT id, name, urls, available, secret, old_secret, old_until, folded FROM keep_apps";
/// Among an app's [settings](App::settings), it says that the app is available.
pub(crate) const AVAILABLE: &str = "available";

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
    folded: String,
    pub(crate) bases: Vec<BaseUrl>,
    pub(crate) available: bool,
    secret: Option<Key>,
    old_secret: Option<Key>,
    pub(crate) old_until: Timestamp,
}

pub(crate) enum AppChange<'a> {
    /// Its [settings](App::settings).
    Save(&'a Edit),
    /// Makes a new secret, and lets the present one work for a while. It holds the
    /// [version](App::secret_version) of the present one, if the client has said.
    Rotate(Option<&'a str>),
    /// Makes another in the place of a new secret that was lost. It holds the [version](App::secret_version)
    /// of that one.
    ReplaceNewSecret(&'a str),
    /// It holds the same as `Rotate`.
    EndOverlap(Option<&'a str>),
    Delete,
}

impl App {
    fn of(row: &Row) -> Self {
        Self {
            key: row.text(0),
            name: row.text(1),
            folded: row.text(7),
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

    /// The apps whose names are filed where this one would be.
    async fn near(on: impl Run, name: &str) -> Result<Vec<Self>, Problem> {
        let rows = on
            .rows(&format!("{COLUMNS} WHERE folded IN (?, ?)"), &names::keys(name).map(Value::from))
            .await?;
        Ok(rows.iter().map(Self::of).collect())
    }

    pub(super) async fn named(on: impl Run, name: &str) -> Result<Self, Problem> {
        let found =
            Self::near(on, name).await?.into_iter().find(|app| names::are_same(&app.name, name));
        found.map_or_else(
            || refuse(format!("There is no app “{name}”. Add it first, with `keep app add`.")),
            Ok,
        )
    }

    pub(crate) fn accepts(&self, secret: &[u8], now: Timestamp) -> bool {
        [self.secret, self.old_secret.filter(|_| now < self.old_until)]
            .iter()
            .flatten()
            .any(|hash| hash.is_hash_of(secret))
    }

    /// Its base URLs, and [`AVAILABLE`] if it is.
    pub(crate) fn settings(&self) -> Vec<String> {
        let urls = self.bases.iter().map(BaseUrl::as_str);
        urls.chain(self.available.then_some(AVAILABLE)).map(Into::into).collect()
    }

    /// Tells its secret from the next one, and gives away nothing of either.
    pub(crate) fn secret_version(&self) -> String {
        Key::derive("secret-version", &self.secret.map(String::from).unwrap_or_default())
            .to_string()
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
        names::check("An app's", name)?;
        let (urls, key, secret) = (check_urls(urls)?, hex::encode(random::<10>()?), token()?);
        let mut change = self.change().await?;
        let near = App::near(&mut change.work, name).await?;
        if let Some(taken) = near.iter().find(|app| names::are_same(&app.name, name)) {
            return refuse(format!(
                "There is an app “{}” already. Pick another name, or give that one a new secret \
                 in the console.",
                taken.name
            ));
        }
        let values = [
            key.as_str().into(),
            names::free_key(name, |key| near.iter().any(|app| app.folded == key)).into(),
            name.into(),
            urls.as_str().into(),
            Key::of(secret.as_bytes()).into(),
        ];
        change.run("INSERT INTO keep_apps VALUES (?, ?, ?, ?, 1, ?, '', 0)", values).await?;
        change
            .finish(actor, &format!("added the app {name} at {}", urls.replace('\n', ", ")))
            .await?;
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
            |app| app.folded.clone(),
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
        let app = change.app(key).await?;
        let (name, overlaps) = (&app.name, self.clock.now() < app.old_until);
        let made_already = || {
            let text = "A new secret has been made already, and nothing has changed since. It cannot be shown again; if it is lost, replace it.";
            Err(Problem::Stale(text.into()))
        };
        let action = match how {
            AppChange::Save(edit) => {
                edit.check(&app.settings())?;
                let (flags, urls): (Vec<&str>, Vec<&str>) =
                    edit.wanted.iter().map(String::as_str).partition(|item| *item == AVAILABLE);
                let (urls, available) = (check_urls(&urls.join("\n"))?, !flags.is_empty());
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
            // A second one would end the secret that the app is still running on.
            AppChange::Rotate(seen)
                if overlaps || seen.is_some_and(|seen| seen != app.secret_version()) =>
            {
                return made_already();
            }
            AppChange::ReplaceNewSecret(_) if !overlaps => {
                return refuse(
                    "The old secret has ended, so the app may be using the new one. Make a new secret instead.",
                );
            }
            AppChange::ReplaceNewSecret(version) if version != app.secret_version() => {
                return made_already();
            }
            AppChange::ReplaceNewSecret(_) => {
                let secret = token()?;
                change
                    .run(
                        "UPDATE keep_apps SET secret = ? WHERE id = ?",
                        [Key::of(secret.as_bytes()).into(), key.into()],
                    )
                    .await?;
                credentials = Some(AppCredentials { key: key.into(), secret });
                format!("replaced the new secret of the app {name}")
            }
            AppChange::Rotate(_) => {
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
            AppChange::EndOverlap(Some(seen)) if seen != app.secret_version() => {
                return Err(Problem::Stale("Nothing is retired, because another secret has been made since you opened the page.".into()));
            }
            AppChange::EndOverlap(_) => {
                change
                    .run(
                        "UPDATE keep_apps SET old_secret = '', old_until = 0 WHERE id = ?",
                        [key.into()],
                    )
                    .await?;
                format!("retired the old secret of the app {name}")
            }
            AppChange::Delete => {
                for table in [
                    "assignments",
                    "roles",
                    "imported_assignments",
                    "imported_roles",
                    "imported_users",
                ] {
                    change
                        .run(&format!("DELETE FROM keep_{table} WHERE app = ?"), [key.into()])
                        .await?;
                }
                change.run("DELETE FROM keep_apps WHERE id = ?", [key.into()]).await?;
                format!("deleted the app {name}")
            }
        };
        change.announce(&Effect::Anything).await?;
        change.finish(actor, &action).await.map(|()| credentials)
    }
}
