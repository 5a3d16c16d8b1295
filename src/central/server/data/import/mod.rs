//! Takes in the users and roles of a shiro.ini.
//!
//! The tables `keep_imported_*` remember what earlier imports brought. What is among that and is no
//! longer there has been taken away, and stays gone.

mod passwords;
mod report;
mod roles;
mod source;
mod users;

pub use report::{ImportReport, Imported};

use super::{App, Directory, Effect, Problem, audit::COMMAND};
use crate::{
    BoxError, Builder,
    ini::Accounts,
    support::{log, sql::Dialect},
};
use passwords::Passwords;
use roles::RolePlan;
use std::{fmt, sync::Arc, time::Duration};
use users::UserPlan;

/// How [`Directory::import_with`] goes about it.
#[derive(Clone, Default)]
#[must_use]
pub struct ImportOptions {
    merge: bool,
    dry_run: bool,
    progress: Option<Arc<dyn Fn(usize, usize) + Send + Sync>>,
}

impl ImportOptions {
    /// An import that stops at a name which someone else may have.
    pub fn new() -> Self {
        Self::default()
    }

    /// Says that users of the same name are the same people, whatever their passwords.
    pub fn merge(self) -> Self {
        Self { merge: true, ..self }
    }

    /// Changes nothing, and reports what would be done.
    pub fn dry_run(self) -> Self {
        Self { dry_run: true, ..self }
    }

    /// Tells `report` how many passwords have been hashed or compared, and how many there are.
    pub fn on_progress(self, report: impl Fn(usize, usize) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(report)), ..self }
    }
}

impl fmt::Debug for ImportOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ImportOptions")
            .field("merge", &self.merge)
            .field("dry_run", &self.dry_run)
            .finish_non_exhaustive()
    }
}

/// How many users are written at once. On SQLite, logins wait meanwhile.
const PART: usize = 1000;
/// A writer who waits for SQLite looks again after at most 100 ms.
const ROOM_FOR_LOGINS: Duration = Duration::from_millis(150);

impl Directory {
    /// As [`Self::import_with`] with [`ImportOptions::merge`]: a user who exists under a name in the file
    /// is taken for the same person.
    pub async fn import(&self, app: &str, source: Builder) -> Result<Imported, BoxError> {
        let report = self.import_with(app, source, ImportOptions::new().merge()).await?;
        for what in &report.left_out {
            tracing::warn!(target: log::IMPORT, what, "this has been taken away since an earlier import, and stays gone");
        }
        Ok(report.imported)
    }

    /// Takes the `[users]` and `[roles]` of the files that `source` reads into the app of this name. It
    /// can be repeated, and then brings back nothing that has been taken away.
    ///
    /// Plain passwords are hashed. A user who exists keeps their password, and gains the file's roles. If
    /// that password is not the file's, the import stops, unless it has had this user before and adds no role.
    ///
    /// All is checked before anything is written. Users are written a thousand at a time, so after an
    /// outage in between, repeat the import.
    pub async fn import_with(
        &self,
        app: &str,
        source: Builder,
        options: ImportOptions,
    ) -> Result<ImportReport, BoxError> {
        let app = App::named(&self.database, app).await?;
        let accounts = source::read(source).await?;

        let (mut expected, mut passwords) = (ImportReport::default(), Passwords::new(&options));
        {
            let mut reader = self.database.connection().await?;
            let roles = RolePlan::make(&mut reader, &app, &accounts, &mut expected).await?;
            for part in accounts.users.chunks(PART) {
                UserPlan::make(&mut reader, &app, part, &roles.gone, &mut passwords, &mut expected)
                    .await?;
            }
        }
        passwords.compute().await?;
        if options.dry_run {
            return Ok(expected);
        }
        let report = self.write_import(&app, &accounts, &mut passwords).await?;
        self.wait_for_a_server().await;
        Ok(report)
    }

    /// Each part is planned anew under the lock, since the tables may have changed meanwhile.
    async fn write_import(
        &self,
        app: &App,
        accounts: &Accounts,
        passwords: &mut Passwords<'_>,
    ) -> Result<ImportReport, Problem> {
        let (mut change, mut report) = (self.change().await?, ImportReport::default());
        change.app(&app.key).await?;
        let mut roles = RolePlan::make(&mut change.work, app, accounts, &mut report).await?;
        roles.write(&mut change, app).await?;
        for (number, part) in accounts.users.chunks(PART).enumerate() {
            if number > 0 {
                change.announce(&Effect::Rights).await?;
                change.work.commit().await?;
                drop(change);
                if self.database.dialect() == Dialect::Sqlite {
                    tokio::time::sleep(ROOM_FOR_LOGINS).await;
                }
                change = self.change().await?;
                change.app(&app.key).await?;
                roles =
                    RolePlan::make(&mut change.work, app, accounts, &mut ImportReport::default())
                        .await?;
            }
            let users =
                UserPlan::make(&mut change.work, app, part, &roles.gone, passwords, &mut report)
                    .await?;
            users.write(&mut change, app).await?;
        }
        change.announce(&Effect::Rights).await?;
        let Imported { users_added, users_kept, roles } = report.imported;
        let action = format!(
            "imported into {} (new users: {users_added}, existing: {users_kept}, roles: {roles})",
            app.name
        );
        change.finish(COMMAND, &action).await.map(|()| report)
    }
}
