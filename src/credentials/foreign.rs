//! Reads the stored passwords of other frameworks.

use super::{
    Algorithm, BASE64, InvalidHash, PasswordHash, Scheme, crypt,
    digest::digest_hash,
    foreign_scheme::{ForeignScheme, Prehash},
};
use base64::Engine;

type Parsed = Result<PasswordHash, InvalidHash>;

const DAMAGED: InvalidHash =
    InvalidHash("it starts like a known format, but is cut short or damaged");

/// `None` unless it has the marks of another framework's format.
pub(super) fn parse(stored: &str) -> Option<Parsed> {
    if let Some(password) = stored.strip_prefix("{noop}") {
        return Some(Ok(PasswordHash::plain(password)));
    }
    let stored = stored.trim();
    let parsed = match stored.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
        Some((id, rest)) => with_id(id, rest),
        None if stored.starts_with('!') => {
            Ok(PasswordHash::new(Scheme::Foreign(ForeignScheme::Unusable), Vec::new(), Vec::new()))
        }
        None if stored.starts_with('$') => modular(stored),
        None if stored.contains('$') => django_or_werkzeug(stored),
        None => asp_net(stored),
    };
    Some(parsed).filter(|parsed| parsed.as_ref().err() != Some(&super::UNKNOWN))
}

/// Spring's and LDAP's `{id}…`.
fn with_id(id: &str, rest: &str) -> Parsed {
    let salted_hex = |salt| {
        hexadecimal(rest)?
            .split_at_checked(salt)
            .map(|(salt, output)| (salt.to_vec(), output.to_vec()))
            .ok_or(DAMAGED)
    };
    match id.to_ascii_lowercase().as_str() {
        "bcrypt" | "argon2" | "argon2@springsecurity_v5_8" => super::parse(rest, &[]),
        "crypt" if super::describes_itself(rest) => super::parse(rest, &[]),
        "crypt" => modular(rest),
        "pbkdf2" if !rest.contains('$') => {
            salted_hex(8).and_then(|(salt, output)| pbkdf2(Algorithm::Sha1, 185_000, salt, output))
        }
        "pbkdf2@springsecurity_v5_8" => salted_hex(16)
            .and_then(|(salt, output)| pbkdf2(Algorithm::Sha256, 310_000, salt, output)),
        name @ ("pbkdf2" | "pbkdf2-sha1" | "pbkdf2-sha256" | "pbkdf2-sha512") => {
            modular(&format!("${name}${rest}"))
        }
        "scrypt" | "scrypt@springsecurity_v5_8" => {
            let ["", params, salt, output] = fields(rest)[..] else { return Err(DAMAGED) };
            let params = u32::from_str_radix(params, 16).map_err(|_| DAMAGED)?;
            scrypt(params >> 16, params >> 8 & 255, params & 255, base64(salt)?, base64(output)?)
        }
        // LDAP has these two ids as well, with base64 in place of hex.
        "sha256" if rest.len() == 80 => salted_hex(8)
            .and_then(|(salt, output)| digest_hash(Algorithm::Sha256, 1024, salt, output)),
        "md5" if rest.len() == 32 => digest_hash(Algorithm::Md5, 1, Vec::new(), hexadecimal(rest)?),
        name @ ("md5" | "sha" | "sha256" | "sha384" | "sha512") => {
            digest_hash(name.parse()?, 1, Vec::new(), base64(rest)?)
        }
        name @ ("smd5" | "ssha" | "ssha256" | "ssha384" | "ssha512") => {
            let (algorithm, bytes): (Algorithm, _) = (name[1..].parse()?, base64(rest)?);
            let (output, salt) = bytes.split_at_checked(algorithm.output_len()).ok_or(DAMAGED)?;
            hash(ForeignScheme::SaltLast(algorithm), salt, output)
        }
        _ => Err(super::UNKNOWN),
    }
}

