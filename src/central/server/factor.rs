//! The second factor: the page that asks for a code, and each user's page for their own.

use super::{
    data::Directory,
    page::{Refusal, Shown, Visit},
};
use crate::{
    ErrorKind, LoginFailure, LoginForm,
    config::Config,
    login::factor::{Enrolment, FactorStatus},
    subject::Factors,
    support::diagnostic::{Origin, Report},
};
use askama::Template;
use axum::response::{IntoResponse, Redirect, Response};
use http::StatusCode;
use std::sync::Arc;

/// Puts the server's own pages and table in the place of whatever the settings have.
pub(super) fn adopt(
    config: &mut Config,
    directory: &Directory,
    (base, has_factors): (&str, bool),
    report: &mut Report,
) {
    let settings = config.web.second_factor.as_mut();
    let (has_key, guards_console) = settings.as_ref().map_or((false, false), |own| {
        (own.key_count() > 0, own.guards_console && own.fixed.is_empty())
    });
    let fix =
        "in the file of `--config`, declare `mfa = keep.SecondFactor` and set `mfa.encryptionKey`";
    if has_factors && !has_key {
        report
            .error(
                &Origin::default(),
                "users have second factors, and without their key they would not be asked for them",
            )
            .with_help(fix);
    } else if guards_console && !has_key {
        report
            .error(
                &Origin::default(),
                "administrators need a second factor, and nobody could set one up",
            )
            .with_help(fix);
    }
    if let Some(settings) = settings {
        settings.keyless_table = None;
        settings.store = has_key.then(|| Arc::new(directory.factors()) as _);
        (settings.has_own_code_page, settings.own_settings_page) =
            (true, Some(format!("{base}/account/factor")));
    }
}

#[derive(Template)]
#[template(path = "code.html")]
struct CodePage<'a> {
    visit: &'a Visit,
    form: LoginForm,
    still_waits: bool,
}

pub(super) async fn ask_for_code(form: Result<LoginForm, crate::Error>, visit: Visit) -> Shown {
    let Ok(form) = form else { return visit.not_found("This server asks for no codes.") };
    let still_waits = form.error().is_none_or(|error| error.failure() == LoginFailure::WrongCode);
    visit.show(CodePage { visit: &visit, form, still_waits })
}

enum View {
    Enrolment(Enrolment),
    RecoveryCodes(Vec<String>),
    Enrolled(usize),
    Fixed,
    NotOffered,
}

#[derive(Template)]
#[template(path = "factor.html")]
struct FactorPage<'a> {
    visit: &'a Visit,
    view: View,
}

pub(super) async fn manage(mut visit: Visit) -> Shown {
    let factors = Factors::of(&visit.subject);
    let view = match (if visit.posted { visit.field("do") } else { "" }, factors.status().await?) {
        (_, FactorStatus::Fixed) => View::Fixed,
        _ if !visit.offers_factors() => View::NotOffered,
        ("confirm", _) => match factors.confirm_enrolment(visit.field("code")).await {
            Err(error) if error.kind() == ErrorKind::BadRequest => {
                visit.refusal = Some(Refusal {
                    status: StatusCode::UNPROCESSABLE_ENTITY,
                    text: error.to_string(),
                });
                View::Enrolment(factors.begin_enrolment().await?)
            }
            Err(error) if error.kind() == ErrorKind::Forbidden => {
                return Ok(Redirect::to(&format!("{}/account", visit.base)).into_response());
            }
            outcome => return outcome.map(|()| done(&visit, "factor-on")),
        },
        ("codes", FactorStatus::Enrolled { .. }) => {
            View::RecoveryCodes(factors.new_recovery_codes().await?)
        }
        ("remove", FactorStatus::Enrolled { .. }) => {
            return factors.remove().await.map(|()| done(&visit, "factor-off"));
        }
        ("replace", _) | (_, FactorStatus::None) => {
            View::Enrolment(factors.begin_enrolment().await?)
        }
        (_, FactorStatus::Enrolled { recovery_codes }) => {
            factors.check_can_change().await.map(|()| View::Enrolled(recovery_codes))?
        }
    };
    visit.show(FactorPage { visit: &visit, view })
}

/// The session has a new id now, and so needs a new pass.
fn done(visit: &Visit, what: &str) -> Response {
    visit.with_pass(Redirect::to(&format!("{}/account?saved={what}", visit.base)).into_response())
}
