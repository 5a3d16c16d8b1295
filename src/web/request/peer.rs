//! Where a request came from and where it was sent, as far as trusted proxies tell.

use super::url::{is_authority, split_origin};
use http::{header::HOST, request::Parts};
use ipnet::IpNet;
use std::net::{IpAddr, SocketAddr};

/// A request extension that says the connection has TLS, for the `ssl` filter. An app that ends
/// TLS itself adds it outside the layer, with `axum::Extension(Tls)`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[expect(clippy::exhaustive_structs, reason = "a marker")]
pub struct Tls;

/// Addresses and CIDR blocks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Networks(Vec<IpNet>);

impl Networks {
    /// Adds those in `text`, separated by commas or spaces.
    pub(crate) fn add(&mut self, text: &str) -> Result<(), String> {
        for word in text.split([',', ' ', '\t']).filter(|word| !word.is_empty()) {
            let single = || word.parse().map(|address: IpAddr| address.to_canonical().into()).ok();
            let network = word.parse().ok().or_else(single);
            self.0.push(network.ok_or_else(|| {
                format!("`{word}` is not an address or a block such as `10.0.0.0/8`")
            })?);
        }
        Ok(())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&address))
    }
}

pub(crate) struct Peer<'a> {
    parts: &'a Parts,
    proxies: &'a Networks,
    direct: Option<IpAddr>,
}

impl<'a> Peer<'a> {
    pub(crate) fn of(parts: &'a Parts, proxies: &'a Networks) -> Self {
        let socket = || parts.extensions.get::<SocketAddr>();
        #[cfg(feature = "axum")]
        let socket = || {
            parts
                .extensions
                .get::<axum::extract::ConnectInfo<SocketAddr>>()
                .map(|info| &info.0)
                .or_else(socket)
        };
        Self { parts, proxies, direct: socket().map(|socket| socket.ip().to_canonical()) }
    }

    /// The items of a forwarding header, last first, if a trusted proxy sent it.
    fn forwarded(&self, name: &'static str) -> impl Iterator<Item = &'a str> + use<'a> {
        let trusted = self.direct.is_some_and(|direct| self.proxies.contains(direct));
        let values = trusted.then(|| self.parts.headers.get_all(name)).into_iter().flatten().rev();
        let items = values.flat_map(|value| value.as_bytes().rsplit(|b| *b == b','));
        items.map(|item| std::str::from_utf8(item).unwrap_or_default().trim())
    }

    /// The nearest address that is no trusted proxy. What stands before it, the client wrote.
    pub(crate) fn address(&self) -> Option<IpAddr> {
        let mut address = self.direct?;
        if self.proxies.is_empty() {
            return Some(address);
        }
        for hop in self.forwarded("x-forwarded-for") {
            let with_port = |_| hop.parse().map(|socket: SocketAddr| socket.ip());
            address = hop.parse().or_else(with_port).ok()?.to_canonical();
            if !self.proxies.contains(address) {
                break;
            }
        }
        Some(address)
    }

    pub(crate) fn is_secure(&self) -> bool {
        match self.forwarded("x-forwarded-proto").next() {
            Some(scheme) => is_tls_scheme(scheme),
            // An HTTP/1 client may write any scheme into its request line, but harms only itself.
            None => {
                self.parts.extensions.get::<Tls>().is_some()
                    || self.parts.uri.scheme_str() == Some("https")
            }
        }
    }

    /// The host, with its port if the client named one.
    pub(crate) fn authority(&self) -> Option<&'a str> {
        let in_uri = || self.parts.uri.authority().map(|authority| authority.as_str());
        let in_header = || self.parts.headers.get(HOST)?.to_str().ok();
        self.forwarded("x-forwarded-host")
            .next()
            .or_else(in_uri)
            .or_else(in_header)
            .filter(|text| is_authority(text))
    }

    pub(crate) fn host_and_port(&self) -> Option<(&'a str, u16)> {
        let authority = self.authority()?;
        let named =
            authority.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
        let (host, port) = named.unwrap_or((authority, if self.is_secure() { 443 } else { 80 }));
        Some((
            host,
            self.forwarded("x-forwarded-port")
                .next()
                .and_then(|port| port.parse().ok())
                .unwrap_or(port),
        ))
    }

    /// The origin that the client's address bar shows, by the word of any proxy, trusted or not.
    pub(crate) fn claimed_origin(&self) -> Option<String> {
        let claim =
            self.parts.headers.get("x-forwarded-proto").and_then(|value| value.to_str().ok());
        let secure =
            self.is_secure() || claim.is_some_and(|claim| claim.split(',').any(is_tls_scheme));
        Some(
            split_origin(&format!(
                "{}://{}",
                if secure { "https" } else { "http" },
                self.authority()?
            ))?
            .0,
        )
    }

    /// The origin that the client sent the request to.
    pub(crate) fn origin(&self) -> Option<String> {
        let scheme = if self.is_secure() { "https" } else { "http" };
        Some(split_origin(&format!("{scheme}://{}", self.authority()?))?.0)
    }
}

/// Some proxies name the scheme of a WebSocket's handshake as `wss`.
fn is_tls_scheme(scheme: &str) -> bool {
    ["https", "wss"].iter().any(|own| scheme.trim().eq_ignore_ascii_case(own))
}
