//! One connection to one server, and what its answers mean.

use super::{dn::Dn, entry::Entry};
use crate::support::task::Background;
use ldap3::{
    Ldap, LdapConnAsync, LdapConnSettings, LdapError, LdapResult, Scope, SearchOptions, StdStream,
    adapters::{Adapter, EntriesOnly, PagedResults},
    asn1::parse_tag,
    controls::RawControl,
    exop::WhoAmI,
};
use std::{fmt, sync::Arc};

pub(super) const ANY_ENTRY: &str = "(objectClass=*)";

/// No search for one user or their groups may bring more.
const MOST_ENTRIES: usize = 10_000;
const PAGE: i32 = 500;
/// A server that has this control says why a password will not do.
const PASSWORD_POLICY: &str = "1.3.6.1.4.1.42.2.27.8.5.1";

/// The result codes of RFC 4511 that matter here.
pub(super) mod code {
    pub(crate) const SUCCESS: u32 = 0;
    pub(crate) const OPERATIONS_ERROR: u32 = 1;
    pub(crate) const SIZE_LIMIT: u32 = 4;
    pub(crate) const STRONGER_AUTHENTICATION: u32 = 8;
    pub(crate) const REFERRAL: u32 = 10;
    pub(crate) const CONFIDENTIALITY: u32 = 13;
    pub(crate) const CONSTRAINT_VIOLATION: u32 = 19;
    pub(crate) const NO_SUCH_OBJECT: u32 = 32;
    pub(crate) const INVALID_DN: u32 = 34;
    pub(crate) const INAPPROPRIATE_AUTHENTICATION: u32 = 48;
    pub(crate) const INVALID_CREDENTIALS: u32 = 49;
    pub(crate) const NO_ACCESS: u32 = 50;
    pub(crate) const UNWILLING: u32 = 53;
}

#[derive(Clone, Debug, thiserror::Error)]
pub(super) enum Failure {
    /// The server cannot serve.
    #[error("{0}")]
    Down(String),
    /// The server answers, but does not show what was asked for.
    #[error("{0}")]
    Hidden(String),
}

/// A server's URL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address {
    pub(crate) has_tls: bool,
    host: String,
    port: Option<u16>,
}

/// Clones share the connection, which closes with the last of them.
#[derive(Clone)]
pub(super) struct Connection {
    ldap: Ldap,
    _driver: Arc<Background>,
}

impl Address {
    pub(crate) fn parse(url: &str) -> Result<Self, String> {
        let wrong = |why: &str| {
            format!("a server's URL {why}; write one such as `ldaps://ldap.example.com:636`")
        };
        let (scheme, rest) = url.split_once("://").ok_or_else(|| wrong("has no scheme"))?;
        let has_tls = match scheme.to_ascii_lowercase().as_str() {
            "ldap" => false,
            "ldaps" => true,
            _ => return Err(wrong("starts with `ldap://` or `ldaps://`")),
        };
        let rest = rest.trim_end_matches('/');
        if rest.contains(['/', '?', '@']) {
            return Err(wrong("takes no DN and no user, which have settings of their own"));
        }
        let authority =
            rest.parse::<http::uri::Authority>().ok().filter(|own| !own.host().is_empty());
        let authority = authority.ok_or_else(|| wrong("has no host"))?;
        let (host, port) = (authority.host().to_owned(), authority.port_u16());
        if port.is_none() && host != rest {
            return Err(wrong("has a port that is no number up to 65535"));
        }
        Ok(Self { has_tls, host, port })
    }

    fn bare_host(&self) -> &str {
        self.host.trim_matches(['[', ']'])
    }

    fn port(&self) -> u16 {
        self.port.unwrap_or(if self.has_tls { 636 } else { 389 })
    }

    pub(super) fn is_loopback(&self) -> bool {
        self.host.eq_ignore_ascii_case("localhost")
            || self.bare_host().parse::<std::net::IpAddr>().is_ok_and(|ip| ip.is_loopback())
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ldap{}://{}:{}", if self.has_tls { "s" } else { "" }, self.host, self.port())
    }
}