/// crypt(3)'s and passlib's `$id$…`.
fn modular(stored: &str) -> Parsed {
    let dotted = |text: &str| base64(&text.replace('.', "+"));
    match fields(stored)[..] {
        ["", "1", salt, output] if output.len() == 22 => {
            hash(ForeignScheme::Md5Crypt { magic: "$1$" }, salt, output)
        }
        ["", "apr1", salt, output] if output.len() == 22 => {
            hash(ForeignScheme::Md5Crypt { magic: "$apr1$" }, salt, output)
        }
        ["", id @ ("5" | "6"), salt, output] => sha_crypt(id, 5000, salt, output),
        ["", id @ ("5" | "6"), rounds, salt, output] => {
            sha_crypt(id, setting(rounds, "rounds=")?, salt, output)
        }
        ["", "y", params, salt, output] => {
            let limit = InvalidHash(
                "its yescrypt parameters are not the usual three digits, or ask for more than 1 GiB",
            );
            // The digits are the flavour, log2(N) - 1, and r - 1. From 48 up, a digit begins a longer number.
            let [b'j', n, r] = params.as_bytes()[..] else { return Err(limit) };
            let fits = crypt::digit(n).zip(crypt::digit(r)).is_some_and(|(n, r)| {
                (1..23).contains(&n) && r < 48 && (r + 1) << (n + 1) <= MOST_BLOCKS
            });
            let params = fits.then(|| params.parse().ok()).flatten().ok_or(limit)?;
            let (salt, output) = crypt::decode(salt)
                .zip(crypt::decode(output))
                .filter(|(_, output)| output.len() == 32)
                .ok_or(DAMAGED)?;
            hash(ForeignScheme::Yescrypt(params), salt, output)
        }
        ["", "P" | "H", rest] if rest.len() == 31 && rest.is_ascii() => {
            let power = crypt::digit(rest.as_bytes()[0]).filter(|power| (7..=20).contains(power));
            let power = power.ok_or(InvalidHash("its phpass cost is not between 7 and 20"))?;
            hash(ForeignScheme::Phpass(1 << power), &rest[1..9], &rest[9..])
        }
        [
            "",
            id @ ("pbkdf2" | "pbkdf2-sha1" | "pbkdf2-sha256" | "pbkdf2-sha512"),
            rounds,
            salt,
            output,
        ] => pbkdf2(
            id.strip_prefix("pbkdf2-").unwrap_or("sha1").parse()?,
            number(rounds)?,
            dotted(salt)?,
            dotted(output)?,
        ),
        ["", "scrypt", params, salt, output] => scrypt(
            setting(params, "ln=")?,
            setting(params, "r=")?,
            setting(params, "p=")?,
            dotted(salt)?,
            dotted(output)?,
        ),
        ["", "bcrypt-sha256", params, salt, output] => {
            let (prehash, cost) = match params.split_once(',') {
                Some(("v=2", _)) => (Prehash::Base64Hmac, setting(params, "r=")?),
                Some(("2a" | "2b", cost)) => (Prehash::Base64Sha256, number(cost)?),
                _ => return Err(DAMAGED),
            };
            bcrypt_of(prehash, &format!("$2b${cost}${salt}{output}"))
        }
        ["", "1" | "apr1" | "5" | "6" | "y" | "P" | "H" | "scrypt" | "bcrypt-sha256", ..] => {
            Err(DAMAGED)
        }
        ["", id, ..] if id.starts_with("pbkdf2") => Err(DAMAGED),
        _ => Err(super::UNKNOWN),
    }
}

/// Both use a salt's characters as they stand.
fn django_or_werkzeug(stored: &str) -> Parsed {
    let (method, rest) = stored.split_once('$').ok_or(super::UNKNOWN)?;
    let power =
        |n: &str| Some(number(n)?).filter(|n| n.is_power_of_two()).map(u32::ilog2).ok_or(DAMAGED);
    match (&method.split(':').collect::<Vec<_>>()[..], &fields(rest)[..]) {
        (["argon2"], _) => super::parse(&format!("${rest}"), &[]),
        (["bcrypt"], _) => super::parse(rest, &[]),
        (["bcrypt_sha256"], _) => bcrypt_of(Prehash::HexSha256, rest),
        ([id @ ("pbkdf2_sha1" | "pbkdf2_sha256")], [rounds, salt, output]) => {
            pbkdf2(id["pbkdf2_".len()..].parse()?, number(rounds)?, *salt, base64(output)?)
        }
        (["scrypt"], [n, salt, r, p, output]) => {
            scrypt(power(n)?, number(r)?, number(p)?, *salt, base64(output)?)
        }
        ([id @ ("md5" | "sha1")], [salt, output]) => {
            digest_hash(id.parse()?, 1, salt.as_bytes().into(), hexadecimal(output)?)
        }
        (["pbkdf2", digest, rounds], [salt, output]) => {
            pbkdf2(digest.parse()?, number(rounds)?, *salt, hexadecimal(output)?)
        }
        (["scrypt", n, r, p], [salt, output]) => {
            scrypt(power(n)?, number(r)?, number(p)?, *salt, hexadecimal(output)?)
        }
        (["pbkdf2_sha1" | "pbkdf2_sha256" | "pbkdf2" | "scrypt" | "md5" | "sha1", ..], _) => {
            Err(DAMAGED)
        }
        _ => Err(super::UNKNOWN),
    }
}

