//! `keep backup`.

use super::Data;
use crate::cli::output::Output;
use crate::{BoxError, central::Commands};
use clap::Args;
use std::path::PathBuf;

#[derive(Args)]
pub(crate) struct Backup {
    /// The copy to make; it must not exist yet
    file: PathBuf,
    #[command(flatten)]
    data: Data,
}

impl Backup {
    pub(crate) async fn run(self, output: Output) -> Result<(), BoxError> {
        Commands::backup(&self.data.existing().await?, &self.file).await?;
        let file = self.file.display().to_string();
        output.say(
            format_args!("Copied the database to {file}."),
            serde_json::json!({"ok": true, "file": file}),
        );
        Ok(())
    }
}