impl Connection {
    pub(super) async fn open(
        address: &Address,
        settings: LdapConnSettings,
    ) -> Result<Self, Failure> {
        let connect = async {
            let stream =
                tokio::net::TcpStream::connect((address.bare_host(), address.port())).await?;
            stream.set_nodelay(true)?;
            let settings = settings.set_std_stream(StdStream::Tcp(stream.into_std()?));
            LdapConnAsync::with_settings(settings, &address.to_string()).await
        };
        let (driver, ldap) = connect.await?;
        // Its error reaches whoever has asked something.
        let driver = Background::spawn(async { _ = driver.drive().await });
        Ok(Self { ldap, _driver: Arc::new(driver) })
    }

    pub(super) fn is_closed(&self) -> bool {
        self.ldap.clone().is_closed()
    }

    pub(super) async fn bind(&self, name: &str, password: &str) -> Result<LdapResult, Failure> {
        let control = RawControl { ctype: PASSWORD_POLICY.into(), crit: false, val: None };
        Ok(self.ldap.clone().with_controls(control).simple_bind(name, password).await?)
    }

    /// The DN of whoever has bound, if the server tells it.
    pub(super) async fn who_am_i(&self) -> Result<Option<String>, Failure> {
        let answer = self
            .ldap
            .clone()
            .extended(WhoAmI)
            .await?
            .0
            .val
            .and_then(|id| String::from_utf8(id).ok());
        Ok(answer.and_then(|id| {
            Some(id.strip_prefix("dn:").filter(|dn| Dn::parse(dn).is_some())?.to_owned())
        }))
    }

    /// Referrals are left out, since following one would show our password to another server.
    pub(super) async fn search(
        &self,
        base: &str,
        scope: Scope,
        filter: &str,
        attributes: &[String],
    ) -> Result<Vec<Entry>, Failure> {
        let (entries, result) = self.run(base, scope, filter, attributes).await?;
        if result.rc == code::SUCCESS { Ok(entries) } else { Err(refusal(base, &result)) }
    }

    /// The entry of this name, if it is there and matches.
    pub(super) async fn read(
        &self,
        dn: &str,
        filter: &str,
        attributes: &[String],
    ) -> Result<Option<Entry>, Failure> {
        let (mut entries, result) = self.run(dn, Scope::Base, filter, attributes).await?;
        match result.rc {
            code::SUCCESS => Ok(entries.pop()),
            code::INVALID_DN => Ok(None),
            code::NO_SUCH_OBJECT if !result.matched.is_empty() => Ok(None),
            // An empty server, or one that hides everything, must not pass for one that has deleted the user.
            code::NO_SUCH_OBJECT => {
                let parent = Dn::parse(dn).map(|dn| dn.parent()).unwrap_or_default();
                self.search(&parent, Scope::Base, ANY_ENTRY, &[]).await.map(|_| None)
            }
            _ => Err(refusal(dn, &result)),
        }
    }

    /// Whether any entry under `base` matches.
    pub(super) async fn has_any(&self, base: &str, filter: &str) -> Result<bool, Failure> {
        let mut ldap = self.ldap.clone();
        let found = ldap
            .with_search_options(SearchOptions::new().sizelimit(1))
            .search(base, Scope::Subtree, filter, ["1.1"])
            .await?;
        if matches!(found.1.rc, code::SUCCESS | code::SIZE_LIMIT) {
            Ok(!found.0.is_empty())
        } else {
            Err(refusal(base, &found.1))
        }
    }

    /// A value of the entry that describes the server itself.
    pub(super) async fn root_value(&self, attribute: &str) -> Result<Option<String>, Failure> {
        let root = self.search("", Scope::Base, ANY_ENTRY, &[attribute.into()]).await?;
        Ok(root.first().and_then(|root| root.text(attribute)).map(Into::into))
    }

