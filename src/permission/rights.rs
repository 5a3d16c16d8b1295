//! One user's roles and permissions, indexed so that a check costs the same for 50 or 10,000.

use super::{Permission, Wanted, is_wild, parts, words};
use foldhash::{HashSet, fast::RandomState};
use hashbrown::HashTable;
use smallvec::SmallVec;
use std::hash::BuildHasher;

/// Each grant is filed under the hash of its literal words. The index only proposes candidates;
/// the plain matcher has the last word.
#[derive(Debug, Default)]
pub(crate) struct Rights {
    roles: HashSet<Box<str>>,
    permissions: Vec<Permission>,
    /// The distinct sets of positions that grants are filed by, as bit masks. There are few.
    shapes: SmallVec<[u16; 8]>,
    filed: HashTable<(u64, usize)>,
    /// The grants by their whole text, since many are asked for as they are written.
    verbatim: HashTable<usize>,
    hasher: RandomState,
}

/// Positions past this one are left to the plain matcher.
const POSITIONS: usize = 8;
/// A grant with word lists is filed once per combination, up to about this many.
const COMBINATIONS: usize = 256;

impl Rights {
    pub(crate) fn new(roles: HashSet<Box<str>>, mut permissions: Vec<Permission>) -> Self {
        permissions.sort_by(|a, b| a.as_grant().cmp(&b.as_grant()));
        permissions.dedup_by(|a, b| a.as_grant() == b.as_grant());
        let mut rights = Self { roles, ..Self::default() };
        for (index, permission) in permissions.iter().enumerate() {
            rights.file(index, permission);
            let hash = |index: &usize| rights.hasher.hash_one(permissions[*index].as_str());
            rights.verbatim.insert_unique(hash(&index), index, hash);
        }
        rights.permissions = permissions;
        rights
    }

    fn file(&mut self, index: usize, permission: &Permission) {
        let (mut shape, mut hashes) = (0, vec![0]);
        for (position, part) in parts(permission.as_str()).take(POSITIONS).enumerate() {
            let too_many = hashes.len() > 1 && hashes.len() * words(part).count() > COMBINATIONS;
            if is_wild(part) || (too_many && words(part).count() > 1) {
                continue;
            }
            shape |= 1 << position;
            let own: Vec<u64> = words(part).map(|word| self.hash(position, word)).collect();
            hashes = hashes.iter().flat_map(|a| own.iter().map(move |b| a ^ b)).collect();
        }
        if !self.shapes.contains(&shape) {
            self.shapes.push(shape);
        }
        for hash in hashes {
            self.filed.insert_unique(hash, (hash, index), |entry| entry.0);
        }
    }

    fn hash(&self, position: usize, word: &[u8]) -> u64 {
        self.hasher.hash_one((position, word))
    }

    /// A grant that implies `asked`.
    pub(crate) fn grant_for(&self, asked: &Wanted<'_>) -> Option<&Permission> {
        let is_verbatim = |index: &usize| {
            let grant = &self.permissions[*index];
            grant.joined_from.is_none() && *grant.text == *asked.text
        };
        self.verbatim
            .find(self.hasher.hash_one(&*asked.text), is_verbatim)
            .map(|index| &self.permissions[*index])
            .or_else(|| self.wider_grant_for(asked))
    }

    fn wider_grant_for(&self, asked: &Wanted<'_>) -> Option<&Permission> {
        let (mut hashes, mut count) = ([0; POSITIONS], 0);
        for (position, part) in parts(&asked.text).take(POSITIONS).enumerate() {
            // A grant that covers all words of a part covers its first.
            hashes[position] = self.hash(position, words(part).next().unwrap_or_default());
            count += 1;
        }
        self.shapes.iter().filter(|shape| **shape >> count == 0).find_map(|shape| {
            let hash = (0..count).filter(|at| shape >> at & 1 == 1).fold(0, |h, at| h ^ hashes[at]);
            let (_, index) = self.filed.find(hash, |(filed, index)| {
                *filed == hash && self.permissions[*index].grants(asked)
            })?;
            Some(&self.permissions[*index])
        })
    }

    /// The roles of both, and the grants of each that the other implies.
    pub(crate) fn common_with(&self, other: &Self) -> Self {
        let within = |own: &Self, other: &Self| {
            own.permissions
                .iter()
                .filter(|grant| other.grant_for(&grant.wanted()).is_some())
                .cloned()
                .collect::<Vec<_>>()
        };
        Self::new(
            self.roles.intersection(&other.roles).cloned().collect(),
            [within(self, other), within(other, self)].concat(),
        )
    }

    pub(crate) fn has_role(&self, role: &str) -> bool {
        self.roles.contains(role)
    }

    pub(crate) fn roles(&self) -> Vec<&str> {
        let mut roles: Vec<&str> = self.roles.iter().map(AsRef::as_ref).collect();
        roles.sort_unstable();
        roles
    }

    pub(crate) fn permissions(&self) -> &[Permission] {
        &self.permissions
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random(rng: &mut fastrand::Rng) -> Permission {
        let longest = if rng.u8(..10) == 0 { 12 } else { 4 };
        loop {
            let parts: Vec<String> = (0..rng.usize(1..=longest))
                .map(|_| {
                    let words = 0..rng.usize(1..=3);
                    let words = words.map(|_| ["a", "b", "c", "d", "e", "*", ""][rng.usize(..7)]);
                    words.collect::<Vec<_>>().join(",")
                })
                .collect();
            if let Ok(permission) = parts.join(":").parse() {
                return permission;
            }
        }
    }

    #[test]
    fn the_index_agrees_with_the_plain_matcher() {
        let mut rng = fastrand::Rng::with_seed(7);
        let mut answers = [0, 0];
        for _ in 0..1500 {
            let grants: Vec<_> = (0..rng.usize(..8)).map(|_| random(&mut rng)).collect();
            let rights = Rights::new(HashSet::default(), grants.clone());
            for asked in (0..20).map(|_| random(&mut rng)).chain(grants.clone()) {
                let plain = grants.iter().any(|grant| grant.implies(&asked));
                assert_eq!(
                    rights.grant_for(&asked.wanted()).is_some(),
                    plain,
                    "{grants:?} {asked}"
                );
                answers[usize::from(plain)] += 1;
            }
        }
        assert!(answers.iter().all(|count| *count > 5000), "{answers:?}");
    }
}
