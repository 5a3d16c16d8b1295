//! An API whose callers each repeat one JWT.

use crate::stacks::{NEEDED, SESSIONS, Stack, bare, permissions, with_filler};
use axum::http::header;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD as BASE64};
use ring::hmac;
use tower_keep::{SecurityManager, jwt::JwtRealm};

const SECRET: &[u8] = b"a secret that is long enough to use";
const ISSUER: &str = "https://id.example.com/realms/main";

/// About 800 bytes, like one with an RSA signature. The algorithm makes no difference once it is verified.
fn token(user: usize) -> String {
    let claims = format!(
        r#"{{"iss":"{ISSUER}","aud":"orders","sub":"user{user}","exp":9999999999,"roles":["clerk"],"more":"{}"}}"#,
        "x".repeat(430)
    );
    let signed = format!("{}.{}", BASE64.encode(r#"{"alg":"HS256"}"#), BASE64.encode(claims));
    format!(
        "Bearer {signed}.{}",
        BASE64.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, SECRET), signed.as_bytes()))
    )
}

pub async fn stack() -> Stack {
    let realm = JwtRealm::new("api", ISSUER, "orders").secret(SECRET).roles_claim("roles");
    let settings =
        with_filler(SecurityManager::builder().realm(realm).role("clerk", permissions(50)), 8);
    let security = settings
        .rule("/orders/**", format!("authcBearer, perms[{NEEDED}]"))
        .rule("/**", "authcBearer")
        .build()
        .await
        .unwrap();
    Stack {
        header: header::AUTHORIZATION,
        ..Stack::new(bare().layer(security.layer()), (0..SESSIONS).map(token).collect())
    }
}
