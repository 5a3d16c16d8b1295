//! A copy of a SQLite database that is in use.

use crate::{
    BoxError,
    support::{
        secret::random,
        sql::{Database, Run, file},
    },
};
use std::{
    fs::{self, File, OpenOptions},
    path::{Path, PathBuf},
};

/// It changes nothing in the database, not even the version of its tables. `target` appears only once
/// it is whole.
pub(super) async fn copy(database: &Database, target: &Path) -> Result<(), BoxError> {
    if file::path_of(database).is_none() {
        return Err(
            "only a SQLite file can be copied; use `pg_dump` or `mysqldump --single-transaction`"
                .into(),
        );
    }
    if fs::symlink_metadata(target).is_ok() {
        return Err(format!(
            "{} exists already; give another name, or remove it",
            target.display()
        )
        .into());
    }
    let mut partial = std::path::absolute(target)?.into_os_string();
    partial.push(format!(".{}.partial", hex::encode(random::<4>()?)));
    let partial = PathBuf::from(partial);
    let outcome = async {
        create_private(&partial)?;
        database
            .execute("VACUUM INTO ?", &[partial.to_str().ok_or("its path is not UTF-8")?.into()])
            .await?;
        File::options().write(true).open(&partial)?.sync_all()?;
        Ok::<_, BoxError>(fs::rename(&partial, target)?)
    };
    outcome.await.map_err(|error| {
        let _ = fs::remove_file(&partial);
        format!("{} cannot be written: {error}", target.display()).into()
    })
}

fn create_private(path: &Path) -> std::io::Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path).map(drop)
}