    async fn run(
        &self,
        base: &str,
        scope: Scope,
        filter: &str,
        attributes: &[String],
    ) -> Result<(Vec<Entry>, LdapResult), Failure> {
        // An empty list would ask for all of them.
        let attributes =
            if attributes.is_empty() { vec!["1.1".to_owned()] } else { attributes.into() };
        let mut adapters: Vec<Box<dyn Adapter<'static, String, Vec<String>>>> =
            vec![Box::new(EntriesOnly::new())];
        if scope != Scope::Base {
            adapters.push(Box::new(PagedResults::new(PAGE)));
        }
        let mut stream = self
            .ldap
            .clone()
            .streaming_search_with(adapters, base, scope, filter, attributes)
            .await?;
        let mut entries = Vec::new();
        while let Some(message) = stream.next().await? {
            if entries.len() == MOST_ENTRIES {
                return Err(Failure::Down(format!(
                    "a search under `{base}` finds more than {MOST_ENTRIES} entries; narrow its filter"
                )));
            }
            entries.push(
                Entry::read(message.0)
                    .ok_or_else(|| Failure::Down("it has sent a malformed entry".into()))?,
            );
        }
        Ok((entries, stream.finish().await))
    }
}

fn refusal(base: &str, result: &LdapResult) -> Failure {
    let said = said(result);
    match result.rc {
        code::NO_SUCH_OBJECT | code::REFERRAL | code::INVALID_DN => Failure::Hidden(format!(
            "`{base}` is not there, or may not be read ({said}); check its spelling and the system account"
        )),
        code::OPERATIONS_ERROR
        | code::INAPPROPRIATE_AUTHENTICATION
        | code::NO_ACCESS
        | code::UNWILLING => Failure::Hidden(format!(
            "`{base}` may not be searched ({said}); set a system account that may"
        )),
        code::SIZE_LIMIT => Failure::Down(format!(
            "a search under `{base}` finds more entries than the server gives ({said}); narrow it, or raise the system account's size limit"
        )),
        _ => Failure::Down(format!("a search under `{base}` fails ({said})")),
    }
}

/// Whether a password policy says that the password is right, and has expired or been reset.
pub(super) fn must_change_password(result: &LdapResult) -> bool {
    const ERROR: u64 = 1;
    const EXPIRED_OR_RESET: [[u8; 1]; 2] = [[0], [2]];
    let error = || {
        let control = result.ctrls.iter().find(|control| control.1.ctype == PASSWORD_POLICY)?;
        let (_, answer) = parse_tag(control.1.val.as_deref()?).ok()?;
        answer.expect_constructed()?.into_iter().find(|part| part.id == ERROR)?.expect_primitive()
    };
    error().is_some_and(|error| EXPIRED_OR_RESET.iter().any(|own| error == own))
}

/// A result in words, with the fix where there is a usual one.
pub(super) fn said(result: &LdapResult) -> String {
    let text = crate::support::text::shorten(result.text.trim_end_matches('\0').trim(), 200);
    let wants_tls = matches!(result.rc, code::STRONGER_AUTHENTICATION | code::CONFIDENTIALITY);
    let fix = if wants_tls { "; it wants TLS, so use `ldaps://` or StartTLS" } else { "" };
    format!("result code {}{}{text}{fix}", result.rc, if text.is_empty() { "" } else { ": " })
}

impl From<LdapError> for Failure {
    fn from(error: LdapError) -> Self {
        let text = error.to_string();
        Self::Down(match error {
            LdapError::LdapResult { result } => format!("it refuses StartTLS ({})", said(&result)),
            LdapError::ResultRecv { .. } | LdapError::OpSend { .. } | LdapError::EndOfStream => {
                "it has closed the connection; if it always does, check that the URL's scheme fits its port".into()
            }
            _ if text.contains("handshake eof") || text.contains("corrupt message") || text.contains("reset by peer") => text + "; if it always does that, check that the URL's scheme fits its port",
            _ if text.contains("UnknownIssuer") || text.contains("BadSignature") => {
                text + "; give the realm the certificate of the server's CA, with `ca_certificates` or `caFile`"
            }
            _ if text.contains("certificate") => {
                text + "; the server needs a certificate that is no CA's own, and has the URL's host as an alternative name"
            }
            _ => text,
        })
    }
}
