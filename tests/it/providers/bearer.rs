//! A provider's tokens as bearer credentials.

use super::stand_in::{Fault, SigningKey, StandIn, encode, jwt, merged};
use crate::support::{
    Answer, Client, assert_has, build_error, eventually, minutes, routes, start_with,
};
use axum::routing::get;
use ring::{
    hmac,
    rand::SystemRandom,
    signature::{self, KeyPair},
};
use serde_json::{Value, json};
use std::time::Duration;
use tower_keep::{
    Builder, CurrentUser, SecurityManager,
    jwt::{Claims, JwtRealm},
    store::MemoryStore,
};

fn realm(provider: &StandIn) -> JwtRealm {
    JwtRealm::new("api", &provider.url, "shop")
        .permissions_claim("scope")
        .roles_claim("realm_access.roles")
}

fn settings(provider: &StandIn, realm: JwtRealm) -> Builder {
    let rules = [
        ("/open/**", "anon"),
        ("/page", "authc"),
        ("/orders", "authcBearer, perms[orders:read]"),
        ("/profile", "authcBearer, perms[profile:edit]"),
        ("/**", "authcBearer"),
    ];
    let builder = SecurityManager::builder()
        .realm(realm)
        .role("clerk", ["orders:*"])
        .clock(&provider.clock)
        .call_timeout(minutes(1));
    rules.iter().fold(builder, |builder, (path, filters)| builder.rule(*path, *filters))
}

async fn api(settings: Builder) -> Client {
    let tenant = async |CurrentUser(claims): CurrentUser<Claims>| {
        claims.text("tenant").unwrap_or_default().to_owned()
    };
    start_with(settings, routes().route("/tenant", get(tenant))).await.1
}

async fn call(api: &Client, path: &str, token: &str) -> Answer {
    api.fresh().with(path, &[("authorization", &format!("Bearer {token}"))]).await
}

#[tokio::test]
async fn each_token_has_its_own_rights_and_claims_and_a_call_stores_nothing() {
    let (provider, store) = (StandIn::start().await, MemoryStore::new());
    let api = api(settings(&provider, realm(&provider)).store(store.clone())).await;
    let cases = [
        (json!({"scope": "openid profile orders:read", "tenant": "a"}), 200),
        (json!({"scope": ["orders:read"], "aud": ["other", "shop"], "tenant": "b"}), 200),
        (json!({"realm_access": {"roles": ["clerk"]}, "tenant": "c"}), 200),
        (json!({"realm_access.roles": "guest clerk", "tenant": "d"}), 200),
        (json!({"scope": "orders:write", "tenant": "e"}), 403),
    ]
    .map(|(claims, status)| (provider.token(claims.clone()), claims, status));
    for (token, claims, status) in cases.iter().chain(&cases) {
        let answer = call(&api, "/orders", token).await;
        assert_eq!(
            (answer.status, answer.set_cookies().len(), call(&api, "/profile", token).await.status),
            (*status, 0, 403),
            "{claims}"
        );
        assert_eq!(call(&api, "/tenant", token).await.body, claims["tenant"]);
    }
    assert_eq!(
        (call(&api, "/x", &cases[0].0).await.principal().unwrap(), store.len()),
        ("api:ann".into(), 0)
    );
}

#[tokio::test]
async fn a_wrong_token_is_a_401_that_says_why_and_a_guest_on_an_open_path() {
    let provider = StandIn::start().await;
    let (api, usual) =
        (api(settings(&provider, realm(&provider))).await, provider.claims(json!({})));
    let with_header = |header: Value| provider.script().key.sign(header, &usual);
    let public = provider.script().key.jwk().to_string();
    let by_public_key = |signed: &[u8]| {
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, public.as_bytes()), signed).as_ref().to_vec()
    };
    for (token, words) in [
        (provider.token(json!({"exp": provider.now() - 60})), "expired at"),
        (provider.token(json!({"exp": null})), "no `exp`"),
        (provider.token(json!({"exp": "never"})), "not a number"),
        (provider.token(json!({"nbf": provider.now() + 61})), "not good before"),
        (provider.token(json!({"iss": null})), "issuer is missing"),
        (provider.token(json!({"iss": [provider.url]})), "issuer"),
        (provider.token(json!({"aud": null})), "not meant for"),
        (provider.token(json!({"aud": "shop wiki"})), "not meant for"),
        (provider.token(json!({"sub": ""})), "does not name a user"),
        (provider.token(json!({"events": {}})), "no credential"),
        (
            provider.token(json!({"scope": (0..1001).map(|n| n.to_string()).collect::<Vec<_>>()})),
            "1,000",
        ),
        (provider.token(json!({"padding": "x".repeat(33_000)})), "32 KiB"),
        (with_header(json!({"typ": "logout+jwt"})), "`typ`"),
        (with_header(json!({"crit": ["b64"]})), "critical"),
        (jwt(&json!({"alg": "none"}), &usual, |_| Vec::new()), "not signed with"),
        (
            jwt(&json!({"alg": "HS256", "kid": "first"}), &usual, by_public_key),
            "not signed by a key",
        ),
        (SigningKey::new("first").sign(json!({}), &usual), "not signed by a key"),
        ("a.b.c".into(), "not a signed JWT"),
    ] {
        let answer = call(&api, "/x", &token).await;
        assert!(answer.status == 401 && answer.body.contains(words), "{words}: {answer:?}");
        assert_has(answer.header("www-authenticate"), "error=\"invalid_token\"");
        let open = call(&api, "/open/x", &token).await;
        assert_eq!(
            (open.status, open.principal(), call(&api, "/page", &token).await.status),
            (200, None, 401)
        );
    }
    for kind in ["at+jwt", "application/at+JWT", "JWT"] {
        assert_eq!(call(&api, "/x", &with_header(json!({"typ": kind}))).await.status, 200);
    }
}

