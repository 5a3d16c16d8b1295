//! How other frameworks' hashes are computed, and what that costs.

use super::{Algorithm, BASE64, crypt, run_bcrypt};
use base64::Engine;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

#[derive(Clone, Debug)]
pub(super) enum ForeignScheme {
    /// No password matches.
    Unusable,
    Pbkdf2(Algorithm, u32),
    Scrypt(scrypt::Params),
    Yescrypt(yescrypt::Params),
    /// One digest of the password and then the salt.
    SaltLast(Algorithm),
    Md5Crypt {
        magic: &'static str,
    },
    Sha256Crypt(u32),
    Sha512Crypt(u32),
    Phpass(u32),
    BcryptOf(Prehash, u32),
}

/// What bcrypt is given in place of the password.
#[derive(Clone, Copy, Debug)]
pub(super) enum Prehash {
    HexSha256,
    Base64Sha256,
    /// The key is the text of bcrypt's salt.
    Base64Hmac,
}

impl ForeignScheme {
    pub(super) fn run(&self, password: &[u8], salt: &[u8], length: usize) -> Option<Vec<u8>> {
        let (mut output, sha) = (vec![0; length], |rounds| sha_crypt::Params::new(rounds).ok());
        match self {
            Self::Unusable => return None,
            Self::Pbkdf2(algorithm, rounds) => {
                let derive = match algorithm {
                    Algorithm::Md5 => return None,
                    Algorithm::Sha1 => pbkdf2::pbkdf2_hmac::<sha1::Sha1>,
                    Algorithm::Sha256 => pbkdf2::pbkdf2_hmac::<Sha256>,
                    Algorithm::Sha384 => pbkdf2::pbkdf2_hmac::<sha2::Sha384>,
                    Algorithm::Sha512 => pbkdf2::pbkdf2_hmac::<sha2::Sha512>,
                };
                derive(password, salt, *rounds, &mut output);
            }
            Self::Scrypt(params) => scrypt::scrypt(password, salt, params, &mut output).ok()?,
            Self::Yescrypt(params) => {
                yescrypt::yescrypt(password, salt, params, &mut output).ok()?
            }
            Self::SaltLast(algorithm) => output = algorithm.run(password, salt, 1),
            Self::Md5Crypt { magic } => output = crypt::md5(password, magic, salt),
            Self::Sha256Crypt(rounds) => {
                output = crypt::encode_sha(&sha_crypt::sha256_crypt(password, salt, sha(*rounds)?))
            }
            Self::Sha512Crypt(rounds) => {
                output = crypt::encode_sha(&sha_crypt::sha512_crypt(password, salt, sha(*rounds)?))
            }
            Self::Phpass(rounds) => output = crypt::phpass(password, salt, *rounds),
            Self::BcryptOf(prehash, cost) => {
                output = run_bcrypt(prehash.run(password, salt)?.as_bytes(), *cost, salt)?
            }
        }
        Some(output)
    }

    /// As [`PasswordHash::cost`](super::PasswordHash::cost), for an output of this length.
    pub(super) fn cost(&self, length: usize) -> u64 {
        match self {
            Self::Unusable | Self::SaltLast(_) => 0,
            Self::Pbkdf2(algorithm, rounds) => {
                u64::from(*rounds) * length.div_ceil(algorithm.output_len()) as u64 / 4
            }
            Self::Scrypt(params) => params.n() * u64::from(params.r() * params.p()) / 4,
            Self::Yescrypt(params) => params.n() * u64::from(params.r()) / 4,
            Self::Md5Crypt { .. } => 200,
            Self::Sha256Crypt(rounds) | Self::Sha512Crypt(rounds) | Self::Phpass(rounds) => {
                u64::from(*rounds) / 4
            }
            Self::BcryptOf(_, cost) => 50 << cost,
        }
    }
}

impl Prehash {
    fn run(self, password: &[u8], salt: &[u8]) -> Option<String> {
        Some(match self {
            Self::HexSha256 => hex::encode(Sha256::digest(password)),
            Self::Base64Sha256 => BASE64.encode(Sha256::digest(password)),
            Self::Base64Hmac => {
                let mac =
                    Hmac::<Sha256>::new_from_slice(bcrypt::BASE_64.encode(salt).as_bytes()).ok()?;
                BASE64.encode(mac.chain_update(password).finalize().into_bytes())
            }
        })
    }
}
