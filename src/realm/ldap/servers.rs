//! A directory's servers: which one is asked, and the connections that are kept to it.

use super::{
    active_directory::reason_in,
    connection::{Address, Connection, Failure, code, said},
};
use crate::{
    realm::{LoginError, LoginFailure},
    support::{log, task::Background, tls},
};
use futures_util::{StreamExt, stream::FuturesUnordered};
use ldap3::{LdapConnSettings, LdapResult};
use parking_lot::Mutex;
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout},
};
use zeroize::Zeroizing;

/// After this long without an answer, the next server is asked as well.
const PATIENCE: Duration = Duration::from_millis(400);
const SUSPICIOUS: Duration = Duration::from_secs(1);
/// How long nobody's request waits for a server: at a check, and in the background.
pub(super) const LONGEST_PROBE: Duration = Duration::from_secs(5);
/// How often the first server is tried again while another stands in for it.
const RETRY_FIRST: Duration = Duration::from_secs(10);
/// Firewalls forget an idle connection without a word, so an old one is not used.
const LONGEST_IDLE: Duration = Duration::from_secs(120);
const PARALLEL_SEARCHES: usize = 8;
const PARALLEL_BINDS: usize = 64;

/// How the servers are reached, as code or a file has set it.
#[derive(Clone, Default)]
pub(crate) struct ServerSettings {
    /// Between spaces.
    pub(crate) urls: String,
    pub(crate) protection: Protection,
    /// In PEM. They take the place of the system's.
    pub(crate) authorities: Option<Vec<u8>>,
    pub(crate) system_account: Option<(String, Zeroizing<String>)>,
}

/// What an `ldap://` URL means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Protection {
    /// Plain text, which is refused for all but loopback.
    #[default]
    LoopbackOnly,
    PlainText,
    StartTls,
    /// The same as `ldaps://`.
    Tls,
}

pub(super) struct Servers {
    pub(super) addresses: Vec<Address>,
    settings: LdapConnSettings,
    system_account: Option<(String, Zeroizing<String>)>,
    /// The one that answered last.
    current: AtomicUsize,
    /// The system account's connections, with their server and their last use.
    idle: Mutex<Vec<(usize, Instant, Connection)>>,
    searches: Semaphore,
    binds: Semaphore,
    /// When the first server was last tried in the background.
    retry: Mutex<Option<(Instant, Background)>>,
}

impl ServerSettings {
    pub(super) fn addresses(&self) -> Result<Vec<Address>, String> {
        let urls = self.urls.split_whitespace().map(|url| url.trim_end_matches(','));
        let mut addresses = urls.map(Address::parse).collect::<Result<Vec<_>, _>>()?;
        addresses
            .iter_mut()
            .for_each(|address| address.has_tls |= self.protection == Protection::Tls);
        if addresses.is_empty() {
            return Err("it has no server; give it a URL such as `ldaps://ldap.example.com`".into());
        }
        Ok(addresses)
    }

    /// A server on another machine that would be sent passwords as they are.
    pub(crate) fn unprotected(&self) -> Option<Address> {
        let is_plain = |address: &Address| !address.has_tls && !address.is_loopback();
        self.addresses()
            .ok()?
            .into_iter()
            .find(is_plain)
            .filter(|_| self.protection != Protection::StartTls)
    }

    pub(super) fn check(&self) -> Result<(), String> {
        self.addresses()?;
        if let Some(address) =
            self.unprotected().filter(|_| self.protection == Protection::LoopbackOnly)
        {
            return Err(format!(
                "passwords would go to {address} in plain text; use `ldaps://` or `start_tls()`, or say `allow_plain_text()`"
            ));
        }
        if self
            .system_account
            .as_ref()
            .is_some_and(|(name, password)| name.trim().is_empty() || password.is_empty())
        {
            return Err("its system account lacks a name or a password, and so would be nobody; give it both".into());
        }
        self.authorities.as_deref().map(own_roots).transpose().map(drop)
    }
}

fn own_roots(pem: &[u8]) -> Result<RootCertStore, String> {
    let (mut roots, all) = (
        RootCertStore::empty(),
        CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>(),
    );
    match all.map(|all| roots.add_parsable_certificates(all)) {
        Ok((1.., 0)) => Ok(roots),
        _ => Err("its CA's certificates cannot be read; give the text that starts with `-----BEGIN CERTIFICATE-----`".into()),
    }
}

