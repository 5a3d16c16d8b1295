//! Small pieces of text handling that several modules share.

use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

/// Reduces a user name to what a lenient database collation compares: no case, accents, width,
/// invisible characters or outer spaces. Guesses are counted and records are searched by this form,
/// so that another spelling of one account escapes neither. Two people's names may fold alike.
///
/// Stored records are filed by it, so it is part of their format.
pub(crate) fn fold_name(name: &str) -> String {
    let mut folded = String::new();
    for c in without_case(name) {
        match c {
            'æ' => folded.push_str("ae"),
            'œ' => folded.push_str("oe"),
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' | 'ð' => folded.push('d'),
            'ħ' => folded.push('h'),
            // Katakana sorts with hiragana.
            'ァ'..='ヶ' => folded.extend(char::from_u32(u32::from(c) - 0x60)),
            // Letters that only stretch a word or fill a place.
            '\u{640}' | '\u{7fa}' | '\u{115f}' | '\u{1160}' => {}
            ' '..='~' => folded.push(c),
            _ if c.is_alphanumeric() && !is_combining_mark(c) => folded.push(c),
            _ => {}
        }
    }
    folded.trim().to_owned()
}

/// As [`fold_name`], but every letter, mark and symbol stays. In many scripts a mark makes another name.
pub(crate) fn fold_case(name: &str) -> String {
    let is_visible = |c: &char| match u32::from(*c) {
        // Fillers, and marks that only pick a glyph.
        0x640
        | 0x7fa
        | 0x115f
        | 0x1160
        | 0x34f
        | 0x17b4
        | 0x17b5
        | 0x180b..=0x180f
        | 0xfe00..=0xfe0f => false,
        // The rest of Unicode's default ignorable code points.
        0xad
        | 0x61c
        | 0x200b..=0x200f
        | 0x202a..=0x202e
        | 0x2060..=0x206f
        | 0xfeff
        | 0xfff0..=0xfffb => false,
        0x1bca0..=0x1bca3 | 0x1d173..=0x1d17a | 0xe0000..=0xe0fff => false,
        _ => !c.is_control() && (*c == ' ' || !c.is_whitespace()),
    };
    without_case(name).filter(is_visible).collect::<String>().trim().to_owned()
}

fn without_case(name: &str) -> impl Iterator<Item = char> {
    name.nfkd()
        .flat_map(char::to_lowercase)
        .flat_map(char::to_uppercase)
        .flat_map(char::to_lowercase)
}

/// Reads bytes as UTF-8 if they are that, and else as Latin-1, which some clients still send.
pub(crate) fn utf8_or_latin1(bytes: &[u8]) -> String {
    std::str::from_utf8(bytes)
        .map_or_else(|_| bytes.iter().copied().map(char::from).collect(), Into::into)
}

/// The start of `text`, of at most this many bytes.
pub(crate) fn shorten(text: &str, bytes: usize) -> &str {
    &text[..text.floor_char_boundary(bytes)]
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a double quote is never closed; close it, or write \"\" inside quotes for one quote")]
pub(crate) struct OpenQuote;

/// Splits at commas and trims. Double quotes protect commas, and `""` within them is one quote.
pub(crate) fn split_list(text: &str) -> Result<Vec<String>, OpenQuote> {
    let (mut items, mut item, mut quoted) = (Vec::new(), String::new(), false);
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '"' if quoted && chars.next_if_eq(&'"').is_some() => item.push('"'),
            '"' => quoted = !quoted,
            ',' if !quoted => items.push(std::mem::take(&mut item).trim().to_owned()),
            _ => item.push(c),
        }
    }
    items.push(item.trim().to_owned());
    if quoted { Err(OpenQuote) } else { Ok(items) }
}

/// The known word that `word` is most likely a slip for.
pub(crate) fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if word.len() > 200 {
        return None;
    }
    let word = word.to_lowercase();
    known
        .into_iter()
        .map(|other| (strsim::osa_distance(&word, &other.to_lowercase()), other))
        .filter(|(distance, _)| *distance <= (word.len() / 3).clamp(1, 3))
        .min()
        .map(|(_, other)| other)
}

/// "did you mean `x`?" if a known word is close, else `otherwise`.
pub(crate) fn suggest<'a>(
    word: &str,
    known: impl IntoIterator<Item = &'a str>,
    otherwise: impl Into<String>,
) -> String {
    closest(word, known).map_or_else(|| otherwise.into(), |near| format!("did you mean `{near}`?"))
}

/// Whether `prefix` can go into a table's or a key's name as it is.
#[cfg(any(feature = "redis", feature = "sqlite", feature = "mysql", feature = "postgres"))]
pub(crate) fn check_prefix(prefix: &str) -> Result<(), String> {
    let fits = |b: u8| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'_';
    if prefix.len() <= 30
        && prefix.starts_with(|c: char| c.is_ascii_lowercase())
        && prefix.bytes().all(fits)
    {
        return Ok(());
    }
    Err("a prefix is a lower-case letter and then up to 29 more, digits or `_`".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_that_a_database_may_equate_fold_alike() {
        for name in ["Alice", "alice  ", " ALICE", "álice", "ａlice", "al\u{200b}ice", "ali\u{1}ce"]
        {
            assert_eq!(fold_name(name), "alice", "{name:?}");
        }
        assert_eq!(fold_name("Straße"), "strasse");
        assert_eq!(fold_name("Łø\u{640}\u{61c}\u{600}\u{e0041}Æ カ"), "loae か");
        assert_ne!(fold_name("al ice"), "alice");
    }
}
