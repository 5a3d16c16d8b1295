//! Codes from an authenticator app, after every way in.

pub(crate) mod browser;
#[cfg(feature = "cli")]
mod central;
mod codes;
mod enrolment;
mod revocation;
mod stores;
mod ways_in;

use crate::support::{Answer, Client, builder, routes, start_with, usual_rules};
use axum::{
    Router,
    extract::Path,
    routing::{get, post},
};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;
use std::time::Duration;
use tower_keep::{
    Builder, Login, LoginError, Require, SecurityManager, Subject,
    second_factor::{MemoryFactors, SecondFactor},
    testing::FakeClock,
};

pub(crate) const KEY: &str = "a sample key that is long enough to be taken";
pub(crate) const SECRET: &str = "JBSWY3DPEHPK3PXP";
const STEP: Duration = Duration::from_secs(30);

/// The code of RFC 6238, made without the crate that the product uses.
pub(crate) fn code_at(secret: &str, seconds: u64) -> String {
    let fives = secret.bytes().filter_map(|letter| {
        b"ABCDEFGHIJKLMNOPQRSTUVWXYZ234567".iter().position(|own| *own == letter)
    });
    let bits: Vec<u8> =
        fives.flat_map(|five| (0..5).rev().map(move |bit| (five >> bit & 1) as u8)).collect();
    let key: Vec<u8> =
        bits.chunks_exact(8).map(|byte| byte.iter().fold(0, |sum, bit| sum << 1 | bit)).collect();
    let hash = Hmac::<sha1::Sha1>::new_from_slice(&key)
        .unwrap()
        .chain_update((seconds / 30).to_be_bytes())
        .finalize()
        .into_bytes();
    let number = u32::from_be_bytes(*hash[usize::from(hash[19] & 15)..].first_chunk().unwrap())
        & 0x7fff_ffff;
    format!("{:06}", number % 1_000_000)
}

/// Moves the clock on to a code that has not been used.
pub(crate) fn next_code(secret: &str, clock: &FakeClock) -> String {
    clock.advance(STEP);
    code_at(secret, clock.now().as_millis() / 1000)
}

/// Each text between two marks.
fn all_between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).map(|rest| rest.split(end).next().unwrap()).collect()
}

pub(crate) fn key_on(page: &Answer) -> String {
    all_between(&page.body, "id=\"key\">", "<")
        .first()
        .unwrap_or_else(|| panic!("{page:?}"))
        .to_string()
}

fn recovery_codes_on(page: &Answer) -> Vec<String> {
    let codes: Vec<_> =
        all_between(&page.body, "<li><code>", "<").into_iter().map(String::from).collect();
    assert_eq!(codes.len(), 10, "{page:?}");
    codes
}

fn handlers() -> Router {
    let vouch = async |mut subject: Subject, Path((how, name)): Path<(String, String)>| {
        let login =
            if how == "account" { Login::as_account(name) } else { Login::already_proven(name) };
        let outcome: Result<(), LoginError> = subject.login(login).await;
        assert_eq!(outcome.is_ok(), subject.principal().is_some());
        outcome
    };
    routes()
        .route("/open/vouch/{how}/{name}", post(vouch))
        .route("/open/guarded", get(()).route_layer(Require::second_factor()))
        .route("/renew", post(async |mut subject: Subject| subject.renew().await))
        .route("/become", post(async |mut subject: Subject| subject.run_as("guest").await))
}

struct Site {
    security: SecurityManager,
    client: Client,
    clock: FakeClock,
}

impl Site {
    async fn with(builder: Builder, clock: FakeClock) -> Self {
        let rules = builder.rule("/vault", "authc[mfa]").rule("/basic", "authcBasic").clock(&clock);
        let (security, client) = start_with(usual_rules(rules), handlers()).await;
        Self { security, client, clock }
    }

    /// `clerk` has [`SECRET`], from a file.
    async fn fixed(builder: Builder) -> Self {
        Self::with(
            builder.ini(format!("mfa = keep.SecondFactor\nmfa.totpSecrets = clerk:{SECRET}")),
            FakeClock::new(),
        )
        .await
    }

    /// Users can set a factor up.
    async fn open() -> Self {
        Self::with(
            builder().second_factor(SecondFactor::new("The Shop", MemoryFactors::new(), KEY)),
            FakeClock::new(),
        )
        .await
    }

    /// A new device that has given the right password, and owes a code.
    async fn half_done(&self, name: &str) -> Client {
        let mut device = self.client.fresh();
        assert_eq!(device.login(name).await.location(), "/login/code");
        device
    }

    async fn logged_in(&self, name: &str, secret: &str) -> Client {
        let mut device = self.half_done(name).await;
        assert_eq!(give(&mut device, &next_code(secret, &self.clock)).await.status, 200);
        device
    }

    /// Sets a factor up on the built-in page. Gives the device, the secret and the recovery codes.
    async fn enrol(&self, name: &str) -> (Client, String, Vec<String>) {
        let mut device = self.client.device_of(name).await;
        let page = device.go("/login/factor").await;
        let secret = key_on(&page);
        assert_eq!(
            device
                .form(
                    "/login/factor",
                    &format!("do=confirm&code={}", next_code(&secret, &self.clock))
                )
                .await
                .status,
            200
        );
        (device, secret, recovery_codes_on(&page))
    }
}

pub(crate) async fn give(device: &mut Client, code: &str) -> Answer {
    device.json("/login/code", json!({"code": code})).await
}
