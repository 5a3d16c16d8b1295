//! Ant patterns: `?`, `*`, `**`, and `{name}` captures.

use smallvec::SmallVec;
use std::borrow::Cow;
use unicode_normalization::{UnicodeNormalization, is_nfd};

#[derive(Clone, Debug)]
pub(crate) struct Pattern {
    segments: Vec<Segment>,
    trailing_slash: bool,
    deep: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Segment {
    Literal(Spelling),
    Glob(Spelling),
    Capture(String),
    /// `**`
    Deep,
}

#[derive(Clone, Debug)]
pub(super) struct Spelling {
    exact: String,
    pub(super) folded: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Case {
    Exact,
    Folded,
}

/// How a pattern matches a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fit {
    Exact,
    /// Only if a trailing slash is overlooked, and the pattern spells out its last segment.
    SlashAside,
    /// Only if a trailing slash is overlooked after a wildcard: `/docs/*` against
    /// `/docs/secret/`, which a file server reads as something inside `secret`.
    Loose,
}

/// A path cut into segments.
#[derive(Debug)]
pub(super) struct Segments<'a> {
    pub(super) items: SmallVec<[&'a str; 8]>,
    pub(super) trailing_slash: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Empties {
    Skip,
    Keep,
}

impl<'a> Segments<'a> {
    pub(super) fn new(path: &'a str, empties: Empties) -> Self {
        let (mut items, mut start) = (SmallVec::new(), 0);
        for (at, byte) in path.bytes().enumerate() {
            if byte == b'/' {
                if at > start || (at > 0 && empties == Empties::Keep) {
                    items.push(&path[start..at]);
                }
                start = at + 1;
            }
        }
        if start < path.len() {
            items.push(&path[start..]);
        }
        Self { items, trailing_slash: path.ends_with('/') }
    }
}

impl Pattern {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let mut segments = Vec::new();
        for piece in text.split('/').filter(|piece| !piece.is_empty()) {
            let segment = Segment::parse(piece)?;
            if let Segment::Capture(name) = &segment
                && segments.iter().any(|s| matches!(s, Segment::Capture(other) if other == name))
            {
                return Err(format!("`{{{name}}}` is captured twice; rename one"));
            }
            segments.push(segment);
        }
        let deep = segments.iter().any(|segment| matches!(segment, Segment::Deep));
        Ok(Self { segments, trailing_slash: text.ends_with('/'), deep })
    }

    pub(super) fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// A path for which the index proposes every pattern that could cover this one.
    pub(super) fn as_path(&self) -> Segments<'_> {
        let items = self.segments.iter().map(|segment| match segment {
            Segment::Literal(text) | Segment::Glob(text) => text.folded.as_str(),
            Segment::Capture(_) | Segment::Deep => "*",
        });
        Segments { items: items.collect(), trailing_slash: false }
    }

    /// The same pattern with each accent as a character of its own, if that is another.
    pub(super) fn decomposed(&self) -> Option<Self> {
        let (mut other, mut differs) = (self.clone(), false);
        for segment in &mut other.segments {
            if let Segment::Literal(text) | Segment::Glob(text) = segment
                && !is_nfd(&text.exact)
            {
                (*text, differs) = (Spelling::of(text.exact.nfd().collect()), true);
            }
        }
        differs.then_some(other)
    }

    pub(crate) fn captures(&self) -> impl Iterator<Item = &str> {
        self.segments.iter().filter_map(|segment| match segment {
            Segment::Capture(name) => Some(name.as_str()),
            _ => None,
        })
    }

    /// Whether the index has an exact edge for each segment, and a match needs no further reading.
    pub(super) fn is_indexed_exactly(&self) -> bool {
        let is_exact = |segment: &Segment| match segment {
            Segment::Literal(_) | Segment::Deep => true,
            Segment::Glob(Spelling { exact, .. }) => {
                exact.matches(['*', '?']).count() == 1
                    && (exact.starts_with('*') || exact.ends_with('*'))
            }
            Segment::Capture(_) => false,
        };
        !self.trailing_slash && !self.has_upper_case() && self.segments.iter().all(is_exact)
    }

    pub(super) fn deep_segments(&self) -> usize {
        self.segments.iter().filter(|segment| matches!(segment, Segment::Deep)).count()
    }

