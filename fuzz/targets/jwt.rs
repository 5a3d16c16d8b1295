//! No token and no key set panics, and whatever is accepted was signed with the secret.
//!
//! An input is a header, a line break and claims, which are signed here so that the checks behind the signature are
//! reached. It is also tried whole, as a token and as a key set.
#![no_main]

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use ring::hmac;
use std::sync::LazyLock;
use tower_keep::{Login, Realm, SecurityManager, jwt::JwtRealm};
use tower_keep_fuzz::RUNTIME;

const SECRET: &[u8] = b"a secret that is long enough to use";

fn realm() -> JwtRealm {
    JwtRealm::new("api", "i", "a").roles_claim("r.s").permissions_claim("scope")
}

static SECURITY: LazyLock<SecurityManager> = LazyLock::new(|| {
    RUNTIME.block_on(SecurityManager::builder().realm(realm().secret(SECRET)).build()).unwrap()
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (header, claims) = text.split_once('\n').unwrap_or((r#"{"alg":"HS256"}"#, text));
    let signed = format!("{}.{}", BASE64.encode(header), BASE64.encode(claims));
    let sign = |secret| {
        format!(
            "{signed}.{}",
            BASE64
                .encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), signed.as_bytes()))
        )
    };
    let (mut subject, keys) = (SECURITY.subject(), realm().public_keys(text));
    RUNTIME.block_on(async {
        for wrong in [text.to_owned(), sign(b"another")] {
            assert!(subject.login(Login::with_bearer(wrong)).await.is_err());
        }
        if subject.login(Login::with_bearer(sign(SECRET))).await.is_ok() {
            assert!(subject.principal().unwrap().starts_with("api:"));
            subject.logout().await.unwrap();
        }
        let _ = keys.verify().await;
    });
});
