//! The `keep` command.

mod central;
mod inspect;
mod output;
mod password;
mod schema;
mod serving;
mod stand_in;

use crate::{Builder, SecurityManager};
use clap::{Args, Parser, Subcommand};
use output::Output;
use std::{path::PathBuf, process::ExitCode};

/// Checks, explains and tries out a shiro.ini, and runs a central rights server.
#[derive(Parser)]
#[command(
    name = "keep",
    version,
    after_help = "Exit status: 0 if it worked, 1 if not, 2 for a wrong command line."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print JSON, errors too
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Report a file's errors and warnings, and list its rules
    Check(inspect::Check),
    /// Say which rule a request falls under, and why it passes or not
    Explain(inspect::Explain),
    /// Hash a password, from a prompt or standard input, for [users]
    Hash,
    /// Serve a stand-in app behind a file's rules, with development cookies
    Try(stand_in::Try),
    /// Print the statements that would bring a database's tables up to date
    Schema(schema::Schema),
    /// Run the central server: one login and one console for many apps
    Serve(central::Serve),
    /// Manage the central server's apps
    #[command(subcommand)]
    App(central::App),
    /// Take a file's users and roles into an app of the central server
    Import(central::Import),
    /// Manage the central server's users
    User(central::User),
    /// Give a user a role in an app
    Grant(central::Assignment),
    /// Take a role away from a user
    Revoke(central::Assignment),
    /// Copy the central server's SQLite database, also while it is served
    Backup(central::Backup),
}

/// A file, and what it needs in order to load.
#[derive(Args)]
struct IniFile {
    /// The shiro.ini
    file: PathBuf,
    /// The database of a JdbcRealm: postgres://, mysql:// or sqlite:
    #[arg(long, value_name = "URL")]
    database: Option<String>,
}

impl IniFile {
    fn builder(&self) -> Builder {
        let builder = SecurityManager::builder().ini_file(&self.file);
        self.database.iter().fold(builder, |builder, url| builder.database_url(url))
    }
}

/// The binary's `main`. It is no part of the library's API.
#[tokio::main]
pub async fn run_keep_command() -> ExitCode {
    let cli = Cli::parse();
    let output = if cli.json { Output::Json } else { Output::Text };
    let outcome = match cli.command {
        Command::Check(check) => return check.run(output).await,
        Command::Explain(explain) => explain.run(output).await,
        Command::Hash => password::hash(output),
        Command::Try(stand_in) => stand_in.run(output).await,
        Command::Schema(schema) => schema.run(output).await,
        Command::Serve(serve) => serve.run(output).await,
        Command::App(app) => app.run(output).await,
        Command::Import(import) => import.run(output).await,
        Command::User(user) => user.run(output).await,
        Command::Grant(assignment) => assignment.grant(output).await,
        Command::Revoke(assignment) => assignment.revoke(output).await,
        Command::Backup(backup) => backup.run(output).await,
    };
    outcome.map_or_else(|error| output.failure(&error), |()| ExitCode::SUCCESS)
}
