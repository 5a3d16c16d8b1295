//! Takes in the users and roles of a shiro.ini.
//!
//! The tables `keep_imported_*` remember what earlier imports brought. What is among that and is no
//! longer there has been taken away, and stays gone.

mod passwords;
mod report;
mod roles;
mod source;
mod users;

pub use report::Imported;

use super::{App, Directory, Effect, Problem, audit::COMMAND};
use crate::{
    BoxError, Builder,
    ini::Accounts,
    support::{log, sql::Dialect},
};
use passwords::Passwords;
use report::ImportReport;
use roles::RolePlan;
use std::time::Duration;
use users::UserPlan;

/// How [`Directory::import_with`] goes about it.
#[derive(Default)]
pub(crate) struct ImportOptions {
    /// Users of the same name are the same people, whatever their passwords.
    pub(crate) merge: bool,
    /// It changes nothing, and reports what would be done.
    pub(crate) dry_run: bool,
    /// Is told how many passwords have been hashed or compared, and how many there are.
    pub(crate) progress: Option<Box<dyn Fn(usize, usize) + Send + Sync>>,
}

/// How many users are written at once. On SQLite, logins wait meanwhile.
const PART: usize = 1000;
/// A writer who waits for SQLite looks again after at most 100 ms.
const ROOM_FOR_LOGINS: Duration = Duration::from_millis(150);

impl Directory {
    /// Takes the `[users]` and `[roles]` of the files that `source` reads into the app of this name, as
    /// `keep import --merge` does. Plain passwords are hashed. A user who exists under a name in the file is
    /// taken for the same person: they keep their password, and gain the file's roles.
    ///
    /// It can be repeated, as after an outage, and then brings back nothing that has been taken away.
    pub async fn import(&self, app: &str, source: Builder) -> Result<Imported, BoxError> {
        let report = self
            .import_with(app, source, ImportOptions { merge: true, ..ImportOptions::default() })
            .await?;
        for what in &report.left_out {
            tracing::warn!(target: log::IMPORT, what, "this has been taken away since an earlier import, and stays gone");
        }
        Ok(report.imported)
    }

    /// Without `merge`, it stops at a user whose password is not the file's, unless it has had this user before
    /// and adds no role. All is checked before anything is written.
    pub(crate) async fn import_with(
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
