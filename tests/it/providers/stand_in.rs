//! A provider on loopback that does as it is told, right or wrong.

use crate::support::serve;
use axum::{
    Json, Router,
    extract::State,
    response::{IntoResponse, Response},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use http::{HeaderMap, StatusCode, Uri};
use parking_lot::{Mutex, MutexGuard};
use ring::{
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair},
};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use std::{collections::HashMap, sync::Arc, time::Duration};
use tower_keep::testing::FakeClock;

pub(super) type Fields = HashMap<String, String>;

#[derive(Clone)]
pub(super) struct StandIn {
    pub(super) url: String,
    pub(super) clock: FakeClock,
    script: Arc<Mutex<Script>>,
}

/// The fields of each `Value` go over the usual ones, and `null` removes one.
pub(super) struct Script {
    pub(super) issuer: String,
    pub(super) key: SigningKey,
    pub(super) published: Vec<Value>,
    pub(super) discovery: Value,
    pub(super) id_token: Value,
    pub(super) token_answer: Value,
    pub(super) user: Value,
    pub(super) faults: HashMap<&'static str, Fault>,
    pub(super) calls: Vec<(String, HeaderMap, Fields)>,
    /// The query of the login that each code belongs to.
    codes: HashMap<String, Fields>,
    /// The number in the only refresh token that is good.
    pub(super) round: usize,
}

#[derive(Clone, Debug)]
pub(super) enum Fault {
    Answer(u16, String),
    Silence,
    /// The usual work is done, and the answer comes this much later.
    Late(Duration),
}

pub(super) struct SigningKey(String, EcdsaKeyPair);

pub(super) fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub(super) fn jwt(header: &Value, claims: &Value, sign: impl FnOnce(&[u8]) -> Vec<u8>) -> String {
    let signed = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
    format!("{signed}.{}", encode(sign(signed.as_bytes())))
}

pub(super) fn merged(mut usual: Value, over: &Value) -> Value {
    usual.as_object_mut().unwrap().extend(over.as_object().cloned().unwrap_or_default());
    usual.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    usual
}

pub(super) fn fields(text: &str) -> Fields {
    form_urlencoded::parse(text.split_once('?').map_or(text, |(_, query)| query).as_bytes())
        .into_owned()
        .collect()
}

impl SigningKey {
    pub(super) fn new(id: &str) -> Self {
        let document = EcdsaKeyPair::generate_pkcs8(&ES256, &SystemRandom::new()).unwrap();
        Self(
            id.into(),
            EcdsaKeyPair::from_pkcs8(&ES256, document.as_ref(), &SystemRandom::new()).unwrap(),
        )
    }

    pub(super) fn jwk(&self) -> Value {
        let (x, y) = self.1.public_key().as_ref()[1..].split_at(32);
        json!({"kid": self.0, "kty": "EC", "crv": "P-256", "x": encode(x), "y": encode(y)})
    }

    pub(super) fn sign(&self, header: Value, claims: &Value) -> String {
        let header = merged(json!({"alg": "ES256", "kid": self.0}), &header);
        jwt(&header, claims, |signed| {
            self.1.sign(&SystemRandom::new(), signed).unwrap().as_ref().into()
        })
    }
}

impl StandIn {
    pub(super) async fn start() -> Self {
        let (key, this) = (SigningKey::new("first"), Arc::new(std::sync::OnceLock::<Self>::new()));
        let url = format!(
            "http://127.0.0.1:{}",
            serve(Router::new().fallback(answer).with_state(this.clone())).await
        );
        let (discovery, id_token, token_answer, user, faults, calls, codes) = Default::default();
        let script = Script {
            issuer: url.clone(),
            published: vec![key.jwk()],
            key,
            discovery,
            id_token,
            token_answer,
            user,
            faults,
            calls,
            codes,
            round: 0,
        };
        this.get_or_init(|| Self { url, clock: FakeClock::new(), script: Arc::new(script.into()) })
            .clone()
    }

