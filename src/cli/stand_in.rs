//! `keep try`.

use crate::cli::{IniFile, output::Output, serving};
use crate::{BoxError, Subject};
use axum::{Json, Router};
use clap::Args;
use http::Uri;
use serde_json::{Value, json};

#[derive(Args)]
pub(crate) struct Try {
    #[command(flatten)]
    ini: IniFile,
    /// Where to listen; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: String,
    /// Keep sessions here, and not in memory: redis://, postgres://, mysql:// or sqlite:
    #[arg(long, value_name = "URL")]
    store: Option<String>,
    /// Join this central server, with KEEP_APP_KEY and KEEP_APP_SECRET from the environment
    #[arg(long, value_name = "URL", conflicts_with = "store")]
    central: Option<String>,
    /// Believe X-Forwarded-* from this address or block; it may be repeated
    #[arg(long, value_name = "ADDR")]
    trusted_proxy: Vec<String>,
}

impl Try {
    pub(crate) async fn run(self, output: Output) -> Result<(), BoxError> {
        serving::start_log("warn,tower_keep=info");
        let mut builder = self.ini.builder().insecure_cookies().login_page();
        builder =
            self.trusted_proxy.iter().fold(builder, |builder, proxy| builder.trusted_proxy(proxy));
        if let Some(url) = self.store {
            builder = builder.store_url(url);
        }
        if let Some(url) = self.central {
            let variable = |name| {
                std::env::var(name).map_err(|_| {
                    format!("--central needs {name} in the environment; `keep app add` prints it")
                })
            };
            builder =
                builder.central(&url, &variable("KEEP_APP_KEY")?, &variable("KEEP_APP_SECRET")?);
        }
        let app = builder.build().await?.protect(Router::new().fallback(describe));
        let (listener, url) = serving::listen(&self.listen).await?;
        serving::serve(
            listener,
            app,
            || output.say(format_args!("Listening at {url}"), json!({"url": url})),
            || (),
        )
        .await
    }
}

/// The subject may be unknown during an outage, which a public path must survive.
async fn describe(uri: Uri) -> Json<Value> {
    let subject = Subject::current().await.ok();
    Json(json!({
        "path": uri.path(),
        "principal": subject.as_ref().and_then(Subject::principal),
        "authenticated": subject.as_ref().is_some_and(Subject::is_authenticated),
        "remembered": subject.as_ref().is_some_and(Subject::is_remembered),
    }))
}
