//! The ordered table that says which rules a path falls under.

pub(crate) mod chain;
pub(crate) mod doubts;
mod index;
mod pattern;
mod plain;

pub(crate) use pattern::{Case, Pattern};

pub(crate) use plain::PlainPath;

use index::Index;
use pattern::{Empties, Fit, Segments, fold};
use smallvec::SmallVec;
use unicode_normalization::{UnicodeNormalization, is_nfc};

/// The left-hand side of a rule: `/orders/**`, or `POST, PUT /orders/**`.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    /// Empty for all methods.
    methods: Vec<String>,
    pub(crate) pattern: Pattern,
}

pub(crate) const METHODS: [&str; 17] = [
    "GET",
    "HEAD",
    "POST",
    "PUT",
    "PATCH",
    "DELETE",
    "OPTIONS",
    "TRACE",
    "CONNECT",
    "QUERY",
    "PROPFIND",
    "PROPPATCH",
    "MKCOL",
    "COPY",
    "MOVE",
    "LOCK",
    "UNLOCK",
];

const LONGEST_PATTERN: usize = 1024;

/// Method names in upper case, with `HEAD` added for `GET`.
pub(crate) fn parse_methods<'a>(
    words: impl Iterator<Item = &'a str>,
) -> Result<Vec<String>, String> {
    let mut methods = Vec::new();
    for word in words {
        let method = word.to_ascii_uppercase();
        if !METHODS.contains(&method.as_str()) {
            let help =
                crate::support::text::suggest(word, METHODS, "write one such as GET or POST");
            return Err(format!("`{word}` is not an HTTP method; {help}"));
        }
        if method == "GET" {
            methods.push("HEAD".into());
        }
        methods.push(method);
    }
    Ok(methods)
}

impl Target {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.len() > LONGEST_PATTERN {
            return Err(format!("the pattern is longer than {LONGEST_PATTERN} bytes; shorten it"));
        }
        let (methods, path) = text.split_at(text.find('/').unwrap_or(text.len()));
        if path.is_empty() || !(methods.is_empty() || methods.ends_with(char::is_whitespace)) {
            return Err(format!("a pattern starts with a slash; did you mean `/{text}`?"));
        }
        if path.contains('\\') || path.split('/').any(|piece| piece == "." || piece == "..") {
            return Err("no request with a backslash or a dot segment is served; remove it".into());
        }
        if let Some(old) = path.split('/').find_map(|piece| piece.strip_prefix(':')) {
            return Err(format!(
                "`:{old}` would only match itself; write `{{{old}}}` to capture a segment"
            ));
        }
        let words = methods.split(|c: char| c == ',' || c == '|' || c.is_whitespace());
        let methods = parse_methods(words.filter(|word| !word.is_empty()))?;
        Ok(Self { methods, pattern: Pattern::parse(path)? })
    }

    fn takes(&self, method: &str) -> bool {
        self.methods.is_empty() || self.methods.iter().any(|own| own == method)
    }

    pub(crate) fn matches_everything(&self) -> bool {
        self.methods.is_empty() && self.pattern.matches_everything()
    }

    /// Whether `later` could never be the first match if it came after `self`.
    fn shadows(&self, later: &Self) -> bool {
        let all_methods = self.methods.is_empty()
            || (!later.methods.is_empty() && later.methods.iter().all(|m| self.takes(m)));
        all_methods && self.pattern.covers(&later.pattern)
    }
}

/// The first rule that one reading of a path matches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pick {
    /// `None` if no rule matches.
    pub(crate) rule: Option<usize>,
    /// In the order of the pattern's captures.
    pub(crate) captures: Vec<String>,
}

pub(crate) type Picks = SmallVec<[Pick; 1]>;

#[derive(Debug)]
pub(crate) struct Table {
    targets: Vec<Target>,
    index: Index,
    case: Case,
    upper_case_patterns: bool,
    /// For each rule, whether it matches every plain path that the index proposes it for.
    certain: Vec<bool>,
    /// Whether no pattern has so many `**`s that a search could take long.
    is_searchable: bool,
    /// The same rules with decomposed accents, if any has one.
    decomposed: Option<Box<Table>>,
}

impl Table {
    /// With [`Case::Folded`], a path is read both with and without regard to case.
    pub(crate) fn new(targets: Vec<Target>, case: Case) -> Self {
        let apart = |target: &Target| Target {
            pattern: target.pattern.decomposed().unwrap_or_else(|| target.pattern.clone()),
            methods: target.methods.clone(),
        };
        let has_accents = targets.iter().any(|target| target.pattern.decomposed().is_some());
        let decomposed = has_accents
            .then(|| Box::new(Self::as_written(targets.iter().map(apart).collect(), case)));
        Self { decomposed, ..Self::as_written(targets, case) }
    }