/// ASP.NET Identity's are bare base64, with the version in the first byte.
fn asp_net(stored: &str) -> Parsed {
    match &BASE64.decode(stored).unwrap_or_default()[..] {
        [0, rest @ ..] if rest.len() == 48 => {
            pbkdf2(Algorithm::Sha1, 1000, &rest[..16], rest[16..].into())
        }
        [1, 0, 0, 0, digest @ 0..=2, a, b, c, d, 0, 0, 0, salt, rest @ ..] => {
            let algorithm =
                [Algorithm::Sha1, Algorithm::Sha256, Algorithm::Sha512][usize::from(*digest)];
            let (salt, output) = rest.split_at_checked(usize::from(*salt)).ok_or(DAMAGED)?;
            pbkdf2(algorithm, u32::from_be_bytes([*a, *b, *c, *d]), salt, output.into())
        }
        _ => Err(super::UNKNOWN),
    }
}

/// Of 128 bytes each, so 1 GiB.
const MOST_BLOCKS: u32 = 1 << 23;

fn pbkdf2(algorithm: Algorithm, rounds: u32, salt: impl Into<Vec<u8>>, output: Vec<u8>) -> Parsed {
    let blocks = output.len().div_ceil(algorithm.output_len()).max(1) as u64;
    if algorithm == Algorithm::Md5 || !(1..=10_000_000).contains(&(u64::from(rounds) * blocks)) {
        return Err(InvalidHash(
            "its PBKDF2 does not use SHA, or its rounds are not between 1 and 10,000,000",
        ));
    }
    hash(ForeignScheme::Pbkdf2(algorithm, rounds), salt, output)
}

fn scrypt(power: u32, r: u32, p: u32, salt: impl Into<Vec<u8>>, output: Vec<u8>) -> Parsed {
    let blocks = u64::from(r) << power.min(31);
    let fits = power > 0
        && r <= 64
        && p <= 64
        && blocks <= MOST_BLOCKS.into()
        && blocks * u64::from(p) <= 1 << 24;
    let params = fits.then(|| scrypt::Params::new(power.try_into().ok()?, r, p).ok()).flatten();
    let params = params.ok_or(InvalidHash(
        "its scrypt parameters are 0, or past 1 GiB, r=64, p=64 or N*r*p=2^24",
    ))?;
    hash(ForeignScheme::Scrypt(params), salt, output)
}

fn sha_crypt(id: &str, rounds: u32, salt: &str, output: &str) -> Parsed {
    if !(1000..=1_000_000).contains(&rounds) {
        return Err(InvalidHash("its crypt rounds are not between 1,000 and 1,000,000"));
    }
    match (id, output.len()) {
        ("5", 43) => hash(ForeignScheme::Sha256Crypt(rounds), salt, output),
        ("6", 86) => hash(ForeignScheme::Sha512Crypt(rounds), salt, output),
        _ => Err(DAMAGED),
    }
}

fn bcrypt_of(prehash: Prehash, stored: &str) -> Parsed {
    let plain = super::parse(stored, &[])?;
    let Scheme::Bcrypt { cost } = plain.scheme else { return Err(DAMAGED) };
    Ok(PasswordHash { scheme: Scheme::Foreign(ForeignScheme::BcryptOf(prehash, cost)), ..plain })
}

/// A short output would match many passwords, and an empty one all.
fn hash(scheme: ForeignScheme, salt: impl Into<Vec<u8>>, output: impl Into<Vec<u8>>) -> Parsed {
    let (salt, output) = (salt.into(), output.into());
    let is_sound = salt.len() <= 256 && (16..=128).contains(&output.len());
    is_sound.then(|| PasswordHash::new(Scheme::Foreign(scheme), salt, output)).ok_or(DAMAGED)
}

fn fields(text: &str) -> Vec<&str> {
    text.splitn(8, '$').collect()
}

fn number(text: &str) -> Result<u32, InvalidHash> {
    text.parse().map_err(|_| DAMAGED)
}

/// The number after `name` in a list such as `ln=16,r=8`.
fn setting(list: &str, name: &str) -> Result<u32, InvalidHash> {
    number(list.split(',').find_map(|pair| pair.strip_prefix(name)).ok_or(DAMAGED)?)
}

fn base64(text: &str) -> Result<Vec<u8>, InvalidHash> {
    BASE64.decode(text).map_err(|_| DAMAGED)
}

fn hexadecimal(text: &str) -> Result<Vec<u8>, InvalidHash> {
    hex::decode(text).map_err(|_| DAMAGED)
}