    pub(crate) fn matches_everything(&self) -> bool {
        self.deep && self.segments.iter().all(|segment| matches!(segment, Segment::Deep))
    }

    pub(super) fn has_upper_case(&self) -> bool {
        self.segments.iter().any(|segment| match segment {
            Segment::Literal(text) | Segment::Glob(text) => text.exact != text.folded,
            _ => false,
        })
    }

    /// `path` must already be folded if `case` says so. `captured` gets the position in `path`
    /// of each capture.
    pub(super) fn fit(
        &self,
        path: &Segments<'_>,
        case: Case,
        captured: &mut SmallVec<[usize; 4]>,
    ) -> Option<Fit> {
        let is_deep = |segment: &Segment| matches!(segment, Segment::Deep);
        let mut walk = |pattern: &[Segment]| {
            captured.clear();
            wildcard(pattern, &path.items, is_deep, |at, position| {
                let segment = &pattern[at];
                if matches!(segment, Segment::Capture(_)) {
                    let earlier = pattern[..at].iter().filter(|s| matches!(s, Segment::Capture(_)));
                    captured.truncate(earlier.count());
                    captured.push(position);
                }
                segment.matches(path.items[position], case)
            })
        };
        if walk(&self.segments) {
            return Some(match self.segments.last() {
                _ if self.deep || self.trailing_slash == path.trailing_slash => Fit::Exact,
                None | Some(Segment::Literal(_)) => Fit::SlashAside,
                Some(_) => Fit::Loose,
            });
        }
        // A last `*` also matches the nothing after a slash.
        let (last, before) = self.segments.split_last()?;
        let lone_star = matches!(last, Segment::Glob(text) if text.exact == "*");
        (lone_star && !self.deep && path.trailing_slash && walk(before)).then_some(Fit::Exact)
    }

    /// Whether every path that `other` matches is matched here. It may miss a case, but never
    /// claims one wrongly.
    pub(super) fn covers(&self, other: &Self) -> bool {
        let slashes_agree = self.deep
            || self.trailing_slash == other.trailing_slash
            || matches!(self.segments.last(), Some(Segment::Literal(_)));
        let is_deep = |segment: &Segment| matches!(segment, Segment::Deep);
        slashes_agree
            && wildcard(&self.segments, &other.segments, is_deep, |ours, theirs| {
                self.segments[ours].covers(&other.segments[theirs])
            })
    }
}

impl Segment {
    fn parse(piece: &str) -> Result<Self, String> {
        if piece == "**" {
            return Ok(Self::Deep);
        }
        if piece.contains(['{', '}']) {
            let name = piece.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
            let is_name = |n: &&str| {
                !n.is_empty() && n.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-')
            };
            return name.filter(is_name).map(|name| Self::Capture(name.into())).ok_or_else(|| {
                format!(
                    "`{piece}` is not a capture; write `{{name}}` as a whole segment, `*` for part \
                     of one, or `**` for the rest of the path"
                )
            });
        }
        // Paths are matched decoded, so an escape left in a pattern would guard nothing.
        let exact = percent_encoding::percent_decode_str(piece).decode_utf8();
        let exact = exact.ok().filter(|text| {
            let wildcards = |text: &str| text.matches(['*', '?']).count();
            !text.contains('/') && wildcards(text) == wildcards(piece)
        });
        let exact = exact.ok_or_else(|| {
            format!("an escape in `{piece}` cannot be matched; put `?` in its place")
        })?;
        let spelling =
            Spelling::of(if exact.is_ascii() { exact.into_owned() } else { exact.nfc().collect() });
        Ok(if piece.contains(['*', '?']) { Self::Glob(spelling) } else { Self::Literal(spelling) })
    }

    fn matches(&self, item: &str, case: Case) -> bool {
        match self {
            Self::Literal(text) => text.in_case(case) == item,
            Self::Glob(text) => glob(text.in_case(case), item),
            Self::Capture(_) | Self::Deep => true,
        }
    }

    fn covers(&self, other: &Self) -> bool {
        let chars = |segment: &Self| -> Vec<char> {
            match segment {
                Self::Literal(text) | Self::Glob(text) => text.exact.chars().collect(),
                _ => vec!['*'],
            }
        };
        match (self, other) {
            (_, Self::Deep) => false,
            (Self::Literal(ours), Self::Literal(theirs)) => ours.exact == theirs.exact,
            (Self::Literal(_), _) => false,
            _ => {
                let (ours, theirs) = (chars(self), chars(other));
                let same = |a: usize, b: usize| {
                    ours[a] == theirs[b] || (ours[a] == '?' && theirs[b] != '*')
                };
                wildcard(&ours, &theirs, |c| *c == '*', same)
            }
        }
    }
}

