//! The keys that tokens are signed with, and the algorithms that each allows.

use super::token::Token;
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, DecodingKeyKind, jwk::Jwk};
use ring::{hmac, signature};
use serde_json::Value;

const MOST_KEYS: usize = 100;

pub(super) struct KeySet(Vec<Key>);

struct Key {
    id: Option<String>,
    algorithms: Vec<Algorithm>,
    /// The only issuer that it signs for, where several share a key set.
    issuer: Option<String>,
    material: DecodingKey,
}

#[derive(PartialEq, Eq)]
pub(super) enum Verdict {
    Signed,
    Forged,
    /// A newer set may have the key.
    NoSuchKey,
}

impl KeySet {
    /// It passes over the keys that cannot be used, since a provider may publish any kind.
    pub(super) fn from_jwks(document: &Value) -> Result<Self, &'static str> {
        let listed = document["keys"].as_array().map_or(&[][..], Vec::as_slice);
        let keys: Vec<_> = listed.iter().filter_map(Key::from_jwk).collect();
        match keys.len() {
            0 => Err("it has no public RSA, P-256, P-384 or Ed25519 key for signatures"),
            1..=MOST_KEYS => Ok(Self(keys)),
            _ => Err("it has more than 100 keys"),
        }
    }

    /// A public key as PEM, or a key set as JSON.
    pub(super) fn from_text(text: &str) -> Result<Self, &'static str> {
        let text = text.trim_start_matches('\u{feff}').trim();
        if text.starts_with('{') {
            return Self::from_jwks(&serde_json::from_str(text).map_err(|_| "it is not JSON")?);
        }
        if text.contains("PRIVATE KEY") {
            return Err("it is a private key; give the public one");
        }
        let readers =
            [DecodingKey::from_rsa_pem, DecodingKey::from_ec_pem, DecodingKey::from_ed_pem];
        let key = readers.iter().find_map(|read| Key::of(read(text.as_bytes()).ok()?));
        Ok(Self(vec![key.ok_or("it is neither a JWK set nor a PEM public key of RSA with 2,048 bits or more, P-256, P-384 or Ed25519")?]))
    }

    pub(super) fn from_secret(secret: &[u8]) -> Result<Self, &'static str> {
        let key =
            DecodingKey::from_secret(secret).ok().filter(|_| secret.len() >= 32).and_then(Key::of);
        Ok(Self(vec![
            key.ok_or("it is shorter than 32 bytes, and could be guessed from any token")?,
        ]))
    }

    /// `is_issuer` says whether a key's issuer is the token's.
    pub(super) fn judge(&self, token: &Token<'_>, is_issuer: impl Fn(&str) -> bool) -> Verdict {
        let is_named = |key: &&Key| {
            key.id.as_ref().zip(token.key_id.as_ref()).is_none_or(|(own, named)| own == named)
        };
        let mut named = self.0.iter().filter(is_named);
        if named
            .clone()
            .any(|key| key.issuer.as_deref().is_none_or(&is_issuer) && key.has_signed(token))
        {
            Verdict::Signed
        } else if named.any(|key| key.id.is_some() && key.id == token.key_id) {
            Verdict::Forged
        } else {
            Verdict::NoSuchKey
        }
    }
}

impl Key {
    fn of(material: DecodingKey) -> Option<Self> {
        let length = match material.kind() {
            DecodingKeyKind::SecretOrDer(bytes)
            | DecodingKeyKind::RsaModulusExponent { n: bytes, .. } => bytes.len(),
        };
        let algorithms = match (material.family(), length) {
            (AlgorithmFamily::Ec, 65) => vec![Algorithm::ES256],
            (AlgorithmFamily::Ec, 97) => vec![Algorithm::ES384],
            (family @ AlgorithmFamily::Rsa, 256..)
            | (family @ AlgorithmFamily::Ed, 32)
            | (family @ AlgorithmFamily::Hmac, _) => family.algorithms().to_vec(),
            _ => return None,
        };
        Some(Self { id: None, algorithms, issuer: None, material })
    }

    fn from_jwk(jwk: &Value) -> Option<Self> {
        let text = |name: &str| jwk[name].as_str().map(str::to_owned);
        let verifies =
            jwk["key_ops"].as_array().is_none_or(|uses| uses.iter().any(|one| one == "verify"));
        // A secret that is published would let anyone sign.
        if !verifies || text("use").is_some_and(|purpose| purpose != "sig") || jwk["kty"] == "oct" {
            return None;
        }
        let numbers = ["kty", "crv", "n", "e", "x", "y"]
            .into_iter()
            .filter_map(|name| Some((name, text(name)?.trim_end_matches('=').to_owned())));
        let mut key = Self::of(
            DecodingKey::from_jwk(&serde_json::from_value::<Jwk>(numbers.collect()).ok()?).ok()?,
        )?;
        if let Some(only) = text("alg") {
            key.algorithms.retain(|algorithm| {
                only.replace("Ed25519", "EdDSA").parse().ok() == Some(*algorithm)
            });
        }
        (!key.algorithms.is_empty()).then(|| Self {
            id: text("kid"),
            issuer: text("issuer"),
            ..key
        })
    }

    fn has_signed(&self, token: &Token<'_>) -> bool {
        let (message, given) = (token.signed.as_bytes(), &token.signature[..]);
        let bytes = self.material.try_get_as_bytes().unwrap_or_default();
        let by_secret = |hash| hmac::verify(&hmac::Key::new(hash, bytes), message, given).is_ok();
        let by_key = |algorithm| {
            signature::UnparsedPublicKey::new(algorithm, bytes).verify(message, given).is_ok()
        };
        let by_rsa = |padding: &'static signature::RsaParameters| match self.material.kind() {
            DecodingKeyKind::RsaModulusExponent { n, e } => {
                let [n, e] = [n, e]
                    .map(|number| &number[number.iter().take_while(|byte| **byte == 0).count()..]);
                signature::RsaPublicKeyComponents { n, e }.verify(padding, message, given).is_ok()
            }
            DecodingKeyKind::SecretOrDer(_) => {
                by_key(padding as &dyn signature::VerificationAlgorithm)
            }
        };
        self.algorithms.contains(&token.algorithm)
            && match token.algorithm {
                Algorithm::HS256 => by_secret(hmac::HMAC_SHA256),
                Algorithm::HS384 => by_secret(hmac::HMAC_SHA384),
                Algorithm::HS512 => by_secret(hmac::HMAC_SHA512),
                Algorithm::RS256 => by_rsa(&signature::RSA_PKCS1_2048_8192_SHA256),
                Algorithm::RS384 => by_rsa(&signature::RSA_PKCS1_2048_8192_SHA384),
                Algorithm::RS512 => by_rsa(&signature::RSA_PKCS1_2048_8192_SHA512),
                Algorithm::PS256 => by_rsa(&signature::RSA_PSS_2048_8192_SHA256),
                Algorithm::PS384 => by_rsa(&signature::RSA_PSS_2048_8192_SHA384),
                Algorithm::PS512 => by_rsa(&signature::RSA_PSS_2048_8192_SHA512),
                Algorithm::ES256 => by_key(&signature::ECDSA_P256_SHA256_FIXED),
                Algorithm::ES384 => by_key(&signature::ECDSA_P384_SHA384_FIXED),
                Algorithm::EdDSA => by_key(&signature::ED25519),
                _ => false,
            }
    }
}
