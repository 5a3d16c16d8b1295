//! `keep grant` and `keep revoke`.

use super::{Data, closing};
use crate::cli::output::Output;
use crate::{BoxError, central::Commands};
use clap::Args;

#[derive(Args)]
pub(crate) struct Assignment {
    /// The user
    name: String,
    /// The app's name
    #[arg(long)]
    app: String,
    /// One of the app's roles
    #[arg(long)]
    role: String,
    #[command(flatten)]
    data: Data,
}

impl Assignment {
    pub(crate) async fn grant(self, output: Output) -> Result<(), BoxError> {
        let Self { name, app, role, data } = self;
        closing(data.open().await?, async |directory| {
            Commands::new(directory.clone()).grant(&name, &app, &role).await
        })
        .await?;
        output.done(format_args!("{name} has the role {role} in {app}."));
        Ok(())
    }

    pub(crate) async fn revoke(self, output: Output) -> Result<(), BoxError> {
        let Self { name, app, role, data } = self;
        closing(data.open().await?, async |directory| {
            Commands::new(directory.clone()).revoke(&name, &app, &role).await
        })
        .await?;
        output.done(format_args!("{name} does not have the role {role} in {app}."));
        Ok(())
    }
}
