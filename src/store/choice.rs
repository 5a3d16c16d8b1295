//! Opens the store that a configuration names.

use super::MemoryStore;
use crate::{
    session::{DynStore, OpenStore},
    support::error::BoxError,
};
use std::{any::Any, sync::Arc, time::Duration};

/// The store as the builder was given it.
#[derive(Clone)]
pub(crate) enum StoreChoice {
    Given(Arc<dyn DynStore>),
    Url(String),
}

impl StoreChoice {
    pub(crate) async fn open(self) -> Result<OpenStore, BoxError> {
        let store = match self {
            Self::Given(store) => store,
            Self::Url(url) => connect(&url).await?,
        };
        let checked = tokio::time::timeout(Duration::from_secs(15), store.verify()).await;
        checked.map_err(|_| "it gave no answer within 15 seconds")??;
        let memory = (&*store as &dyn Any).downcast_ref::<MemoryStore>().cloned();
        #[cfg(feature = "redis")]
        let batches = (&*store as &dyn Any)
            .downcast_ref::<super::RedisStore>()
            .map(|redis| Box::new(redis.clone()) as _);
        #[cfg(not(feature = "redis"))]
        let batches = None;
        Ok(OpenStore { store, batches, local: memory.map(|memory| Box::new(memory) as _) })
    }
}

impl Default for StoreChoice {
    fn default() -> Self {
        Self::Given(Arc::new(MemoryStore::new()))
    }
}

/// An error never quotes the URL, which may hold a password.
async fn connect(url: &str) -> Result<Arc<dyn DynStore>, BoxError> {
    let feature = match url.split([':', '+']).next().unwrap_or_default() {
        "redis" | "rediss" | "valkey" | "valkeys" => "redis",
        "postgres" | "postgresql" => "postgres",
        "mysql" | "mariadb" => "mysql",
        "sqlite" => "sqlite",
        _ => {
            return Err("its URL starts with none of `redis://`, `rediss://`, `postgres://`, \
                        `mysql://` and `sqlite:`"
                .into());
        }
    };
    #[cfg(feature = "redis")]
    if feature == "redis" {
        return Ok(Arc::new(super::RedisStore::connect(url).await?));
    }
    #[cfg(any(feature = "sqlite", feature = "mysql", feature = "postgres"))]
    if feature != "redis" {
        return Ok(Arc::new(
            super::SqlStore::open(crate::support::sql::Database::from_url(url)?).await?,
        ));
    }
    Err(format!("turn on tower-keep's feature `{feature}`").into())
}