impl Spelling {
    fn of(exact: String) -> Self {
        Self { folded: fold(&exact).into_owned(), exact }
    }

    fn in_case(&self, case: Case) -> &str {
        if case == Case::Exact { &self.exact } else { &self.folded }
    }
}

/// Folds letter case one character to one, so that `?` and segment positions are unaffected.
pub(super) fn fold(text: &str) -> Cow<'_, str> {
    fn single(mut chars: impl ExactSizeIterator<Item = char>) -> Option<char> {
        if chars.len() == 1 { chars.next() } else { None }
    }
    if text.bytes().all(|b| b.is_ascii() && !b.is_ascii_uppercase()) {
        return Cow::Borrowed(text);
    }
    let one = |c: char| single(single(c.to_uppercase()).unwrap_or(c).to_lowercase()).unwrap_or(c);
    Cow::Owned(text.chars().map(one).collect())
}

fn glob(pattern: &str, item: &str) -> bool {
    fn over<T: Copy + PartialEq + From<u8>>(pattern: &[T], item: &[T]) -> bool {
        let same = |a: usize, b: usize| pattern[a] == item[b] || pattern[a] == T::from(b'?');
        wildcard(pattern, item, |c| *c == T::from(b'*'), same)
    }
    if item.is_ascii() {
        return over(pattern.as_bytes(), item.as_bytes());
    }
    over(&pattern.chars().collect::<Vec<_>>(), &item.chars().collect::<Vec<_>>())
}

/// Matches with stars that stand for any run of items. Only the latest star is ever retried,
/// so the work is at most the product of the two lengths.
fn wildcard<P, I>(
    pattern: &[P],
    items: &[I],
    is_star: impl Fn(&P) -> bool,
    mut same: impl FnMut(usize, usize) -> bool,
) -> bool {
    let (mut at, mut position, mut retry) = (0, 0, None);
    while position < items.len() {
        match pattern.get(at) {
            Some(star) if is_star(star) => {
                at += 1;
                if at == pattern.len() {
                    return true;
                }
                retry = Some((at, position));
            }
            Some(_) if same(at, position) => (at, position) = (at + 1, position + 1),
            _ => {
                let Some((after_star, from)) = retry else { return false };
                (at, position) = (after_star, from + 1);
                retry = Some((at, position));
            }
        }
    }
    pattern[at..].iter().all(is_star)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shiros_path_vectors_hold() {
        #[derive(serde::Deserialize)]
        struct Row {
            pattern: String,
            path: String,
            matches: bool,
        }
        let rows: Vec<_> = include_str!("../../tests/vectors/ant-paths.jsonl").lines().collect();
        assert_eq!(rows.len(), 600);
        for line in rows {
            let row: Row = serde_json::from_str(line).unwrap();
            let pattern = Pattern::parse(&row.pattern).unwrap();
            // Here `{id}` captures a segment; in Shiro it is literal text.
            let expected = row.matches || row.pattern == "/shop/{id}";
            for (case, path) in
                [(Case::Exact, row.path.clone()), (Case::Folded, fold(&row.path).into())]
            {
                let fit =
                    pattern.fit(&Segments::new(&path, Empties::Skip), case, &mut SmallVec::new());
                // Rules and request paths must both start with a slash, so the matcher skips it.
                let rooted_alike = row.pattern.starts_with('/') == path.starts_with('/');
                assert_eq!(rooted_alike && fit == Some(Fit::Exact), expected, "{line}");
            }
        }
    }

    #[test]
    fn hostile_patterns_take_polynomially_many_steps() {
        let pattern: Vec<char> = "*a".repeat(30).chars().chain(['b']).collect();
        let items = vec!['a'; 2000];
        let mut steps = 0;
        let same = |a: usize, b: usize| {
            steps += 1;
            pattern[a] == items[b]
        };
        assert!(!wildcard(&pattern, &items, |c| *c == '*', same));
        assert!(steps <= pattern.len() * items.len());
    }
}
