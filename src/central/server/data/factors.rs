//! The table of second factors, which is there only once a server has had a key for it.

use super::{Directory, Problem};
use crate::{
    login::factor::{sql::SqlFactors, upkeep},
    support::sql::Run,
};

impl Directory {
    pub(crate) fn factors(&self) -> SqlFactors {
        SqlFactors::new(self.database.clone())
    }

    /// Whether any user has one.
    pub(crate) async fn has_factors(&self) -> Result<bool, Problem> {
        Ok(self
            .database
            .row("SELECT 1 FROM keep_versions WHERE component = 'factors'", &[])
            .await?
            .is_some()
            && self.database.row("SELECT 1 FROM keep_factors LIMIT 1", &[]).await?.is_some())
    }

    pub(super) async fn remove_factor(&self, id: &str) -> Result<bool, Problem> {
        Ok(self.has_factors().await? && upkeep::remove_exactly(&self.factors(), id).await?)
    }
}
