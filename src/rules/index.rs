//! A trie over pattern segments, so that a lookup costs the same for 10 rules or 1,000.
//!
//! It proposes every rule that could match and a few that do not; the plain matcher decides.

use super::pattern::{Pattern, Segment, Segments};
use foldhash::HashMap;
use smallvec::SmallVec;

#[derive(Debug)]
pub(super) struct Index {
    nodes: Vec<Node>,
}

#[derive(Debug, Default)]
struct Node {
    literals: Edges,
    /// Globs such as `report-*`, by the text before their first wildcard.
    prefixes: Affixes,
    /// Globs such as `*.js`, by the text after their last wildcard.
    suffixes: Affixes,
    /// Every other glob, and captures.
    any: Option<usize>,
    deep: Option<usize>,
    /// Reached by `**`, so it also takes any further segment.
    repeats: bool,
    rules: Vec<usize>,
    /// The first rule that ends here or further on.
    first_rule: usize,
    /// Whether any edge but `deep` leads on from here.
    branches: bool,
}

type States = SmallVec<[usize; 8]>;

impl Index {
    pub(super) fn new<'a>(patterns: impl Iterator<Item = &'a Pattern>) -> Self {
        let mut nodes = vec![Node::default()];
        for (rule, pattern) in patterns.enumerate() {
            let mut at = 0;
            for segment in pattern.segments() {
                let (fresh, node) = (nodes.len(), &mut nodes[at]);
                node.branches |= !matches!(segment, Segment::Deep);
                at = *match segment {
                    Segment::Literal(text) => node.literals.add(&text.folded, fresh),
                    Segment::Glob(text) => {
                        let mut pieces = text.folded.split(['*', '?']);
                        match (
                            pieces.next().unwrap_or_default(),
                            pieces.next_back().unwrap_or_default(),
                        ) {
                            ("", "") => node.any.get_or_insert(fresh),
                            (prefix, suffix) if prefix.len() >= suffix.len() => {
                                node.prefixes.add(prefix, fresh)
                            }
                            (_, suffix) => node.suffixes.add(suffix, fresh),
                        }
                    }
                    Segment::Capture(_) => node.any.get_or_insert(fresh),
                    Segment::Deep => node.deep.get_or_insert(fresh),
                };
                if at == fresh {
                    nodes.push(Node {
                        repeats: matches!(segment, Segment::Deep),
                        first_rule: rule,
                        ..Node::default()
                    });
                }
            }
            nodes[at].rules.push(rule);
        }
        Self { nodes }
    }

    /// The candidates for a case-folded path, in table order.
    pub(super) fn candidates(&self, path: &Segments<'_>) -> States {
        let (mut first, mut second) = (States::new(), States::new());
        let (mut states, mut next) = (&mut first, &mut second);
        self.enter(states, Some(0));
        for item in &path.items {
            for &state in states.iter() {
                let node = &self.nodes[state];
                self.enter(next, node.repeats.then_some(state));
                self.enter(next, node.any);
                self.enter(next, node.literals.get(item.as_bytes()));
                node.for_each_affix(item.as_bytes(), |state| self.enter(next, Some(state)));
            }
            std::mem::swap(&mut states, &mut next);
            next.clear();
        }
        let mut rules = States::new();
        for &state in states.iter() {
            let node = &self.nodes[state];
            node.rules.iter().for_each(|rule| rules.push(*rule));
            if let Some(any) = node.any.filter(|_| path.trailing_slash) {
                rules.extend_from_slice(&self.nodes[any].rules);
            }
        }
        rules.sort_unstable();
        rules
    }

    /// Lowers `best` to the first candidate for `segments`, from `node` on, that is `wanted`. Its work
    /// grows with the number of segments to the power of a pattern's `**`s, so keep both small.
    pub(super) fn search(
        &self,
        node: usize,
        segments: &[&[u8]],
        wanted: &impl Fn(usize) -> bool,
        best: &mut usize,
    ) {
        let node = &self.nodes[node];
        if node.first_rule >= *best {
            return;
        }
        // Only after `**` may segments be passed over.
        for skipped in 0..if node.repeats { segments.len() } else { segments.len().min(1) } {
            if node.branches {
                let (segment, rest) = (segments[skipped], &segments[skipped + 1..]);
                let mut go = |next| self.search(next, rest, wanted, best);
                node.literals.get(segment).map(&mut go);
                node.for_each_affix(segment, &mut go);
                node.any.map(go);
            }
        }
        if node.repeats || segments.is_empty() {
            let mut earlier = node.rules.iter().copied().take_while(|rule| rule < best);
            *best = earlier.find(|rule| wanted(*rule)).unwrap_or(*best);
        }
        // `**` may pass over segments by itself, so one after another adds nothing.
        if let Some(deep) = node.deep {
            self.search(deep, segments, wanted, best);
        }
    }

    /// Adds a state, and those that `**` reaches from it by matching nothing.
    #[inline]
    fn enter(&self, states: &mut States, mut state: Option<usize>) {
        while let Some(at) = state.filter(|at| !states.contains(at)) {
            states.push(at);
            state = self.nodes[at].deep;
        }
    }
}

