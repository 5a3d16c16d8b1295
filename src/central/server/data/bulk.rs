//! Statements about many rows at once.

use super::{Change, Problem};
use crate::support::sql::{Connection, Row, Run, Value};

/// Every database takes 32,766 values in one statement, and no row has more than 16.
const ROWS: usize = 2000;

/// The rows of `sql`, which has a mark for each of `first` and ends in `IN`.
pub(super) async fn select(
    work: &mut Connection,
    sql: &str,
    first: &[Value],
    among: impl IntoIterator<Item = impl Into<Value>>,
) -> Result<Vec<Row>, Problem> {
    let (among, mut rows): (Vec<Value>, _) =
        (among.into_iter().map(Into::into).collect(), Vec::new());
    for part in among.chunks(ROWS) {
        rows.extend(
            work.rows(&format!("{sql} {}", marks(part.len())), &[first, part].concat()).await?,
        );
    }
    Ok(rows)
}

pub(super) fn marks(count: usize) -> String {
    format!("({})", vec!["?"; count].join(", "))
}

impl Change<'_> {
    pub(super) async fn insert_all<const N: usize>(
        &mut self,
        table: &str,
        rows: &[[Value; N]],
    ) -> Result<(), Problem> {
        for part in rows.chunks(ROWS) {
            let sql =
                format!("INSERT INTO {table} VALUES {}", vec![marks(N); part.len()].join(", "));
            self.work.execute(&sql, part.as_flattened()).await?;
        }
        Ok(())
    }
}