impl Servers {
    /// It connects to nothing, but blocks while it reads the system's certificates.
    pub(super) fn new(own: &ServerSettings) -> Result<Self, String> {
        let (addresses, start_tls) = (own.addresses()?, own.protection == Protection::StartTls);
        let mut roots = own.authorities.as_deref().map_or(Ok(RootCertStore::empty()), own_roots)?;
        if roots.is_empty() && (start_tls || addresses.iter().any(|address| address.has_tls)) {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        let config = ClientConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions();
        let config = config
            .map_err(|error| error.to_string())?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self {
            addresses,
            settings: LdapConnSettings::new().set_starttls(start_tls).set_config(Arc::new(config)),
            system_account: own.system_account.clone(),
            current: AtomicUsize::new(0),
            idle: Mutex::default(),
            searches: Semaphore::new(PARALLEL_SEARCHES),
            binds: Semaphore::new(PARALLEL_BINDS),
            retry: Mutex::default(),
        })
    }

    /// Reads as the system account, or as nobody if there is none. The first good answer counts.
    ///
    /// It has no time limit of its own, since every call to a realm has one.
    pub(super) async fn ask<T, F>(
        self: &Arc<Self>,
        question: impl Fn(Connection) -> F,
    ) -> Result<T, Failure>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        self.noting_silence(self.ask_in_turn(question)).await
    }

    /// The caller's time limit knows no server, so this names them before it strikes.
    async fn noting_silence<T>(&self, call: impl Future<Output = T>) -> T {
        let mut call = std::pin::pin!(call);
        if let Ok(outcome) = timeout(SUSPICIOUS, &mut call).await {
            return outcome;
        }
        let servers = self.addresses.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ");
        let help = "if it is only slow or busy, raise `call_timeout`, or `securityManager.callTimeout` in a file";
        tracing::warn!(target: log::DIRECTORY, servers, help, "a directory has not answered for a second");
        call.await
    }

    async fn ask_in_turn<T, F>(
        self: &Arc<Self>,
        question: impl Fn(Connection) -> F,
    ) -> Result<T, Failure>
    where
        F: Future<Output = Result<T, Failure>>,
    {
        let _turn = self.searches.acquire().await;
        self.retry_first();
        let (first, question) = (self.current.load(SeqCst), &question);
        let kept = self.take_idle(first);
        // A kept connection may have died alone, so its server gets another chance on a new one.
        let again = kept.is_some().then_some(first);
        let mut waiting = self.in_order(first).skip(1).chain(again);
        let attempt = |server: usize, kept: Option<Connection>| async move {
            let outcome = async {
                let connection = match kept {
                    Some(connection) => connection,
                    None => self.open_for_searches(server).await?,
                };
                let answer = match question(connection.clone()).await {
                    // Every server would say the same to nobody.
                    Err(hidden @ Failure::Hidden(_)) if self.system_account.is_none() => {
                        Err(hidden)
                    }
                    answer => Ok(answer?),
                };
                Ok::<_, Failure>((connection, answer))
            };
            (server, outcome.await)
        };
        let (mut running, mut failures) =
            (FuturesUnordered::from_iter([attempt(first, kept)]), Vec::new());
        loop {
            match timeout(PATIENCE, running.next()).await {
                Ok(Some((server, Ok((connection, answer))))) => {
                    self.settle_on(server, (first, &failures), connection);
                    return answer;
                }
                Ok(Some((server, Err(failure)))) => {
                    let is_an_answer = matches!(failure, Failure::Hidden(_));
                    failures.retain(|(earlier, _)| *earlier != server);
                    failures.push((server, failure));
                    // A kept connection that is still silent would only say the same.
                    if is_an_answer && server == first && failures.len() == self.addresses.len() {
                        return Err(self.together(&failures));
                    }
                }
                Ok(None) => return Err(self.together(&failures)),
                Err(_) => {}
            }
            if let Some(next) = waiting.next() {
                // If the caller gives up, the next one goes on from here.
                self.current.store(next, SeqCst);
                self.idle.lock().retain(|(server, ..)| *server != first);
                running.push(attempt(next, None));
            }
        }
    }

    /// Shows a password to one server, on a connection of its own. It is never shown to a second one,
    /// which would count a wrong password twice towards the directory's lockout.
    pub(super) async fn bind(
        &self,
        name: &str,
        password: &str,
    ) -> Result<(Connection, LdapResult), Failure> {
        let (_turn, mut failures) = (self.binds.acquire().await, Vec::new());
        for server in self.in_order(self.current.load(SeqCst)) {
            match Connection::open(&self.addresses[server], self.settings.clone()).await {
                Ok(connection) => {
                    let result = self.noting_silence(connection.bind(name, password)).await;
                    return Ok((
                        connection,
                        result.map_err(|failure| self.together(&[(server, failure)]))?,
                    ));
                }
                Err(failure) => failures.push((server, failure)),
            }
        }
        Err(self.together(&failures))
    }

    pub(super) async fn open_for_searches(&self, server: usize) -> Result<Connection, Failure> {
        let connection = Connection::open(&self.addresses[server], self.settings.clone()).await?;
        let Some((name, password)) = &self.system_account else { return Ok(connection) };
        let result = connection.bind(name, password).await?;
        let fix = match (result.rc, reason_in(&result.text).and_then(LoginFailure::of)) {
            (code::SUCCESS, _) => return Ok(connection),
            (_, Some(failure)) => {
                format!("; its password is right, but: {}", LoginError::from(failure))
            }
            (code::INVALID_CREDENTIALS | code::INVALID_DN, _) => {
                "; check its password, and name it by its whole DN or as `name@domain`".into()
            }
            _ => String::new(),
        };
        Err(Failure::Down(format!(
            "it refuses the system account `{name}` ({}){fix}",
            said(&result)
        )))
    }

    fn in_order(&self, first: usize) -> impl Iterator<Item = usize> + use<> {
        (first..self.addresses.len()).chain(0..first)
    }

    fn take_idle(&self, server: usize) -> Option<Connection> {
        let mut idle = self.idle.lock();
        idle.retain(|(own, used, connection)| {
            *own == server && used.elapsed() < LONGEST_IDLE && !connection.is_closed()
        });
        idle.pop().map(|(.., connection)| connection)
    }

    fn settle_on(
        &self,
        server: usize,
        (first_asked, failures): (usize, &[(usize, Failure)]),
        connection: Connection,
    ) {
        self.current.store(server, SeqCst);
        self.idle.lock().push((server, Instant::now(), connection));
        if server != first_asked {
            let (failed, next) = (&self.addresses[first_asked], &self.addresses[server]);
            let failure = failures.iter().find(|(own, _)| *own == first_asked);
            let cause = failure.map_or_else(
                || format!("no answer within {PATIENCE:?}"),
                |(_, failure)| failure.to_string(),
            );
            tracing::warn!(target: log::DIRECTORY, %failed, cause, %next, "a directory's server has failed, so another is asked from now on");
        }
    }

    /// Goes back to the first server once it answers again. No request waits for that.
    fn retry_first(self: &Arc<Self>) {
        let mut retry = self.retry.lock();
        if self.current.load(SeqCst) == 0
            || retry.as_ref().is_some_and(|(at, _)| at.elapsed() < RETRY_FIRST)
        {
            return;
        }
        let own = self.clone();
        let task = Background::spawn(async move {
            let probe = async { own.open_for_searches(0).await?.root_value("objectClass").await };
            if let Ok(Ok(_) | Err(Failure::Hidden(_))) = timeout(PATIENCE, probe).await {
                own.current.store(0, SeqCst);
            }
        });
        *retry = Some((Instant::now(), task));
    }

    fn together(&self, failures: &[(usize, Failure)]) -> Failure {
        let each = failures
            .iter()
            .map(|(server, failure)| format!("{}: {failure}", self.addresses[*server]));
        let text = each.collect::<Vec<_>>().join("; and ");
        let is_hidden = failures.iter().any(|(_, failure)| matches!(failure, Failure::Hidden(_)));
        if is_hidden { Failure::Hidden(text) } else { Failure::Down(text) }
    }
}
