//! What a database's errors mean for us.

/// Whether the server takes no writes, as a primary does that has been demoted.
pub(crate) fn is_read_only(error: &sqlx::Error) -> bool {
    state(error) == "25006" || matches!(mysql_number(error), 1047 | 1290 | 1792 | 1836)
}

/// Whether the statement lost against another, had no effect, and can simply be run again.
pub(super) fn is_conflict(error: &sqlx::Error) -> bool {
    matches!(state(error).as_str(), "40001" | "40P01")
}

/// Whether a prepared statement was met on another connection than it was made on.
pub(super) fn shows_a_pooler(error: &sqlx::Error) -> bool {
    matches!(state(error).as_str(), "26000" | "42P05")
}

/// Whether the user may not create or change a table.
pub(crate) fn is_denied(error: &sqlx::Error) -> bool {
    matches!(state(error).as_str(), "42501" | "3F000") || matches!(mysql_number(error), 1044 | 1142)
}

/// Whether `value` is something that the column it was compared with cannot hold.
pub(super) fn cannot_hold(error: &sqlx::Error, value: &str) -> bool {
    let wrong_characters = state(error) == "22P05"
        || matches!(mysql_number(error), 1267 | 1270 | 1271 | 1300 | 1366 | 3854 | 3988);
    wrong_characters && !value.is_ascii()
}

/// Whether a value could not be cast to the type that PostgreSQL wants for it.
pub(super) fn is_bad_cast(error: &sqlx::Error) -> bool {
    matches!(state(error).as_str(), "22P02" | "22003" | "22007" | "22008")
}

/// Whether the server could not be reached at all, which may pass by itself.
pub(crate) fn is_outage(error: &sqlx::Error) -> bool {
    matches!(error, sqlx::Error::Io(_) | sqlx::Error::PoolTimedOut) || state(error) == "57P03"
}

/// The error, with its fix where the server's own words do not give one.
pub(crate) fn explain(error: &sqlx::Error) -> String {
    let text = error.to_string();
    let fix = match () {
        () if is_read_only(error) => {
            "; the server takes no writes, so connect to the primary, as a user who may write"
        }
        () if text.contains("extra_float_digits") => {
            "; set `extra_float_digits(None)` on the pool's options, or add it to PgBouncer's `ignore_startup_parameters`"
        }
        () if text.contains("statement pooling") => {
            "; set PgBouncer's `pool_mode` to `transaction` or `session`"
        }
        () if matches!(error, sqlx::Error::PoolTimedOut) || text.contains("query_wait_timeout") => {
            "; the server or its pooler may allow too few connections, so give each instance 11"
        }
        () => "",
    };
    format!("{text}{fix}")
}

fn state(error: &sqlx::Error) -> String {
    error.as_database_error().and_then(|error| error.code()).unwrap_or_default().into()
}

#[cfg(feature = "mysql")]
fn mysql_number(error: &sqlx::Error) -> u16 {
    let own = error
        .as_database_error()
        .and_then(|error| error.try_downcast_ref::<sqlx::mysql::MySqlDatabaseError>());
    own.map_or(0, |error| error.number())
}

#[cfg(not(feature = "mysql"))]
fn mysql_number(_: &sqlx::Error) -> u16 {
    0
}
