//! `keep app`.

use super::{Data, closing};
use crate::BoxError;
use crate::cli::output::Output;
use clap::Subcommand;
use serde_json::json;

#[derive(Subcommand)]
pub(crate) enum App {
    /// Register an app, and print its key and secret as JSON, once
    Add {
        /// What people will know it by
        name: String,
        /// Where browsers find it, such as https://example.com/shop; may be repeated
        #[arg(long, value_name = "BASE_URL", required = true)]
        url: Vec<String>,
        #[command(flatten)]
        data: Data,
    },
}

impl App {
    pub(crate) async fn run(self, output: Output) -> Result<(), BoxError> {
        let Self::Add { name, url, data } = self;
        let credentials = closing(data.open_or_create().await?, async |directory| {
            directory.add_app(&name, url).await
        })
        .await?;
        let json = json!({"key": credentials.key(), "secret": credentials.secret()});
        output.say(&json, json.clone());
        Ok(())
    }
}
