//! The step after the last filter of every rule. At the login URL it hands the app its
//! [`LoginForm`], or serves the built-in page.

use super::{Check, FilterContext, Stop, authc::FormLogin};
use crate::{
    support::{secret, task::BoxFuture},
    web::{
        request::login_body::RequestBody,
        response::{LoginForm, saved_request::ReturnTargets},
    },
};
use http::Method;

pub(crate) struct LoginPage {
    /// That of `authc`.
    pub(crate) form: FormLogin,
    /// Whether the app has asked for the built-in page.
    pub(crate) built_in: bool,
}

impl Check for LoginPage {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        let (entry, fields) = match context.answering {
            Some(step) if context.is_at_login_of(&step.entry) => {
                (&*step.entry, &step.check.form_login().unwrap_or(&self.form).fields)
            }
            _ if context.is_at_login() => (context.entry, &self.form.fields),
            _ => return Ok(()),
        };
        let mut form =
            context.parts.extensions.get::<LoginForm>().cloned().unwrap_or_else(|| {
                LoginForm::new(&context.exchange.request, &entry.login_url, None)
            });
        let wanted = ReturnTargets::of(
            |_| None,
            context.exchange.request.uri.query(),
            &context.parts.headers,
        );
        form.way_back = super::authc::first_safe(context, entry, &wanted);
        if context.caller().presented.has_url_id() {
            // The id goes into the action only once the session has been found.
            context.with_user(|_| ())?;
            form.action = context.responder().carry_id(form.action);
            form.posts_to_itself = false;
        }
        // Under a session limit, a second click on "Log in" must not count as a second device.
        let caller = context.caller();
        if caller.presented.browser.is_none() && caller.engine().policy.session_limit.is_some() {
            context.exchange.extras_mut().browser_name = Some(secret::token()?);
        }
        let method = &context.parts.method;
        if self.built_in && matches!(*method, Method::GET | Method::HEAD | Method::POST) {
            FormLogin::wait_if_posted(context)?;
            let page = Box::new(form.render(fields, context.request_settings));
            if context.exchange.request.hints.wants_html || method == Method::POST {
                return Err(Stop::Answer(page));
            }
            // A program may be after something that the app itself serves at this URL.
            context.exchange.extras_mut().fallback_page = Some(page);
        }
        context.parts.extensions.insert(form);
        Ok(())
    }

    fn work<'a>(
        &'a self,
        context: &'a mut FilterContext<'_>,
        body: &'a mut dyn RequestBody,
    ) -> BoxFuture<'a, Result<(), Stop>> {
        Box::pin(async {
            self.form.log_in(context, body).await?;
            self.decide(context)
        })
    }
}
