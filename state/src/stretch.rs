//! Where a store's pages can be swapped for a later state's, so that the mix is still a tree.
//!
//! A page must be a whole subtree, but pages split and merge as a state changes. So the keys are cut into stretches
//! that no page of either tree crosses.

use std::ops::Range;

use crate::bits::{Position, first_difference};

/// The keys that agree with `first_key` on every bit before `depth`. Two are either nested or apart.
#[derive(Clone, Copy)]
struct Region<'a> {
    first_key: &'a [u8],
    depth: Position,
}

impl<'a> Region<'a> {
    /// The side of its branch that a page has to itself. That branch parts it from the more similar of its neighbours.
    fn of_page(first_keys: &[&'a [u8]], index: usize) -> Option<Self> {
        let first_key = *first_keys.get(index)?;
        let around = &first_keys[index.saturating_sub(1)..first_keys.len().min(index + 2)];
        let branch = around.iter().filter_map(|key| first_difference(first_key, key)).max();
        Some(Self { first_key, depth: branch.map_or(0, |position| position + 1) })
    }

    fn holds(&self, key: &[u8]) -> bool {
        first_difference(self.first_key, key).is_none_or(|position| position >= self.depth)
    }
}

/// The pages of both trees that lie in one region, by their indices.
pub(crate) struct Stretch<'a> {
    region: Region<'a>,
    pub(crate) stored: Range<usize>,
    pub(crate) live: Range<usize>,
}

impl<'a> Stretch<'a> {
    /// The stretches of two trees in key order, from the first key of each page.
    pub(crate) fn all(stored: &[&'a [u8]], live: &[&'a [u8]]) -> Vec<Self> {
        let (mut next_stored, mut next_live) = (0, 0);
        Vec::from_iter(std::iter::from_fn(|| {
            let heads = [Region::of_page(stored, next_stored), Region::of_page(live, next_live)];
            let first_key = heads.iter().flatten().map(|head| head.first_key).min()?;
            let depth = heads.iter().flatten().filter(|head| head.holds(first_key)).map(|head| head.depth).min()?;
            let region = Region { first_key, depth };
            let take = |keys: &[&[u8]], next: &mut usize| {
                let start = *next;
                *next += keys[start..].iter().take_while(|key| region.holds(key)).count();
                start..*next
            };
            Some(Self { region, stored: take(stored, &mut next_stored), live: take(live, &mut next_live) })
        }))
    }

    /// Neither tree has an earlier key here.
    pub(crate) fn first_key(&self) -> &'a [u8] {
        self.region.first_key
    }

    pub(crate) fn ends_before(&self, key: &[u8]) -> bool {
        self.first_key() < key && !self.region.holds(key)
    }
}
