//! Wildcard permissions: `printer:print,query:lp7200`.

mod rights;
mod role;
mod template;
mod wanted;

pub(crate) use rights::Rights;
pub(crate) use role::RoleTemplate;
pub(crate) use template::Template;
pub(crate) use wanted::Wanted;

use std::{borrow::Cow, fmt, str::FromStr, sync::Arc};

/// A wildcard permission: parts separated by `:`, each a list of words separated by `,`.
///
/// A grant implies a request when each of its parts holds `*` or every word asked for. Parts
/// that the grant leaves off count as `*`. Letter case is ignored, except in the words that a
/// grant got by [`Self::join`].
///
/// ```
/// use tower_keep::Permission;
///
/// let granted: Permission = "doc:read,edit".parse()?;
/// assert!(granted.implies(&"doc:edit:7".parse()?));
/// assert!(!granted.implies(&"doc:delete:7".parse()?));
/// # Ok::<(), tower_keep::InvalidPermission>(())
/// ```
#[derive(Clone, Debug)]
pub struct Permission {
    /// Trimmed, without trailing empty pieces, and lower case unless `case` says otherwise.
    text: Box<str>,
    case: Case,
    /// The same parts as they were spelt, where that differs.
    spelling: Option<Box<str>>,
    /// The position of the first part that was joined. From there on, a grant goes by the spelling.
    joined_from: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Case {
    Ignored,
    Kept,
}

/// A permission that is blank, or has a part made only of commas.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a permission; write words separated by colons, such as `doc:read`")]
pub struct InvalidPermission(String);

impl Permission {
    /// Parses without folding letter case, for a
    /// [permission resolver](crate::Builder::permission_resolver).
    pub fn case_sensitive(text: &str) -> Result<Self, InvalidPermission> {
        Ok(Self { case: Case::Kept, ..Self::from_normal(&normalize(text, Case::Kept)?) })
    }

    /// Adds a part that is exactly one word, whatever `word` holds. Use this rather than
    /// `format!` for ids that come from a request: a `:`, `,` or `*` in them stays plain text.
    /// In a [grant](crate::Grants::permission), the word also keeps its letter case.
    ///
    /// ```
    /// # use tower_keep::Permission;
    /// let read: Permission = "doc:read".parse()?;
    /// let granted: Permission = "doc:read:7".parse()?;
    /// assert!(granted.implies(&read.join("7")));
    /// assert!(!granted.implies(&read.join("7:8")));
    /// assert!(!read.join("aB3").implies(&read.join("Ab3")));
    /// # Ok::<(), tower_keep::InvalidPermission>(())
    /// ```
    #[must_use]
    pub fn join(&self, word: &str) -> Self {
        let [text, spelling] =
            [(&*self.text, self.case), (self.spelt(), Case::Kept)].map(|(before, case)| {
                let mut text = format!("{before}:");
                push_word(&mut text, word, case);
                text.into_boxed_str()
            });
        let joined_from = self.joined_from.or_else(|| parts(&self.text).count().try_into().ok());
        Self {
            spelling: Some(spelling).filter(|spelling| *spelling != text),
            text,
            case: self.case,
            joined_from,
        }
    }

    /// Whether holding `self` allows `asked`.
    pub fn implies(&self, asked: &Self) -> bool {
        self.grants(&asked.wanted())
    }

    /// The normal form: trimmed and, by default, lower case.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// From text that is already in normal form.
    pub(crate) fn from_normal(text: &str) -> Self {
        Self { text: text.into(), case: Case::Ignored, spelling: None, joined_from: None }
    }

    pub(crate) fn wanted(&self) -> Wanted<'_> {
        Wanted {
            text: Cow::Borrowed(&self.text),
            spelling: self.spelling.as_deref().map(Cow::Borrowed),
        }
    }

    /// All that decides what it grants.
    pub(crate) fn as_grant(&self) -> (&str, Option<(u32, &str)>) {
        (&self.text, self.joined_from.map(|at| (at, self.spelt())))
    }

    fn spelt(&self) -> &str {
        self.spelling.as_deref().unwrap_or(&self.text)
    }

    fn first_joined(&self) -> usize {
        self.joined_from.map_or(usize::MAX, |at| at as usize)
    }

    #[inline]
    fn grants(&self, asked: &Wanted<'_>) -> bool {
        let same = |(held, wanted)| words(wanted).all(|word| word == held);
        implies(&self.text, &asked.text)
            && (self.joined_from.is_none()
                || parts(self.spelt())
                    .zip(parts(asked.spelt()))
                    .skip(self.first_joined())
                    .all(same))
    }

    /// Its plain parts in normal form, and its joined ones as they were spelt.
    fn significant_parts(&self) -> impl Iterator<Item = &[u8]> {
        parts(&self.text)
            .take(self.first_joined())
            .chain(parts(self.spelt()).skip(self.first_joined()))
    }
}

impl PartialEq for Permission {
    fn eq(&self, other: &Self) -> bool {
        self.case == other.case
            && self.text == other.text
            && self.significant_parts().eq(other.significant_parts())
    }
}