#[tokio::test]
async fn a_token_is_verified_once_and_ends_a_minute_after_its_time() {
    let provider = StandIn::start().await;
    let (api, expiry) =
        (api(settings(&provider, realm(&provider))).await, json!({"exp": provider.now() + 7200}));
    let [seen, unseen] = [(); 2].map(|()| provider.token(expiry.clone()));
    assert_eq!(call(&api, "/x", &seen).await.status, 200);
    provider.script().published = vec![SigningKey::new("second").jwk()];
    provider.clock.advance(minutes(60));
    eventually("the withdrawn key ends", async || {
        call(&api, "/x", &provider.token(json!({}))).await.status == 401
    })
    .await;
    assert_eq!(
        [call(&api, "/x", &unseen).await.status, call(&api, "/x", &seen).await.status],
        [401, 200]
    );
    for (seconds, status) in [(3658, 200), (0, 200), (2, 401)] {
        provider.clock.advance(Duration::from_secs(seconds));
        assert_eq!(call(&api, "/x", &seen).await.status, status);
    }
}

#[tokio::test]
async fn keys_rotate_without_a_restart_and_outlast_an_outage() {
    let provider = StandIn::start().await;
    let api = api(settings(&provider, realm(&provider))).await;
    let status = async || call(&api, "/x", &provider.token(json!({}))).await.status;
    provider.script().faults.insert(
        "/keys",
        Fault::Answer(200, r#"{"keys": [{"kty": "oct", "k": "AAAA"}, 7]}"#.into()),
    );
    assert_eq!(
        [status().await, call(&api, "/x", &provider.token(json!({"iss": "other"}))).await.status],
        [503, 401]
    );
    provider.script().faults.clear();
    eventually("the keys arrive", async || status().await == 200).await;

    let (before, second) = (provider.calls_to("/keys").len(), SigningKey::new("second"));
    provider.script().published.extend([json!({"kty": "EC", "crv": "P-521"}), second.jwk()]);
    provider.script().key = second;
    assert_eq!(futures_util::future::join_all((0..8).map(|_| status())).await, [200; 8]);
    let made_up = || SigningKey::new("made-up").sign(json!({}), &provider.claims(json!({})));
    for _ in 0..5 {
        assert_eq!(call(&api, "/x", &made_up()).await.status, 401);
    }
    assert_eq!(provider.calls_to("/keys").len(), before + 1);

    provider.script().faults.insert("/keys", Fault::Answer(500, String::new()));
    provider.clock.advance(minutes(600));
    assert_eq!(
        [status().await, call(&api, "/x", &made_up()).await.status, status().await],
        [200, 503, 200]
    );
}

#[tokio::test]
async fn fixed_keys_allow_only_their_own_algorithms() {
    let (provider, random) = (StandIn::start().await, SystemRandom::new());
    let (claims, secret) = (provider.claims(json!({})), "a secret that is long enough to use");
    let rsa = signature::RsaKeyPair::from_pkcs8(include_bytes!("sample-rsa.der")).unwrap();
    let by_rsa = |algorithm: &str, padding| {
        jwt(&json!({"alg": algorithm}), &claims, |signed| {
            let mut signature = vec![0; 256];
            rsa.sign(padding, &random, signed, &mut signature).map(|()| signature).unwrap()
        })
    };
    let edwards = signature::Ed25519KeyPair::from_seed_unchecked(&[7; 32]).unwrap();
    let tokens = [
        by_rsa("RS256", &signature::RSA_PKCS1_SHA256 as &dyn signature::RsaEncoding),
        by_rsa("PS512", &signature::RSA_PSS_SHA512),
        jwt(&json!({"alg": "EdDSA"}), &claims, |signed| edwards.sign(signed).as_ref().into()),
        jwt(&json!({"alg": "HS384"}), &claims, |signed| {
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA384, secret.as_bytes()), signed)
                .as_ref()
                .into()
        }),
    ];
    let numbers = signature::RsaPublicKeyComponents::<Vec<u8>>::from(rsa.public());
    let jwk =
        json!({"kty": "RSA", "n": encode([&[0], &numbers.n[..]].concat()), "e": encode(numbers.e)});
    let set = |jwk: Value| realm(&provider).public_keys(json!({"keys": [jwk]}).to_string());
    for (realm, accepted) in [
        (realm(&provider).public_keys(include_str!("sample-rsa.pem")), [true, true, false, false]),
        (set(merged(jwk.clone(), &json!({"alg": "RS256"}))), [true, false, false, false]),
        (
            set(json!({"kty": "OKP", "crv": "Ed25519", "x": encode(edwards.public_key())})),
            [false, false, true, false],
        ),
        (realm(&provider).secret(secret), [false, false, false, true]),
    ] {
        let api = api(settings(&provider, realm)).await;
        for (token, is_accepted) in tokens.iter().zip(accepted) {
            assert_eq!(call(&api, "/x", token).await.status, if is_accepted { 200 } else { 401 });
        }
    }
    assert!(provider.script().calls.is_empty());
    for (realm, words) in [
        (realm(&provider).secret("short"), "32 bytes"),
        (realm(&provider).public_keys("nonsense"), "PEM public key"),
        (set(merged(jwk, &json!({"use": "enc"}))), "for signatures"),
        (realm(&provider).jwks_url("http://id.example/keys"), "only for loopback"),
        (JwtRealm::new("api", "https://id.example", ""), "no audience"),
    ] {
        assert_has(&build_error(SecurityManager::builder().realm(realm)).await, words);
    }
}

