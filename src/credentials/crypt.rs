//! The computations behind crypt(3)'s strings. Each gives the string's last field.

use md5::{Digest, Md5};

const ALPHABET: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// The value of one of crypt's digits.
pub(super) fn digit(character: u8) -> Option<u32> {
    ALPHABET.iter().position(|own| *own == character)?.try_into().ok()
}

/// crypt's base64 puts the lowest bits first.
pub(super) fn encode(bytes: &[u8]) -> Vec<u8> {
    let group = |group: &[u8]| {
        let bits = group.iter().rev().fold(0, |bits, byte| bits << 8 | usize::from(*byte));
        (0..=group.len()).map(move |at| ALPHABET[bits >> (6 * at) & 63])
    };
    bytes.chunks(3).flat_map(group).collect()
}

pub(super) fn decode(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for group in text.as_bytes().chunks(4) {
        let bits = group.iter().rev().try_fold(0, |bits, own| Some(bits << 6 | digit(*own)?))?;
        bytes.extend(&u32::to_le_bytes(bits)[..group.len() - 1]);
    }
    Some(bytes)
}

/// `$1$`, and Apache httpd's `$apr1$`, which differ only in `magic`.
pub(super) fn md5(password: &[u8], magic: &str, salt: &[u8]) -> Vec<u8> {
    let alternate = Md5::digest([password, salt, password].concat());
    let mut input = [password, magic.as_bytes(), salt].concat();
    input.extend(alternate.iter().cycle().take(password.len()));
    let bits = std::iter::successors(Some(password.len()), |length| Some(length >> 1))
        .take_while(|length| *length > 0);
    input.extend(bits.map(|length| if length & 1 == 1 { 0 } else { password[0] }));
    let hash = (0..1000).fold(Md5::digest(input), |hash, round| {
        let (first, last) =
            if round % 2 == 1 { (password, &hash[..]) } else { (&hash[..], password) };
        let [third, seventh] =
            [(3, salt), (7, password)].map(|(n, part)| if round % n == 0 { &[] } else { part });
        Md5::digest([first, third, seventh, last].concat())
    });
    encode(&[12, 6, 0, 13, 7, 1, 14, 8, 2, 15, 9, 3, 5, 10, 4, 11].map(|at| hash[at]))
}

/// `$P$` of WordPress, and `$H$` of phpBB.
pub(super) fn phpass(password: &[u8], salt: &[u8], rounds: u32) -> Vec<u8> {
    let first = Md5::digest([salt, password].concat());
    encode(
        &(0..rounds)
            .fold(first, |hash, _| Md5::new().chain_update(hash).chain_update(password).finalize()),
    )
}

/// `$5$` and `$6$` take one byte from each third of the digest at a time, in an order that turns.
pub(super) fn encode_sha(digest: &[u8]) -> Vec<u8> {
    let third = digest.len() / 3;
    let groups = (0..third).flat_map(|at| {
        let mut group = [2, 1, 0].map(|n| digest[at + n * third]);
        if digest.len() == 32 {
            group.rotate_left(at % 3)
        } else {
            group.rotate_right(at % 3)
        }
        group
    });
    encode(&groups.chain(digest[3 * third..].iter().copied()).collect::<Vec<_>>())
}
