//! `keep serve`.

use super::Data;
use crate::cli::{output::Output, serving};
use crate::{BoxError, CookieSettings, SecurityManager, central::Server};
use clap::Args;
use serde_json::json;
use std::path::{Path, PathBuf};

#[derive(Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    data: Data,
    /// A shiro.ini whose [main] sets timeouts, limits, cookies and further realms
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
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
        if let Some(file) = &self.config {
            refuse_rules(file).await?;
        }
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
        if let Some(file) = self.config {
            settings = settings.database_url(&self.data.database).ini_file(file);
        }
        let server =
            Server::start(self.data.open_or_create().await?, &self.base_path, settings).await?;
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
        let served =
            serving::serve(listener, server.router(), announce, || server.close_streams()).await;
        served.and(server.close().await)
    }
}

/// An app's rules would be taken for the server's own.
async fn refuse_rules(file: &Path) -> Result<(), BoxError> {
    if SecurityManager::builder()
        .ini_file(file)
        .stand_in_for(None)
        .build()
        .await?
        .rules()
        .is_empty()
    {
        return Ok(());
    }
    Err(format!(
        "{} has `[urls]`, but the server has rules of its own; leave that section to the app",
        file.display()
    )
    .into())
}
