//! `/login/code`: takes the code that a half-done login waits for, and serves its page.

use super::{
    Check, FilterContext, PendingWork, Stop,
    authc::{redirect_answer, return_target, take_body, token_answer},
};
use crate::{
    login::LoginLifetime,
    realm::{Login, LoginError, LoginFailure},
    support::task::BoxFuture,
    web::{
        request::login_body::{BodyFormat, RequestBody},
        response::{
            LoginForm,
            plain::{alert, button_link, html_text, see_other},
            redirect::SafeRedirect,
            submit_once::page,
        },
    },
};
use bytes::Bytes;
use http::{Method, Response, StatusCode};
use std::sync::Arc;

pub(crate) struct CodePage {
    pub(crate) url: SafeRedirect,
    /// Whether the app has the page.
    pub(crate) is_apps: bool,
}

impl CodePage {
    async fn take_code(
        &self,
        context: &mut FilterContext<'_>,
        body: &mut dyn RequestBody,
    ) -> Result<(), Stop> {
        let (format, bytes) = take_body(context, body).await?;
        let fields = format
            .fields(&bytes, || "a code is sent as an object with the string \"code\"".into())?;
        let target = match format {
            BodyFormat::Form => Some(return_target(context, |name| fields.get(name)).await?),
            BodyFormat::Json => None,
        };
        let login = Arc::new(Login::with_code(fields.get("code").unwrap_or_default()));
        match (context.exchange.context.login(login, LoginLifetime::Session).await, target) {
            (Ok(_), None) => Err(token_answer(context).into()),
            (Ok(_), Some(target)) => Err(redirect_answer(context, target).into()),
            (Err(error), Some(target)) if error.failure() == LoginFailure::NoPendingLogin => {
                Err(start_over(context, target).into())
            }
            (Err(error), Some(_)) if error.failure() != LoginFailure::Aborted => {
                self.show(context, Some(error))
            }
            (Err(error), _) => Err(Stop::Deny(error.into())),
        }
    }

    fn show(
        &self,
        context: &mut FilterContext<'_>,
        failed: Option<LoginError>,
    ) -> Result<(), Stop> {
        let mut form = LoginForm::new(&context.exchange.request, &self.url, None);
        form.action = context.responder().carry_id(form.action);
        if let Some(error) = failed {
            let again = form.action.with_query("error", error.failure().code());
            context.exchange.extras_mut().failed_login = Some((error.clone(), again));
            form.error = Some(error);
        }
        context.exchange.extras_mut().private = true;
        if !self.is_apps {
            return Err(render(&form, &context.entry.login_url).into());
        }
        context.parts.extensions.insert(form);
        Ok(())
    }
}

/// Someone who is logged in has come back to this page, or has sent its form twice.
fn start_over(context: &FilterContext<'_>, target: SafeRedirect) -> Response<Bytes> {
    if context.caller().user().is_some() {
        return redirect_answer(context, target);
    }
    let url = context.entry.login_url.with_query("error", LoginFailure::NoPendingLogin.code());
    if context.parts.method == Method::POST {
        context.responder().send_on(&url)
    } else {
        see_other(&url)
    }
}

fn render(form: &LoginForm, login_url: &SafeRedirect) -> Response<Bytes> {
    let mut content = form.error().map(|error| alert(&error.to_string())).unwrap_or_default();
    if form.error().is_none_or(|error| error.failure() == LoginFailure::WrongCode) {
        content += &format!(
            "<form method=\"post\" action=\"{}\">\n<label>The code from your authenticator app, or a recovery code \
             <input name=\"code\" autocomplete=\"one-time-code\" autocapitalize=\"none\" spellcheck=\"false\" required autofocus></label>\n\
             <button>Log in</button>\n</form>",
            html_text(form.action())
        );
    }
    page(
        StatusCode::OK,
        "Enter your code",
        &(content + &button_link(login_url.as_str(), "Start again")),
    )
}

impl Check for CodePage {
    fn decide(&self, _: &mut FilterContext<'_>) -> Result<(), Stop> {
        Err(Stop::Wait(PendingWork::Action("asks for the code of a second factor")))
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        body: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            if context.parts.method == Method::POST {
                return self.take_code(context, body).await;
            }
            context.exchange.context.resolve().await?;
            if context.exchange.context.owes_code().await? {
                return self.show(context, None);
            }
            Err(start_over(context, return_target(context, |_| None).await?).into())
        })
    }
}