#[tokio::test]
async fn the_tokens_of_cognito_auth0_and_okta_fit_side_by_side() {
    let provider = StandIn::start().await;
    let realm = |name: &str, issuer: &str| {
        JwtRealm::new(name, issuer, "shop").jwks_url(format!("{}/keys", provider.url))
    };
    let cognito = realm("cognito", "https://cognito.example")
        .audience_claim("client_id")
        .require_claim("token_use", ["access"])
        .roles_claim("cognito:groups");
    let auth0 =
        realm("auth0", "https://auth0.example/").roles_claim("https://shop.example/app.roles");
    let api = api(settings(&provider, cognito)
        .realm(auth0)
        .realm(realm("okta", "https://okta.example/oauth2/default").permissions_claim("scp")))
    .await;
    let of_cognito = |kind| json!({"iss": "https://cognito.example", "aud": null, "client_id": "shop", "token_use": kind, "cognito:groups": ["clerk"]});
    for (claims, principal) in [
        (of_cognito("access"), "cognito:ann"),
        (
            json!({"iss": "https://auth0.example/", "https://shop.example/app.roles": ["clerk"]}),
            "auth0:ann",
        ),
        (json!({"iss": "https://okta.example/oauth2/default", "scp": ["orders:read"]}), "okta:ann"),
    ] {
        assert_eq!(
            call(&api, "/orders", &provider.token(claims)).await.principal().unwrap(),
            principal
        );
    }
    assert_has(&call(&api, "/orders", &provider.token(of_cognito("id"))).await.body, "`token_use`");
}

#[tokio::test]
async fn a_new_key_under_an_old_name_is_fetched() {
    let provider = StandIn::start().await;
    let api = api(settings(&provider, realm(&provider))).await;
    for _ in 0..2 {
        let key = SigningKey::new("first");
        provider.script().published = vec![key.jwk()];
        provider.script().key = key;
        assert_eq!(call(&api, "/x", &provider.token(json!({}))).await.status, 200);
    }
}

#[tokio::test]
async fn among_realms_of_one_issuer_the_tokens_own_gives_the_reason() {
    let provider = StandIn::start().await;
    let api = api(settings(&provider, realm(&provider)).realm(JwtRealm::new(
        "other",
        &provider.url,
        "stock",
    )))
    .await;
    assert_has(&call(&api, "/x", &provider.token(json!({"exp": 1}))).await.body, "expired");
}
