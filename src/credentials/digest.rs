//! Salted, iterated digests, as older Java apps stored them.

use super::{InvalidHash, PasswordHash, Scheme};
use base64::Engine;
use sha2::Digest;
use std::str::FromStr;

/// A digest that old password tables use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// MD5.
    Md5,
    /// SHA-1.
    Sha1,
    /// SHA-256.
    Sha256,
    /// SHA-384.
    Sha384,
    /// SHA-512.
    Sha512,
}

impl FromStr for Algorithm {
    type Err = InvalidHash;

    /// Takes Java's names, such as `SHA-256`, in any case.
    fn from_str(name: &str) -> Result<Self, InvalidHash> {
        match name.to_ascii_uppercase().replace('-', "").as_str() {
            "MD5" => Ok(Self::Md5),
            "SHA" | "SHA1" => Ok(Self::Sha1),
            "SHA256" => Ok(Self::Sha256),
            "SHA384" => Ok(Self::Sha384),
            "SHA512" => Ok(Self::Sha512),
            _ => Err(InvalidHash("the digest is not MD5, SHA-1, SHA-256, SHA-384 or SHA-512")),
        }
    }
}

impl Algorithm {
    pub(super) fn output_len(self) -> usize {
        match self {
            Self::Md5 => 16,
            Self::Sha1 => 20,
            Self::Sha256 => 32,
            Self::Sha384 => 48,
            Self::Sha512 => 64,
        }
    }

    pub(super) fn run(self, salt: &[u8], password: &[u8], iterations: u32) -> Vec<u8> {
        fn with<D: Digest>(salt: &[u8], password: &[u8], iterations: u32) -> Vec<u8> {
            let first = D::new().chain_update(salt).chain_update(password).finalize();
            (1..iterations).fold(first, |hash, _| D::digest(hash)).to_vec()
        }
        match self {
            Self::Md5 => with::<md5::Md5>(salt, password, iterations),
            Self::Sha1 => with::<sha1::Sha1>(salt, password, iterations),
            Self::Sha256 => with::<sha2::Sha256>(salt, password, iterations),
            Self::Sha384 => with::<sha2::Sha384>(salt, password, iterations),
            Self::Sha512 => with::<sha2::Sha512>(salt, password, iterations),
        }
    }
}

/// How a column of stored passwords is to be read, where the values do not say so themselves.
///
/// Every format also reads the self-describing hashes of [`PasswordHash`], so a table can be
/// upgraded row by row. [`Self::plain`] takes those of `more-hashes` for passwords.
///
/// ```
/// use tower_keep::credentials::{Algorithm, HashFormat};
///
/// // MD5 twice, in hex, salted with the user name and a salt column.
/// let salt = format!("{}{}", "admin", "6f0efb6892f94d68fccc2c35f0b84609");
/// let hash = HashFormat::hex(Algorithm::Md5, 2).read("b8fdaf26207148508b8d0804f4e2abb7", salt)?;
/// assert!(hash.verify("correct horse 8985"));
/// # Ok::<(), tower_keep::credentials::InvalidHash>(())
/// ```
#[derive(Clone, Default)]
pub struct HashFormat {
    bare: Bare,
    private_salt: Vec<u8>,
}

/// What a value that does not describe itself is.
#[derive(Clone, Copy, Debug, Default)]
enum Bare {
    #[default]
    Refused,
    Plain,
    Hex(Algorithm, u32),
    Base64(Algorithm, u32),
}

const MOST_ITERATIONS: u32 = 10_000_000;

impl HashFormat {
    /// Only self-describing hashes. This is the default.
    pub fn self_describing() -> Self {
        Self::default()
    }

    /// Passwords stored as they are typed.
    pub fn plain() -> Self {
        Self { bare: Bare::Plain, ..Self::default() }
    }

    /// `H(salt || password)`, hashed again until `iterations` rounds are done, in hex.
    pub fn hex(algorithm: Algorithm, iterations: u32) -> Self {
        Self { bare: Bare::Hex(algorithm, iterations), ..Self::default() }
    }

    /// As [`Self::hex`], in base64.
    pub fn base64(algorithm: Algorithm, iterations: u32) -> Self {
        Self { bare: Bare::Base64(algorithm, iterations), ..Self::default() }
    }

    /// A secret salt that precedes each row's own in a digest or a `$shiro1$` hash.
    #[must_use]
    pub fn private_salt(mut self, salt: impl Into<Vec<u8>>) -> Self {
        self.private_salt = salt.into();
        self
    }

    /// Reads one stored value. `salt` is empty where there is none.
    pub fn read(&self, stored: &str, salt: impl AsRef<[u8]>) -> Result<PasswordHash, InvalidHash> {
        Ok(self.decode(stored, salt.as_ref())?.stored_as(stored))
    }

    fn decode(&self, stored: &str, salt: &[u8]) -> Result<PasswordHash, InvalidHash> {
        if super::describes_itself(stored) {
            return super::parse(stored.trim_end(), &self.private_salt);
        }
        let (algorithm, iterations, digest) = match self.bare {
            Bare::Refused => return super::parse_foreign(stored).unwrap_or(Err(super::UNKNOWN)),
            Bare::Plain => return Ok(PasswordHash::plain(stored)),
            Bare::Hex(algorithm, n) => (algorithm, n, hex::decode(stored.trim()).ok()),
            Bare::Base64(algorithm, n) => (algorithm, n, super::BASE64.decode(stored.trim()).ok()),
        };
        if digest.is_none()
            && let Some(foreign) = super::parse_foreign(stored)
        {
            return foreign;
        }
        let digest =
            digest.ok_or(InvalidHash("it is not in the format's encoding (hex or base64)"))?;
        digest_hash(algorithm, iterations, [&self.private_salt, salt].concat(), digest)
    }
}

impl std::fmt::Debug for HashFormat {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("HashFormat").field(&self.bare).finish_non_exhaustive()
    }
}

pub(super) fn digest_hash(
    algorithm: Algorithm,
    iterations: u32,
    salt: Vec<u8>,
    digest: Vec<u8>,
) -> Result<PasswordHash, InvalidHash> {
    if !(1..=MOST_ITERATIONS).contains(&iterations) {
        return Err(InvalidHash("its iterations are not between 1 and 10,000,000"));
    }
    if digest.len() != algorithm.output_len() {
        return Err(InvalidHash(
            "its length does not fit the digest; check the algorithm and encoding",
        ));
    }
    Ok(PasswordHash::new(Scheme::Digest(algorithm, iterations), salt, digest))
}