impl Eq for Permission {}

impl std::hash::Hash for Permission {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.text.hash(state);
    }
}

impl FromStr for Permission {
    type Err = InvalidPermission;

    fn from_str(text: &str) -> Result<Self, InvalidPermission> {
        Ok(Wanted::parse(text)?.to_permission())
    }
}

impl fmt::Display for Permission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// What a permission check accepts: text or a [`Permission`]. Text that does not parse is
/// never permitted. This trait is sealed.
pub trait AsPermission: sealed::Sealed {}

impl<T: sealed::Sealed + ?Sized> AsPermission for T {}

pub(crate) mod sealed {
    use super::Permission;

    #[derive(Clone, Copy, Debug)]
    pub enum Asked<'a> {
        Text(&'a str),
        Parsed(&'a Permission),
    }

    pub trait Sealed {
        fn asked(&self) -> Asked<'_>;
    }

    impl Sealed for str {
        fn asked(&self) -> Asked<'_> {
            Asked::Text(self)
        }
    }

    impl Sealed for String {
        fn asked(&self) -> Asked<'_> {
            Asked::Text(self)
        }
    }

    impl Sealed for Permission {
        fn asked(&self) -> Asked<'_> {
            Asked::Parsed(self)
        }
    }

    impl<T: Sealed + ?Sized> Sealed for &T {
        fn asked(&self) -> Asked<'_> {
            T::asked(self)
        }
    }
}

type ResolveFn = dyn Fn(&str) -> Result<Permission, InvalidPermission> + Send + Sync;

/// Turns text into permissions: the app's own way, or the wildcard syntax.
#[derive(Clone, Default)]
pub(crate) struct Resolver(pub(crate) Option<Arc<ResolveFn>>);

impl Resolver {
    pub(crate) fn parse(&self, text: &str) -> Result<Permission, InvalidPermission> {
        self.0.as_ref().map_or_else(|| text.parse(), |resolve| resolve(text))
    }

    /// The normal form, borrowed where the text is already in it.
    pub(crate) fn normal<'a>(&self, asked: sealed::Asked<'a>) -> Option<Wanted<'a>> {
        match (asked, &self.0) {
            (sealed::Asked::Parsed(permission), _) => Some(permission.wanted()),
            (sealed::Asked::Text(text), None) => Wanted::parse(text).ok(),
            (sealed::Asked::Text(text), Some(resolve)) => {
                resolve(text).ok().map(|Permission { text, spelling, .. }| Wanted {
                    text: Cow::Owned(text.into()),
                    spelling: spelling.map(|own| Cow::Owned(own.into())),
                })
            }
        }
    }
}

fn normalize(original: &str, case: Case) -> Result<Cow<'_, str>, InvalidPermission> {
    let invalid = || InvalidPermission(original.to_owned());
    let text = original.trim_matches(|c| c <= ' ').trim_end_matches(':');
    if text.is_empty() || text.contains(STAND_INS) {
        return Err(invalid());
    }
    if text.bytes().all(|b| b.is_ascii() && !b.is_ascii_uppercase() && b != b',') {
        return Ok(Cow::Borrowed(text));
    }
    let mut parts = Vec::new();
    for part in text.split(':') {
        let words = part.trim_end_matches(',');
        if words.is_empty() && !part.is_empty() {
            return Err(invalid());
        }
        parts.push(words);
    }
    let text = parts.join(":");
    Ok(Cow::Owned(if case == Case::Kept { text } else { text.to_lowercase() }))
}

/// Stand for `:`, `,` and a lone `*` inside a literal word. No parsed permission holds them, so
/// only a wildcard grants such a word.
const STAND_INS: [char; 3] = ['\u{fdd0}', '\u{fdd1}', '\u{fdd2}'];

fn push_word(text: &mut String, word: &str, case: Case) {
    if word == "*" {
        return text.push(STAND_INS[2]);
    }
    let plain = case == Case::Kept || is_lower_ascii(word);
    let word = if plain { Cow::Borrowed(word) } else { Cow::Owned(word.to_lowercase()) };
    text.extend(word.chars().map(|c| match c {
        ':' => STAND_INS[0],
        ',' => STAND_INS[1],
        _ => c,
    }));
}

fn is_lower_ascii(word: &str) -> bool {
    word.bytes().all(|b| b.is_ascii() && !b.is_ascii_uppercase())
}

fn parts(text: &str) -> impl Iterator<Item = &[u8]> {
    text.as_bytes().split(|b| *b == b':')
}

fn words(part: &[u8]) -> impl Iterator<Item = &[u8]> {
    part.split(|b| *b == b',')
}

fn is_wild(part: &[u8]) -> bool {
    words(part).any(|word| word == b"*")
}

fn implies(granted: &str, asked: &str) -> bool {
    if granted == asked {
        return true;
    }
    let mut asked = parts(asked);
    parts(granted).all(|held| {
        let covered = |wanted| words(wanted).all(|word| words(held).any(|have| have == word));
        asked.next().is_some_and(covered) || is_wild(held)
    })
}
