//! The file of a SQLite database.

use super::{Database, database::Pool};
use std::{
    io,
    path::{Path, PathBuf},
};

/// Where the database is, or would be made. `None` for one in memory or on a server.
pub(crate) fn path_of(database: &Database) -> Option<PathBuf> {
    #[allow(irrefutable_let_patterns, reason = "it may be the only database in a build")]
    let Pool::Sqlite(pool) = &database.pool else { return None };
    let path = pool.connect_options().get_filename().to_owned();
    let is_in_memory =
        path.to_string_lossy().starts_with("file:") || path.as_os_str() == ":memory:";
    (!is_in_memory).then_some(path)
}

/// If everyone may read the file or its journals, leaves them to their owner.
///
/// It opens none of them: closing a file would drop the locks that SQLite holds on it.
pub(crate) fn make_private(path: &Path) -> io::Result<()> {
    #[cfg(unix)]
    for suffix in ["", "-wal", "-shm"] {
        use std::{fs, os::unix::fs::PermissionsExt};
        let mut file = path.as_os_str().to_owned();
        file.push(suffix);
        if fs::metadata(&file).is_ok_and(|found| found.permissions().mode() & 0o007 != 0) {
            fs::set_permissions(&file, fs::Permissions::from_mode(0o600))?;
        }
    }
    #[cfg(not(unix))]
    let _ = path;
    Ok(())
}
