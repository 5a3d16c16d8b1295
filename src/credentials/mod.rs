//! Stored passwords: argon2id for new ones, and the formats that old tables hold.

#[cfg(feature = "more-hashes")]
mod crypt;
mod digest;
#[cfg(feature = "more-hashes")]
mod foreign;
#[cfg(feature = "more-hashes")]
mod foreign_scheme;

pub use digest::{Algorithm, HashFormat};

use crate::support::error::{Error, ErrorKind};
use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig, general_purpose},
};
use sha2::{Digest, Sha256};
use std::{fmt, str::FromStr};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

/// A stored password.
///
/// It parses from argon2 (`$argon2id$…`), bcrypt (`$2b$…`), `$shiro1$…` and `$shiro2$…` strings.
/// With the feature `more-hashes`, it also reads those of Django, Werkzeug, passlib, Spring, ASP.NET
/// Identity, PHP, OpenLDAP, htpasswd and crypt(3). [`HashFormat`] reads bare digests.
///
/// ```
/// use tower_keep::credentials::{PasswordHash, hash_password};
///
/// let stored: String = hash_password("correct horse")?;
/// let hash: PasswordHash = stored.parse()?;
/// assert!(hash.verify("correct horse") && !hash.is_weak());
/// # Ok::<(), tower_keep::BoxError>(())
/// ```
#[derive(Clone)]
pub struct PasswordHash {
    scheme: Scheme,
    salt: Zeroizing<Vec<u8>>,
    output: Zeroizing<Vec<u8>>,
    /// The text that it was read from, for an upgrade to compare with.
    stored: Zeroizing<String>,
}

#[derive(Clone, Debug)]
enum Scheme {
    Plain,
    Digest(Algorithm, u32),
    Bcrypt {
        cost: u32,
    },
    Argon2(argon2::Algorithm, argon2::Version, argon2::Params),
    #[cfg(feature = "more-hashes")]
    Foreign(foreign_scheme::ForeignScheme),
}

