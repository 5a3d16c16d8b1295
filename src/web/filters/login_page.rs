//! The step after the last filter of every rule. At the login URL it hands the app its
//! [`LoginForm`], or serves the built-in page.

use super::{Check, FilterContext, LoginProvider, Stop, authc::FormLogin};
use crate::{
    support::{secret, task::BoxFuture},
    web::{
        request::login_body::RequestBody,
        response::{LoginForm, plain::see_other, saved_request::ReturnTargets},
    },
};
use http::Method;
use std::sync::Arc;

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
        let link = |(provider, start): &(Arc<dyn LoginProvider>, _)| {
            form.link_to(provider.name(), provider.label(), start)
        };
        form.providers = context.rules.providers().iter().map(link).collect();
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
        // With a provider, an app need not have a login page at all.
        if (self.built_in || !form.providers.is_empty())
            && matches!(*method, Method::GET | Method::HEAD | Method::POST)
        {
            if self.built_in {
                FormLogin::wait_if_posted(context)?;
            }
            let shows_form = context.rules.takes_passwords() || form.providers.is_empty();
            let page = Box::new(match &form.providers[..] {
                [only] if context.rules.only_way_in().is_some() => see_other(&only.url),
                _ => form.render(shows_form.then_some(fields), context.request_settings),
            });
            if self.built_in
                && (context.exchange.request.hints.wants_html
                    || method == Method::POST
                    || !shows_form)
            {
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
