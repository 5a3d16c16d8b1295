//! `port[n]` and `ssl[n]`: redirect to that port, and `ssl` also to TLS.

use super::{Check, FilterClass, FilterContext, FilterProperty, FilterSetup, Stop};
use crate::{
    support::{
        error::{Error, ErrorKind},
        properties::Properties,
        text::shorten,
    },
    web::{
        request::{Peer, url::split_origin},
        response::{plain::empty, redirect::LONGEST_TARGET},
    },
};
use http::{HeaderValue, StatusCode, header};
use std::num::NonZeroU16;

pub(super) static PORT: FilterClass = FilterClass {
    name: Some("port"),
    shiro_class: Some("web.filter.authz.PortFilter"),
    properties: &[("unauthorizedUrl", FilterProperty::Read), ("port", FilterProperty::Read)],
    compile: |setup| Ok(Box::new(Port { number: port_of(setup, 80)?, tls: false, hsts: None })),
    ..FilterClass::PLAIN
};

pub(super) static SSL: FilterClass = FilterClass {
    name: Some("ssl"),
    shiro_class: Some("web.filter.authz.SslFilter"),
    properties: &[
        ("unauthorizedUrl", FilterProperty::Read),
        ("port", FilterProperty::Read),
        ("hsts", FilterProperty::Object(&["enabled", "maxAge", "includeSubDomains"])),
    ],
    compile: |setup| {
        let hsts = hsts_of(setup);
        Ok(Box::new(Port { number: port_of(setup, 443)?, tls: true, hsts }))
    },
    ..FilterClass::PLAIN
};

struct Port {
    number: u16,
    tls: bool,
    /// The value of `Strict-Transport-Security`.
    hsts: Option<HeaderValue>,
}

fn port_of(setup: &mut FilterSetup<'_>, default: u16) -> Result<u16, String> {
    let property = setup.properties.number::<NonZeroU16>("port", setup.report);
    let port = match &setup.take_args()[..] {
        [] => Some(property.map_or(default, |(port, _)| port.get())),
        [port] => port.parse().ok().map(NonZeroU16::get),
        _ => None,
    };
    Ok(port.ok_or("give one port, from 1 to 65535")?)
}

fn hsts_of(setup: &mut FilterSetup<'_>) -> Option<HeaderValue> {
    let max_age = setup.properties.number::<u64>("hsts.maxAge", setup.report);
    let max_age = max_age.map_or(31_536_000, |(seconds, _)| seconds);
    let subdomains = if setup.flag("hsts.includeSubDomains") { "; includeSubDomains" } else { "" };
    setup.flag("hsts.enabled").then(|| format!("max-age={max_age}{subdomains}").parse().ok())?
}

impl Check for Port {
    fn decide(&self, context: &mut FilterContext<'_>) -> Result<(), Stop> {
        let (peer, number) =
            (Peer::of(context.parts, &context.request_settings.proxies), self.number);
        let (host, present) = peer.host_and_port().ok_or_else(|| {
            Error::new(ErrorKind::BadRequest, "the `Host` header is missing or malformed")
        })?;
        if present == number && (!self.tls || peer.is_secure()) {
            if let Some(hsts) = &self.hsts {
                context.exchange.extras_mut().hsts = Some(hsts.clone());
            }
            return Ok(());
        }
        let secure = number != 80 && (number == 443 || self.tls || peer.is_secure());
        let scheme = if secure { "https" } else { "http" };
        let port = if matches!(number, 80 | 443) { String::new() } else { format!(":{number}") };
        let (base, rest) = (&context.response_settings.base_path, &context.exchange.request.uri);
        let origin = format!("{scheme}://{host}{port}");
        if split_origin(&origin).map(|(origin, _)| origin) == peer.claimed_origin() {
            let reason = format!(
                "this path needs {origin}, and a redirect there would lead back to this request; name \
                 the proxy in `Builder::trusted_proxy`, and have it send the `X-Forwarded-Proto` and \
                 `X-Forwarded-Port` that browsers use"
            );
            return Err(Error::new(ErrorKind::BadRequest, reason).into());
        }
        let location = format!("{origin}{base}{}", rest.as_str());
        if location.len() > LONGEST_TARGET {
            let reason =
                format!("this URL is too long to redirect; open it at {}", shorten(&origin, 300));
            return Err(Error::too_large(StatusCode::URI_TOO_LONG, reason).into());
        }
        let status = if context.parts.method.is_safe() {
            StatusCode::FOUND
        } else {
            StatusCode::TEMPORARY_REDIRECT
        };
        let mut response = empty(status);
        response
            .headers_mut()
            .extend(location.parse().map(|location: HeaderValue| (header::LOCATION, location)));
        Err(response.into())
    }
}
