//! The table of second factors, which is there only once a server has had a key for it.

use super::{Directory, Problem};
use crate::{
    login::factor::{sql::SqlFactors, upkeep},
    support::error::Error,
};

impl Directory {
    pub(crate) fn factors(&self) -> SqlFactors {
        SqlFactors::new(self.database.clone())
    }

    pub(super) async fn remove_factor(&self, id: &str) -> Result<bool, Problem> {
        let has_any = self
            .factors()
            .has_any()
            .await
            .map_err(|error| Error::unavailable("the database", error))?;
        Ok(has_any && upkeep::remove_exactly(&self.factors(), id).await?)
    }
}
