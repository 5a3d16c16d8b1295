//! Apps.

use super::{UNCONFIRMED, UNKNOWN_BUTTON};
use crate::central::server::{
    data::{AVAILABLE, App, AppChange, AppCredentials, Listed, refuse},
    page::{ListForm, Shown, Visit},
};
use askama::Template;

#[derive(Template)]
#[template(path = "apps.html")]
struct Apps<'a> {
    visit: &'a Visit,
    list: Listed<App>,
}

#[derive(Template)]
#[template(path = "secret.html")]
struct Secret<'a> {
    visit: &'a Visit,
    credentials: AppCredentials,
}

pub(super) async fn list(mut visit: Visit) -> Shown {
    if visit.posted {
        let outcome = visit
            .directory
            .add_app_as(visit.actor(), visit.field("name").trim(), visit.field("urls"))
            .await;
        if let Some(credentials) = visit.settle(outcome)? {
            return visit.show(Secret { visit: &visit, credentials });
        }
    }
    visit.show(Apps { visit: &visit, list: visit.directory.apps(&visit.search()).await? })
}

#[derive(Template)]
#[template(path = "app.html")]
struct AppPage<'a> {
    visit: &'a Visit,
    overlapping: bool,
    app: App,
    form: ListForm,
}

impl AppPage<'_> {
    fn urls(&self) -> String {
        self.form
            .items
            .iter()
            .filter(|item| *item != AVAILABLE)
            .map(String::as_str)
            .collect::<Vec<_>>()
            .join("\n")
    }

    fn is_available(&self) -> bool {
        self.form.items.iter().any(|item| item == AVAILABLE)
    }
}

pub(super) async fn one(mut visit: Visit) -> Shown {
    let Some(app) = visit.directory.app(visit.field("key")).await? else {
        return visit.not_found("There is no such app.");
    };
    let urls = visit.field("urls").split_whitespace();
    let settings =
        urls.chain(visit.all("available").take(1).filter(|on| !on.is_empty()).map(|_| AVAILABLE));
    let edit =
        (visit.field("do") == "save").then(|| visit.edit(settings.map(Into::into).collect()));
    if visit.posted {
        let how = match visit.field("do") {
            _ if let Some(edit) = &edit => Ok(AppChange::Save(edit)),
            "rotate" => Ok(AppChange::Rotate(visit.all("version").next())),
            "replace" => Ok(AppChange::ReplaceNewSecret(visit.field("version"))),
            "retire" => Ok(AppChange::EndOverlap(visit.all("version").next())),
            "delete" if visit.field("sure").is_empty() => refuse(UNCONFIRMED),
            "delete" => Ok(AppChange::Delete),
            _ => refuse(UNKNOWN_BUTTON),
        };
        let deletes = matches!(how, Ok(AppChange::Delete));
        let outcome =
            async { visit.directory.change_app(visit.actor(), &app.key, how?).await }.await;
        if let Some(credentials) = visit.settle(outcome)? {
            return match credentials {
                Some(credentials) => {
                    // The secret must be shown even if other servers learn of it late.
                    let _ = visit.effects.catch_up().await;
                    visit.show(Secret { visit: &visit, credentials })
                }
                None if deletes => visit.saved("apps", &[]).await,
                None => visit.saved("app", &[("key", &app.key)]).await,
            };
        }
    }
    let form = visit.list_form(&app.settings(), edit);
    visit.show(AppPage {
        visit: &visit,
        overlapping: visit.engine.now() < app.old_until,
        app,
        form,
    })
}