    fn as_written(targets: Vec<Target>, case: Case) -> Self {
        let index = Index::new(targets.iter().map(|target| &target.pattern));
        let upper_case_patterns = targets.iter().any(|target| target.pattern.has_upper_case());
        let certain = targets.iter().map(|target| target.pattern.is_indexed_exactly()).collect();
        let is_searchable = targets.iter().all(|target| target.pattern.deep_segments() <= 3);
        Self { targets, index, case, upper_case_patterns, certain, is_searchable, decomposed: None }
    }

    /// The first earlier rule that keeps `rule` from ever matching.
    pub(crate) fn shadow_of(&self, rule: usize) -> Option<usize> {
        let later = &self.targets[rule];
        let mut earlier = self
            .index
            .candidates(&later.pattern.as_path())
            .into_iter()
            .take_while(|first| *first < rule);
        earlier.find(|first| self.targets[*first].shadows(later))
    }

    pub(crate) fn target(&self, rule: usize) -> &Target {
        &self.targets[rule]
    }

    /// Adds the rule that each reading of `path` picks: with and without its doubled slashes,
    /// and with and without regard to case. The request must pass them all.
    pub(crate) fn pick(&self, method: &str, path: &str, picks: &mut Picks) {
        match &self.decomposed {
            Some(decomposed) if !is_nfc(path) => {
                self.pick_as_spelt(method, &path.nfc().collect::<String>(), picks);
                decomposed.pick_as_spelt(method, path, picks);
            }
            _ => self.pick_as_spelt(method, path, picks),
        }
    }

    /// The one pick that [`Self::pick`] would add, if it can be had without the plain matcher.
    #[inline]
    pub(crate) fn pick_plain(&self, method: &str, path: &PlainPath<'_>) -> Option<Pick> {
        let mut rule = usize::MAX;
        if self.is_searchable {
            self.index.search(
                0,
                path.segments(),
                &|rule| self.targets[rule].takes(method),
                &mut rule,
            );
        }
        self.certain.get(rule)?.then(|| Pick { rule: Some(rule), captures: Vec::new() })
    }

    fn pick_as_spelt(&self, method: &str, path: &str, picks: &mut Picks) {
        let folded_text = fold(path);
        let doubled = path.as_bytes().windows(2).any(|pair| pair == b"//");
        for &empties in &[Empties::Skip, Empties::Keep][..=usize::from(doubled)] {
            let exact = Segments::new(path, empties);
            let differs = (folded_text != path).then(|| Segments::new(&folded_text, empties));
            let folded = differs.as_ref().unwrap_or(&exact);
            let candidates = self.index.candidates(folded);
            if self.case == Case::Folded && (differs.is_some() || self.upper_case_patterns) {
                self.first(&candidates, method, (folded, Case::Folded), &exact, picks);
            }
            self.first(&candidates, method, (&exact, Case::Exact), &exact, picks);
        }
    }

    fn first(
        &self,
        candidates: &[usize],
        method: &str,
        (path, case): (&Segments<'_>, Case),
        as_sent: &Segments<'_>,
        picks: &mut Picks,
    ) {
        let mut add = |pick| {
            if !picks.contains(&pick) {
                picks.push(pick);
            }
        };
        let (mut positions, mut loose) = (SmallVec::new(), false);
        for &rule in candidates {
            let target = &self.targets[rule];
            let fit = target.takes(method).then(|| target.pattern.fit(path, case, &mut positions));
            let Some(fit) = fit.flatten().filter(|fit| !(loose && *fit == Fit::Loose)) else {
                continue;
            };
            let captures = positions.iter().map(|at| as_sent.items[*at].to_owned()).collect();
            add(Pick { rule: Some(rule), captures });
            if fit != Fit::Loose {
                return;
            }
            loose = true;
        }
        add(Pick { rule: None, captures: Vec::new() });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_path_gets_the_pick_of_the_plain_matcher() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut path_of = |pieces: &[&str]| {
            let path: String = (0..rng.usize(1..5))
                .map(|_| format!("/{}", pieces[rng.usize(..pieces.len())]))
                .collect();
            (["", "", "POST "][rng.usize(..3)], if rng.u8(..8) == 0 { path + "/" } else { path })
        };
        let mut compared = 0;
        for round in 0..2000 {
            let pieces =
                ["a", "b", "B", "x.js", "*", "**", "**", "*.js", "*.j?", "a*", "a*b", "?", "é"];
            let targets = (0..12)
                .map(|_| path_of(&pieces))
                .map(|(method, path)| Target::parse(&format!("{method}{path}")).unwrap());
            let table = Table::new(targets.collect(), [Case::Exact, Case::Folded][round % 2]);
            for _ in 0..40 {
                let (_, path) =
                    path_of(&["a", "b", "b", "B", "x.js", "ab", "abb", "", ".js", "..", "a%62"]);
                if let Some(pick) =
                    PlainPath::parse(&path).and_then(|plain| table.pick_plain("GET", &plain))
                {
                    let mut picks = Picks::new();
                    table.pick("GET", &path, &mut picks);
                    assert_eq!(picks[..], [pick], "{path} under {:?}", table.targets);
                    compared += 1;
                }
            }
        }
        assert!(compared > 5000, "{compared}");
    }
}