/// A stored value that cannot be read as a password hash. It never quotes the value.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the stored password cannot be read: {0}")]
pub struct InvalidHash(&'static str);

const UNKNOWN: InvalidHash = InvalidHash(
    "it is not an argon2, bcrypt, $shiro1$ or $shiro2$ string, nor one that the feature \
     `more-hashes` reads if it is on; for a bare digest or plain text, name its format",
);

pub(crate) const LONGEST_PASSWORD: usize = 1024;

pub(crate) const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// 19 MiB, two passes, one lane.
const PARAMS: argon2::Params = argon2::Params::DEFAULT;

/// Hashes a new password with argon2id, for storing.
///
/// This takes tens of milliseconds of CPU. In a handler, call
/// [`SecurityManager::hash_password`](crate::SecurityManager::hash_password).
pub fn hash_password(password: &str) -> Result<String, Error> {
    if password.is_empty() || password.len() > LONGEST_PASSWORD {
        let reason = format!("a password is 1 to {LONGEST_PASSWORD} bytes long");
        return Err(Error::new(ErrorKind::BadRequest, reason));
    }
    let (salt, mut output) = (crate::support::secret::random::<16>()?, [0; 32]);
    argon2::Argon2::new(argon2::Algorithm::Argon2id, argon2::Version::V0x13, PARAMS)
        .hash_password_into(password.as_bytes(), &salt, &mut output)
        .map_err(|error| Error::unavailable("hashing", error.to_string()))?;
    let [salt, output] = [&salt[..], &output].map(|b| general_purpose::STANDARD_NO_PAD.encode(b));
    let (m, t, p) = (PARAMS.m_cost(), PARAMS.t_cost(), PARAMS.p_cost());
    Ok(format!("$argon2id$v=19$m={m},t={t},p={p}${salt}${output}"))
}

impl PasswordHash {
    fn new(scheme: Scheme, salt: Vec<u8>, output: Vec<u8>) -> Self {
        Self { scheme, salt: salt.into(), output: output.into(), stored: Zeroizing::default() }
    }

    fn stored_as(self, text: &str) -> Self {
        Self { stored: text.to_owned().into(), ..self }
    }

    pub(crate) fn stored(&self) -> &str {
        &self.stored
    }

    /// A password kept as plain text, for samples and tests.
    pub fn plain(password: &str) -> Self {
        Self::new(Scheme::Plain, Vec::new(), Sha256::digest(password).to_vec()).stored_as(password)
    }

    /// Costs what a new hash costs, and matches nothing.
    pub(crate) fn decoy() -> Self {
        let scheme = Scheme::Argon2(argon2::Algorithm::Argon2id, argon2::Version::V0x13, PARAMS);
        Self::new(scheme, vec![0; 16], vec![0; 32])
    }

    /// Whether `password` is the stored one. An empty password never is. This blocks for as long
    /// as the hash takes.
    pub fn verify(&self, password: &str) -> bool {
        if password.is_empty() || password.len() > LONGEST_PASSWORD {
            return false;
        }
        let computed = self.compute(password.as_bytes()).map(Zeroizing::new);
        computed.is_some_and(|computed| computed.ct_eq(&self.output).into())
    }

    fn compute(&self, password: &[u8]) -> Option<Vec<u8>> {
        match &self.scheme {
            Scheme::Plain => Some(Sha256::digest(password).to_vec()),
            Scheme::Digest(algorithm, rounds) => Some(algorithm.run(&self.salt, password, *rounds)),
            Scheme::Bcrypt { cost } => run_bcrypt(password, *cost, &self.salt),
            #[cfg(feature = "more-hashes")]
            Scheme::Foreign(scheme) => scheme.run(password, &self.salt, self.output.len()),
            Scheme::Argon2(algorithm, version, params) => {
                let mut output = vec![0; self.output.len()];
                let hasher = argon2::Argon2::new(*algorithm, *version, params.clone());
                hasher.hash_password_into(password, &self.salt, &mut output).ok().map(|()| output)
            }
        }
    }

    /// Whether this is anything less than argon2id at about the cost of [`hash_password`].
    pub fn is_weak(&self) -> bool {
        !matches!(self.scheme, Scheme::Argon2(argon2::Algorithm::Argon2id, ..))
            || self.cost() < Self::decoy().cost() * 9 / 10
    }

    /// Whether a match shows that `password` is the very one that was hashed. bcrypt reads only
    /// 72 bytes, and takes a NUL for the end of one round through the password. HMAC
    /// ignores NULs at the end.
    pub(crate) fn proves_all_of(&self, password: &str) -> bool {
        match self.scheme {
            Scheme::Bcrypt { .. } => password.len() < 72 && !password.contains('\0'),
            #[cfg(feature = "more-hashes")]
            Scheme::Foreign(_) => !password.contains('\0'),
            _ => true,
        }
    }

    pub(crate) fn is_plain(&self) -> bool {
        matches!(self.scheme, Scheme::Plain)
    }

    /// Very roughly, the microseconds that one check takes. Only used to rank hashes.
    pub(crate) fn cost(&self) -> u64 {
        match &self.scheme {
            Scheme::Plain => 0,
            Scheme::Digest(_, rounds) => u64::from(*rounds) / 8,
            Scheme::Bcrypt { cost } => 50 << cost,
            #[cfg(feature = "more-hashes")]
            Scheme::Foreign(scheme) => scheme.cost(self.output.len()),
            Scheme::Argon2(_, _, p) => u64::from(p.m_cost()) * u64::from(p.t_cost()) / 2,
        }
    }

    /// A salted digest as a string that describes itself.
    #[cfg(feature = "central-server")]
    pub(crate) fn as_shiro1(&self) -> Option<String> {
        let Scheme::Digest(algorithm, rounds) = &self.scheme else { return None };
        let name = format!("{algorithm:?}").to_uppercase().replace("SHA", "SHA-");
        Some(format!(
            "$shiro1${name}${rounds}${}${}",
            BASE64.encode(&*self.salt),
            BASE64.encode(&*self.output)
        ))
    }

    /// Bytes that change whenever the password does.
    pub(crate) fn fingerprint(&self) -> [&[u8]; 2] {
        [&self.salt, &self.output]
    }
}

impl FromStr for PasswordHash {
    type Err = InvalidHash;

    fn from_str(stored: &str) -> Result<Self, InvalidHash> {
        Ok(parse_foreign(stored).unwrap_or_else(|| parse(stored.trim(), &[]))?.stored_as(stored))
    }
}

impl fmt::Debug for PasswordHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PasswordHash").field(&self.scheme).finish_non_exhaustive()
    }
}

