//! `/login/factor`: the built-in page on which users set up, renew and remove their second factor.

use super::{Check, FilterContext, PendingWork, Stop};
use crate::{
    login::{
        factor::{Enrolment, FactorStatus},
        require_login,
    },
    subject::Factors,
    support::{
        error::{Error, ErrorKind},
        task::BoxFuture,
    },
    web::{
        request::login_body::{self, BodyFormat, RequestBody},
        response::{
            plain::{alert, button_link, html_text, see_other},
            redirect::SafeRedirect,
            submit_once::page,
        },
    },
};
use bytes::Bytes;
use http::{Method, Response, StatusCode};

pub(crate) struct FactorPage {
    pub(crate) url: SafeRedirect,
}

/// One request for it.
struct Visit {
    factors: Factors,
    url: SafeRedirect,
    home: SafeRedirect,
}

impl Visit {
    async fn act(&self, action: &str, code: &str) -> Result<Response<Bytes>, Error> {
        match action {
            "confirm" => match self.factors.confirm_enrolment(code).await {
                Err(error) if error.kind() == ErrorKind::BadRequest => {
                    Ok(self.enrolment(&self.factors.begin_enrolment().await?, Some(&error)))
                }
                Err(error) if error.kind() == ErrorKind::Forbidden => {
                    self.show(&alert(&error.to_string())).await
                }
                outcome => outcome.map(|()| {
                    self.page(
                        StatusCode::OK,
                        "Your second factor is set up",
                        "<p>You now log in with a code. Your other devices are logged out.</p>",
                    )
                }),
            },
            "replace" => Ok(self.enrolment(&self.factors.begin_enrolment().await?, None)),
            "codes" => {
                let codes = recovery_codes(&self.factors.new_recovery_codes().await?);
                Ok(self.page(
                    StatusCode::OK,
                    "Your new recovery codes",
                    &(codes + "<p>All earlier ones no longer work.</p>"),
                ))
            }
            "remove" => {
                self.factors.remove().await?;
                Ok(self.page(
                    StatusCode::OK,
                    "Your second factor is removed",
                    "<p>You now log in without a code. Your other devices are logged out.</p>",
                ))
            }
            _ => Ok(see_other(&self.url)),
        }
    }

    /// `notice` is HTML.
    async fn show(&self, notice: &str) -> Result<Response<Bytes>, Error> {
        let content = match self.factors.status().await? {
            FactorStatus::None => {
                return Ok(self.enrolment(&self.factors.begin_enrolment().await?, None));
            }
            FactorStatus::Fixed => {
                "<p>This site's administrators have set it, so it cannot be changed here.</p>"
                    .into()
            }
            FactorStatus::Enrolled { recovery_codes } => {
                self.factors.check_can_change().await?;
                let buttons = [
                    ("codes", "Make new recovery codes"),
                    ("replace", "Move to another app or phone"),
                    ("remove", "Remove the second factor"),
                ];
                let buttons = buttons.map(|(action, text)| format!("<button class=\"button\" name=\"do\" value=\"{action}\">{text}</button>")).concat();
                format!(
                    "<p>You log in with a code from your authenticator app. Recovery codes left: {recovery_codes}.</p>{}",
                    self.form(&buttons)
                )
            }
        };
        Ok(self.page(StatusCode::OK, "Your second factor", &format!("{notice}{content}")))
    }

    fn enrolment(&self, new: &Enrolment, refusal: Option<&Error>) -> Response<Bytes> {
        let fields = "<label>The code that the app shows <input name=\"code\" inputmode=\"numeric\" autocomplete=\"one-time-code\" required></label>\n\
                      <button name=\"do\" value=\"confirm\">Turn it on</button>";
        let content = format!(
            "{}<p>Scan this with an authenticator app, or <a href=\"{}\">open it on this device</a>.</p>\n{}\n<p>Or type in this key: <code id=\"key\">{}</code></p>\n{}<p>The new key and codes take the place of any that you had before.</p>\n{}",
            refusal.map(|error| alert(&error.to_string())).unwrap_or_default(),
            html_text(new.uri()),
            new.qr_svg(),
            new.key(),
            recovery_codes(new.recovery_codes()),
            self.form(fields),
        );
        self.page(
            refusal.map_or(StatusCode::OK, |_| StatusCode::UNPROCESSABLE_ENTITY),
            "Set up a second factor",
            &content,
        )
    }

    fn form(&self, fields: &str) -> String {
        format!(
            "<form method=\"post\" action=\"{}\">\n{fields}\n</form>",
            html_text(self.url.as_str())
        )
    }

    fn page(&self, status: StatusCode, title: &str, content: &str) -> Response<Bytes> {
        page(
            status,
            title,
            &format!("{content}\n{}", button_link(self.home.as_str(), "Go to the start page")),
        )
    }
}

fn recovery_codes(codes: &[String]) -> String {
    let items: String = codes.iter().map(|code| format!("<li><code>{code}</code>")).collect();
    let text = "Save these recovery codes now. If you lose your phone, each logs you in once. They are not shown again.";
    format!("<p>{text}</p>\n<ul>{items}</ul>\n")
}

impl Check for FactorPage {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        context
            .with_user(|user| require_login(context.exchange.context.engine(), user, None))??;
        Err(Stop::Wait(PendingWork::Action("serves the page of the second factor")))
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        body: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            let [url, home] = [&self.url, &context.entry.success_url]
                .map(|url| context.responder().carry_id(url.clone()));
            let visit = Visit { factors: Factors(context.exchange.context.clone()), url, home };
            if context.parts.method != Method::POST {
                return Err(visit.show("").await?.into());
            }
            context.caller().require_same_site()?;
            let fields = BodyFormat::Form
                .fields(&login_body::read(&context.parts.headers, body).await?, String::new)?;
            let [action, code] = ["do", "code"].map(|name| fields.get(name).unwrap_or_default());
            Err(visit
                .act(if action.is_empty() && !code.is_empty() { "confirm" } else { action }, code)
                .await?
                .into())
        })
    }
}