impl Node {
    #[inline]
    fn for_each_affix(&self, segment: &[u8], mut enter: impl FnMut(usize)) {
        for &length in &self.prefixes.lengths {
            segment
                .get(..length)
                .and_then(|prefix| self.prefixes.edges.get(prefix))
                .map(&mut enter);
        }
        for &length in &self.suffixes.lengths {
            let suffix = segment.len().checked_sub(length).map(|start| &segment[start..]);
            suffix.and_then(|suffix| self.suffixes.edges.get(suffix)).map(&mut enter);
        }
    }
}

/// The nodes that texts lead to.
#[derive(Debug, Default)]
struct Edges {
    nodes: HashMap<Box<[u8]>, usize>,
    /// A bit for the [`Self::sign`] of each text, which spares most misses a hash.
    signs: u64,
}

impl Edges {
    fn sign(text: &[u8]) -> u64 {
        1 << ((text.len() * 7 + usize::from(text.last().copied().unwrap_or(0))) % 64)
    }

    fn add(&mut self, text: &str, fresh: usize) -> &mut usize {
        self.signs |= Self::sign(text.as_bytes());
        self.nodes.entry(text.as_bytes().into()).or_insert(fresh)
    }

    #[inline]
    fn get(&self, text: &[u8]) -> Option<usize> {
        if self.signs & Self::sign(text) == 0 { None } else { self.nodes.get(text).copied() }
    }
}

#[derive(Debug, Default)]
struct Affixes {
    edges: Edges,
    /// Those that occur, in bytes.
    lengths: Vec<usize>,
}

impl Affixes {
    fn add(&mut self, text: &str, fresh: usize) -> &mut usize {
        if !self.lengths.contains(&text.len()) {
            self.lengths.push(text.len());
        }
        self.edges.add(text, fresh)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::pattern::{Case, Empties, fold};

    #[test]
    fn the_index_proposes_every_rule_that_matches() {
        let mut rng = fastrand::Rng::with_seed(11);
        let mut path_of = |pieces: &[&str]| {
            let count = rng.usize(..5);
            let path: String =
                (0..count).map(|_| format!("/{}", pieces[rng.usize(..pieces.len())])).collect();
            if count == 0 || rng.u8(..4) == 0 { path + "/" } else { path }
        };
        let mut matched = 0;
        for _ in 0..300 {
            let pieces = ["a", "B", "x.js", "*", "**", "*.js", "*.J?", "a*", "?", "*.min.js", "é"];
            let patterns: Vec<_> =
                (0..30).map(|_| Pattern::parse(&path_of(&pieces)).unwrap()).collect();
            let index = Index::new(patterns.iter());
            for later in &patterns {
                let candidates = index.candidates(&later.as_path());
                assert!(
                    (0..patterns.len())
                        .all(|rule| !patterns[rule].covers(later) || candidates.contains(&rule)),
                    "{later:?}"
                );
            }
            for _ in 0..30 {
                let path = path_of(&["a", "b", "B", "x.js", "y.min.JS", "ab", "", ".js", "É"]);
                let folded = fold(&path);
                for empties in [Empties::Skip, Empties::Keep] {
                    let candidates = index.candidates(&Segments::new(&folded, empties));
                    for (rule, pattern) in patterns.iter().enumerate() {
                        for (case, text) in [(Case::Exact, &*path), (Case::Folded, &*folded)] {
                            if pattern
                                .fit(&Segments::new(text, empties), case, &mut SmallVec::new())
                                .is_some()
                            {
                                assert!(candidates.contains(&rule), "{pattern:?} {path}");
                                matched += 1;
                            }
                        }
                    }
                }
            }
        }
        assert!(matched > 10_000, "{matched}");
    }
}