pub(crate) fn describes_itself(stored: &str) -> bool {
    let prefixes = ["$shiro1$", "$shiro2$", "$argon2", "$2$", "$2a$", "$2b$", "$2x$", "$2y$"];
    prefixes.iter().any(|prefix| stored.starts_with(prefix))
}

/// `None` unless it has the marks of another framework's format.
#[cfg(not(feature = "more-hashes"))]
fn parse_foreign(_: &str) -> Option<Result<PasswordHash, InvalidHash>> {
    None
}

#[cfg(feature = "more-hashes")]
use foreign::parse as parse_foreign;

fn run_bcrypt(password: &[u8], cost: u32, salt: &[u8]) -> Option<Vec<u8>> {
    let text = bcrypt::hash_with_salt(password, cost, salt.try_into().ok()?).ok()?.to_string();
    bcrypt::BASE_64.decode(text.get(text.len().checked_sub(31)?..)?).ok()
}

fn parse(stored: &str, private_salt: &[u8]) -> Result<PasswordHash, InvalidHash> {
    let fields: Vec<&str> =
        stored.strip_prefix("$shiro2").unwrap_or(stored).splitn(8, '$').collect();
    let bytes = |text| BASE64.decode(text).map_err(|_| InvalidHash("a part of it is not base64"));
    match fields[..] {
        ["", "shiro1", algorithm, iterations, salt, output] => {
            let iterations = iterations.parse().unwrap_or(0);
            let salt = [private_salt, &bytes(salt)?].concat();
            digest::digest_hash(algorithm.parse()?, iterations, salt, bytes(output)?)
        }
        ["", "2" | "2a" | "2b" | "2y", cost, rest] => parse_bcrypt(cost, rest),
        ["", name, version, params, salt, output] if name.starts_with("argon2") => {
            parse_argon2(name, version, params, bytes(salt)?, bytes(output)?)
        }
        ["", name, params, salt, output] if name.starts_with("argon2") => {
            parse_argon2(name, "v=16", params, bytes(salt)?, bytes(output)?)
        }
        _ if describes_itself(stored) => Err(InvalidHash(
            "it is cut short or damaged; in a shiro.ini, put double quotes around a hash with \
             commas",
        )),
        _ => Err(UNKNOWN),
    }
}

fn parse_bcrypt(cost: &str, rest: &str) -> Result<PasswordHash, InvalidHash> {
    let cost = cost.parse().ok().filter(|cost| (4..=18).contains(cost));
    let cost = cost.ok_or(InvalidHash("its bcrypt cost is not between 4 and 18"))?;
    // Some old generators left stray bits in the salt's last character.
    let lenient = GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::RequireNone)
        .with_decode_allow_trailing_bits(true);
    let decode = |text| GeneralPurpose::new(&alphabet::BCRYPT, lenient).decode(text).ok();
    let halves = rest.split_at_checked(22).filter(|(_, output)| output.len() == 31);
    let (salt, output) =
        halves
            .and_then(|(salt, output)| Some((decode(salt)?, decode(output)?)))
            .ok_or(InvalidHash("a bcrypt hash ends in 53 characters of its own base64"))?;
    Ok(PasswordHash::new(Scheme::Bcrypt { cost }, salt, output))
}

fn parse_argon2(
    name: &str,
    version: &str,
    params: &str,
    salt: Vec<u8>,
    output: Vec<u8>,
) -> Result<PasswordHash, InvalidHash> {
    let bad = || InvalidHash("its argon2 parameters are missing, or past m=1048576, t=64, p=64");
    let number = |list: &str, name: &str, most: u32| {
        let value = list.split(',').find_map(|pair| pair.strip_prefix(name)?.parse::<u32>().ok());
        value.filter(|value| *value <= most).ok_or_else(bad)
    };
    if params.split(',').count() != 3 || salt.len() < argon2::MIN_SALT_LEN || output.len() < 12 {
        return Err(bad());
    }
    let (m, t, p) =
        (number(params, "m=", 1 << 20)?, number(params, "t=", 64)?, number(params, "p=", 64)?);
    let scheme = Scheme::Argon2(
        name.parse().map_err(|_| bad())?,
        number(version, "v=", 19)?.try_into().map_err(|_| bad())?,
        argon2::Params::new(m, t, p, Some(output.len())).map_err(|_| bad())?,
    );
    Ok(PasswordHash::new(scheme, salt, output))
}
