//! Where a login at the central server leads.

use super::data::{App, Directory};
use crate::{
    Error,
    support::task::{BoxFuture, deadline},
    web::{
        request::url::split_origin,
        response::{
            redirect::SafeRedirect,
            saved_request::{ReturnResolver, ReturnTargets},
        },
    },
};
use std::time::Duration;

pub(super) struct Returns {
    pub(super) directory: Directory,
    pub(super) timeout: Duration,
}

impl ReturnResolver for Returns {
    fn target<'a>(
        &'a self,
        wanted: &'a ReturnTargets,
    ) -> BoxFuture<'a, Result<Option<SafeRedirect>, Error>> {
        Box::pin(async {
            let mut apps =
                deadline(self.timeout, "the database", self.directory.all_apps()).await?;
            apps.retain(|app| app.available);
            let sender = apps.iter().find(|app| Some(&app.key) == wanted.app.as_ref());
            let registered = |url: &str| apps.iter().find_map(|app| under(app, url));
            // Behind a proxy, an app may not know its own scheme and host.
            let moved = |url: &str| {
                let (app, path) = (sender?, split_origin(url).map_or(url, |(_, path)| path));
                app.bases
                    .iter()
                    .filter(|_| path.starts_with('/'))
                    .find_map(|base| under(app, &format!("{}{path}", base.origin())))
            };
            let wanted =
                wanted.targets.iter().find_map(|url| registered(url).or_else(|| moved(url)));
            Ok(wanted.or_else(|| under(sender?, sender?.home())))
        })
    }
}

fn under(app: &App, url: &str) -> Option<SafeRedirect> {
    SafeRedirect::parse(url, &app.bases).filter(|target| !target.is_local())
}
