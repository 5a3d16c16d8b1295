//! Where a browser goes after a logout, so that the provider does not log it straight back in.

use super::{Client, client::with_parameters, pending, tokens::Tokens};
use crate::{
    login::ActiveSession,
    web::{
        filters::FilterContext,
        request::ClientKind,
        response::{
            plain::{button_link, html_text, page},
            redirect::SafeRedirect,
        },
    },
};
use bytes::Bytes;
use http::{Response, StatusCode, header};

pub(super) async fn answer(
    client: &Client,
    context: &FilterContext<'_>,
    session: Option<&ActiveSession>,
) -> Response<Bytes> {
    let after = &context.entry.after_logout;
    let mut response = match at_the_provider(client, context, session).await {
        Some(url) => context.responder().send_on(&url),
        None if context.rules.is_open(after)
            || context.exchange.request.hints.kind == ClientKind::Htmx =>
        {
            context.responder().send_on(after)
        }
        None => {
            let text = format!(
                "<p>You are logged out here. You may still be logged in at {}.</p>",
                html_text(&client.settings.label)
            );
            page(
                StatusCode::OK,
                "Logged out",
                &(text + &button_link(context.entry.login_url.as_str(), "Log in again")),
            )
        }
    };
    pending::forget_rounds(context)
        .map(|cookie| response.headers_mut().append(header::SET_COOKIE, cookie));
    response
}

/// `None` if the provider has no such page, or cannot be asked for it just now.
async fn at_the_provider(
    client: &Client,
    context: &FilterContext<'_>,
    session: Option<&ActiveSession>,
) -> Option<SafeRedirect> {
    let endpoint = client.endpoints(context.caller().engine().now()).await.ok()?.logout?;
    let (back, hint) = (
        context.entry.after_logout.clone().on(&client.origin),
        session.and_then(Tokens::in_session).and_then(|tokens| tokens.id),
    );
    let plain = [
        ("client_id", client.settings.client_id.as_str()),
        ("post_logout_redirect_uri", back.as_str()),
    ];
    let with_hint = hint.and_then(|hint| {
        with_parameters(&endpoint, &[&plain[..], &[("id_token_hint", &hint)]].concat())
    });
    with_hint.or_else(|| with_parameters(&endpoint, &plain))
}
