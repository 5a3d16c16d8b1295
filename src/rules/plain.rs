//! Paths that can be read in only one way, as nearly all can.

/// A short path in lower case, with no escape, no parameter, and no segment that is empty or starts with a dot.
pub(crate) struct PlainPath<'a> {
    segments: [&'a [u8]; MOST_SEGMENTS],
    count: usize,
}

const MOST_SEGMENTS: usize = 8;
const LONGEST: usize = 512;

const IS_PLAIN: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0u8);
    while byte < 128 {
        table[byte as usize] =
            byte.is_ascii_graphic() && !matches!(byte, b'A'..=b'Z' | b'%' | b';' | b'\\' | b'/');
        byte += 1;
    }
    table
};

impl<'a> PlainPath<'a> {
    #[inline]
    pub(crate) fn parse(path: &'a str) -> Option<Self> {
        let mut rest = Some(path.as_bytes()).filter(|path| (1..=LONGEST).contains(&path.len()))?;
        let mut plain = Self { segments: [&[]; MOST_SEGMENTS], count: 0 };
        while !rest.is_empty() {
            rest = rest.strip_prefix(b"/")?;
            let length =
                rest.iter().position(|byte| !IS_PLAIN[usize::from(*byte)]).unwrap_or(rest.len());
            let (segment @ [first, ..], after) = rest.split_at(length) else { return None };
            *plain.segments.get_mut(plain.count).filter(|_| *first != b'.')? = segment;
            (plain.count, rest) = (plain.count + 1, after);
        }
        Some(plain)
    }

    pub(super) fn segments(&self) -> &[&'a [u8]] {
        &self.segments[..self.count]
    }
}
