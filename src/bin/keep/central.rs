//! `keep serve`, `keep app` and `keep import`.

use crate::{
    output::{Output, paint},
    serving,
};
use clap::{Args, Subcommand};
use serde_json::json;
use std::path::PathBuf;
use tower_keep::{
    BoxError, CookieSettings, SecurityManager, Severity,
    central::{Directory, Server},
    sql::Database,
};

#[derive(Args)]
pub(crate) struct Data {
    /// The central server's database: postgres://, mysql:// or sqlite:
    #[arg(
        long,
        value_name = "URL",
        env = "KEEP_DATABASE",
        hide_env_values = true,
        default_value = "sqlite:keep.db"
    )]
    database: String,
}

impl Data {
    async fn open(&self) -> Result<Directory, BoxError> {
        Directory::open(Database::from_url(&self.database)?).await
    }
}

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    data: Data,
    /// Where to listen; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8000")]
    listen: String,
    /// The path that all routes start with, such as /auth
    #[arg(long, value_name = "PATH", default_value = "/")]
    base_path: String,
    /// Keep sessions here, and not in the database: redis://
    #[arg(long, value_name = "URL", env = "KEEP_STORE", hide_env_values = true)]
    store: Option<String>,
    /// Let cookies work over plain HTTP, for development
    #[arg(long)]
    insecure_cookies: bool,
    /// Share the login with every host under this domain
    #[arg(long, value_name = "DOMAIN")]
    cookie_domain: Option<String>,
    /// Believe X-Forwarded-* from this address or CIDR block; may be repeated
    #[arg(long, value_name = "ADDR")]
    trusted_proxy: Vec<String>,
}

impl Serve {
    pub(crate) async fn run(self, output: Output) -> Result<(), BoxError> {
        serving::start_log("warn,tower_keep::event=info,tower_keep::session=info");
        let mut settings = self
            .trusted_proxy
            .iter()
            .fold(SecurityManager::builder(), |settings, proxy| settings.trusted_proxy(proxy));
        if let Some(url) = self.store {
            settings = settings.store_url(url);
        }
        if let Some(domain) = self.cookie_domain {
            settings = settings.session_cookie(CookieSettings::named("JSESSIONID").domain(domain));
        }
        if self.insecure_cookies {
            settings = settings.insecure_cookies();
        }
        let server = Server::start(self.data.open().await?, &self.base_path, settings).await?;
        let (listener, origin) = serving::listen(&self.listen).await?;
        let url = format!("{origin}{}", self.base_path.trim_end_matches('/'));
        let setup = server.setup_path().await?.map(|path| format!("{origin}{path}"));
        let invitation = setup.as_ref().map(|link| {
            format!("\nThere is no administrator yet. This link makes one, once:\n{link}")
        });
        let announce = || {
            output.say(
                format_args!("Listening at {url}{}", invitation.unwrap_or_default()),
                json!({"url": url, "setup": setup}),
            )
        };
        serving::serve(listener, server.router(), announce, || server.close_streams()).await
    }
}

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
        let credentials = data.open().await?.add_app(&name, url).await?;
        let json = json!({"key": credentials.key(), "secret": credentials.secret()});
        output.say(&json, json.clone());
        Ok(())
    }
}

#[derive(Args)]
pub(crate) struct Import {
    /// The shiro.ini
    file: PathBuf,
    /// The app that the roles are for
    #[arg(long, value_name = "NAME")]
    app: String,
    #[command(flatten)]
    data: Data,
}

impl Import {
    pub(crate) async fn run(self, output: Output) -> Result<(), BoxError> {
        let source = SecurityManager::builder().ini_file(self.file).stand_in_for(None);
        let mut warnings = source.clone().build().await?.diagnostics();
        warnings.retain(|finding| finding.severity() == Severity::Warning);
        if output == Output::Text {
            anstream::eprint!("{}", paint(&warnings));
        }
        serving::start_log("warn");
        let imported = self.data.open().await?.import(&self.app, source).await?;
        let mut json = json!(imported);
        json["diagnostics"] = json!(warnings);
        let (added, kept, roles) =
            (imported.users_added(), imported.users_kept(), imported.roles());
        output.say(
            format_args!(
                "Imported into {}. Users added: {added}. Users kept as they were: {kept}. Roles: \
                 {roles}.",
                self.app
            ),
            json,
        );
        Ok(())
    }
}
