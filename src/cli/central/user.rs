//! `keep user`.

use super::{Data, closing};
use crate::cli::{output::Output, password};
use crate::{
    BoxError, SecurityManager,
    central::{Commands, ListedUser},
};
use clap::{Args, Subcommand};
use serde_json::json;
use std::path::PathBuf;

#[derive(Args)]
pub(crate) struct User {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    data: Data,
}

#[derive(Subcommand)]
enum Action {
    /// Add a user, with a password from a prompt or standard input
    Add {
        /// What they log in under
        name: String,
        /// Let them into the console
        #[arg(long)]
        admin: bool,
        /// Ask for no password, and print a link with which they set their own
        #[arg(long)]
        link: bool,
        /// Take the user from a realm of the server's file, such as a directory, before their first login
        #[arg(long, value_name = "FILE", conflicts_with = "link")]
        config: Option<PathBuf>,
    },
    /// Set a password, from a prompt or standard input, and log the user out everywhere
    Passwd(Named),
    /// Print a link with which a user sets their own password, once
    Link(Named),
    /// List all users
    List,
    /// Log a user out everywhere, and keep them out
    Lock(Named),
    /// Let a locked user log in again
    Unlock(Named),
    /// Remove the second factor of a user who has lost it, and log them out everywhere
    ResetFactor(Named),
    /// Delete a user, with their roles and sessions
    Remove(Named),
    /// Tie a user of a further realm to what the server's file finds under their name now; they keep their roles
    Relink {
        /// The user
        name: String,
        /// The server's file
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
    },
    /// Give a user another name; they keep their id, roles and sessions
    Rename {
        /// The name that they have
        old: String,
        /// The name that they are to have
        new: String,
    },
}

#[derive(Args)]
struct Named {
    /// The user
    name: String,
}

impl User {
    pub(crate) async fn run(self, output: Output) -> Result<(), BoxError> {
        let directory = match self.action {
            Action::Add { .. } => self.data.open_or_create().await?,
            _ => self.data.open().await?,
        };
        closing(directory, async |directory| {
            self.action.run(&Commands::new(directory.clone()), &self.data.database, output).await
        })
        .await
    }
}

impl Action {
    async fn run(
        self,
        commands: &Commands,
        database: &str,
        output: Output,
    ) -> Result<(), BoxError> {
        let settings = |file| SecurityManager::builder().database_url(database).ini_file(file);
        let done = match self {
            Self::Relink { name, config } => commands
                .relink(settings(config), &name)
                .await
                .map(|()| format!("Linked {name} again."))?,
            Self::Add { name, admin, config: Some(file), .. } => {
                format!(
                    "{} is a user, and can be given roles.",
                    commands.add_user_from(settings(file), &name, admin).await?
                )
            }
            Self::Add { name, admin, link: true, .. } => {
                commands.add_user(&name, None, admin).await?;
                return print_link(commands, &name, output).await;
            }
            Self::Add { name, admin, link: false, .. } => {
                commands.add_user(&name, Some(&password::read()?), admin).await?;
                format!("Added the {} {name}.", if admin { "administrator" } else { "user" })
            }
            Self::Passwd(Named { name }) => {
                let user = commands.user(&name).await?;
                commands.set_password(&name, &password::read()?).await?;
                let lock = if user.locked {
                    " They are still locked; `keep user unlock` lets them in."
                } else {
                    ""
                };
                format!("Set the password of {}.{lock}", user.name)
            }
            Self::Link(Named { name }) => return print_link(commands, &name, output).await,
            Self::List => {
                let users = commands.users().await?;
                let lines: Vec<String> = users.iter().map(line).collect();
                output.say(
                    if lines.is_empty() { "There are no users.".into() } else { lines.join("\n") },
                    json!(users),
                );
                return Ok(());
            }
            Self::Lock(Named { name }) => {
                commands.lock(&name).await.map(|()| format!("Locked {name}."))?
            }
            Self::Unlock(Named { name }) => {
                commands.unlock(&name).await.map(|()| format!("Unlocked {name}."))?
            }
            Self::ResetFactor(Named { name }) => commands
                .reset_factor(&name)
                .await
                .map(|()| format!("Reset the second factor of {name}."))?,
            Self::Remove(Named { name }) => {
                let realm = commands.user(&name).await?.realm;
                commands.remove(&name).await?;
                let more = realm.map(|realm| format!(" While the realm {realm} has them, their next login adds them anew; a lock would keep them out."));
                format!("Deleted {name}.{}", more.unwrap_or_default())
            }
            Self::Rename { old, new } => {
                commands.rename(&old, &new).await.map(|()| format!("Renamed {old} to {new}."))?
            }
        };
        output.done(done);
        Ok(())
    }
}

async fn print_link(commands: &Commands, name: &str, output: Output) -> Result<(), BoxError> {
    let path = commands.password_link(name).await?;
    output.say(
        format_args!("Put the server's URL, with its base path, before this. It works once, within three days.\n{path}"),
        json!({"ok": true, "path": path}),
    );
    Ok(())
}

fn line(user: &ListedUser) -> String {
    let state = if user.locked { "locked" } else { "active" };
    let (role, realm) = (
        user.administrator.then(|| "administrator".into()),
        user.realm.as_ref().map(|realm| format!("from {realm}")),
    );
    [user.name.clone(), state.into()]
        .into_iter()
        .chain(role)
        .chain(realm)
        .collect::<Vec<_>>()
        .join("\t")
}