    pub(super) fn script(&self) -> MutexGuard<'_, Script> {
        self.script.lock()
    }

    pub(super) fn calls_to(&self, path: &str) -> Vec<(HeaderMap, Fields)> {
        self.script()
            .calls
            .iter()
            .filter(|(own, ..)| own == path)
            .map(|(_, headers, form)| (headers.clone(), form.clone()))
            .collect()
    }

    pub(super) fn now(&self) -> u64 {
        self.clock.now().as_millis() / 1000
    }

    /// Those of a token for `ann` and the client `shop`, with `over` on top.
    pub(super) fn claims(&self, over: Value) -> Value {
        merged(
            json!({"iss": self.script().issuer, "sub": "ann", "aud": "shop", "iat": self.now(), "exp": self.now() + 300}),
            &over,
        )
    }

    pub(super) fn token(&self, over: Value) -> String {
        let claims = self.claims(over);
        self.script().key.sign(json!({}), &claims)
    }

    /// Has the user agree to the login that `location` asks for, and gives the path and query of the callback.
    pub(super) fn agree(&self, location: &str) -> String {
        let (query, code) = (fields(location), fastrand::u64(..).to_string());
        let callback = query["redirect_uri"].parse::<Uri>().unwrap().path().to_owned();
        let path = format!("{callback}?code={code}&state={}", query["state"]);
        self.script().codes.insert(code, query);
        path
    }

    fn redeem(&self, form: &Fields) -> Option<Value> {
        let nonce = if form["grant_type"] == "refresh_token" {
            (form["refresh_token"] == format!("refresh-{}", self.script().round)).then_some(None)?
        } else {
            let query = self.script().codes.remove(&form["code"])?;
            let is_proven = encode(Sha256::digest(&form["code_verifier"]))
                == query["code_challenge"]
                && form["code_verifier"].len() >= 43;
            (is_proven && form["redirect_uri"] == query["redirect_uri"])
                .then(|| query.get("nonce").cloned())?
        };
        let (claims, mut script) = (self.claims(json!({"nonce": nonce})), self.script());
        let id_token = script.key.sign(json!({}), &merged(claims, &script.id_token));
        script.round += 1;
        let [access, refresh] =
            ["access", "refresh"].map(|kind| format!("{kind}-{}", script.round));
        Some(merged(
            json!({"access_token": access, "refresh_token": refresh, "id_token": id_token, "expires_in": 300}),
            &script.token_answer,
        ))
    }
}

async fn answer(
    State(this): State<Arc<std::sync::OnceLock<StandIn>>>,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> Response {
    let (own, form) = (this.get().unwrap(), fields(&body));
    own.script().calls.push((uri.path().into(), headers, form.clone()));
    let fault = own.script().faults.get(uri.path()).cloned();
    match fault.clone() {
        Some(Fault::Answer(status, body)) => {
            return (StatusCode::from_u16(status).unwrap(), body).into_response();
        }
        Some(Fault::Silence) => std::future::pending().await,
        Some(Fault::Late(_)) | None => {}
    }
    let response = usual_answer(own, &uri, &form);
    if let Some(Fault::Late(wait)) = fault {
        tokio::time::sleep(wait).await;
    }
    response
}

fn usual_answer(own: &StandIn, uri: &Uri, form: &Fields) -> Response {
    let at = |path: &str| format!("{}{path}", own.url);
    match uri.path() {
        "/.well-known/openid-configuration" => {
            let script = own.script();
            let usual = json!({"issuer": script.issuer, "jwks_uri": at("/keys"), "authorization_endpoint": at("/authorize"), "token_endpoint": at("/token"), "userinfo_endpoint": at("/user")});
            Json(merged(usual, &script.discovery)).into_response()
        }
        "/keys" => (
            [("cache-control", "public, max-age=3600")],
            Json(json!({"keys": own.script().published})),
        )
            .into_response(),
        "/user" => Json(merged(json!({"sub": "ann"}), &own.script().user)).into_response(),
        "/token" => match own.redeem(form) {
            Some(tokens) => Json(tokens).into_response(),
            None => {
                (StatusCode::BAD_REQUEST, Json(json!({"error": "invalid_grant"}))).into_response()
            }
        },
        _ => StatusCode::NOT_FOUND.into_response(),
    }
}
