//! Why a vote got its verdict, for people. Every figure is read from the [`Grounds`] that judge the vote.

use std::collections::BTreeSet;

use runoff_primitives::Hash;

use super::{COIN_PHASE, Grounds, Node, Rules, Violation, support};
use crate::watch::{Count, Explanation, Lock, Reason};

/// The most blocks whose counts are listed for one vote.
const MAX_COUNTS: usize = 12;

/// The rules, in the order in which [`Grounds::check`] applies them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Links,
    Certificate,
    Coin,
    Lock,
    Counts,
}

impl Violation {
    fn stage(self) -> Stage {
        match self {
            Self::ConflictingCertificates | Self::BadOpening | Self::NotADescendant => Stage::Links,
            Self::WrongCertificate { .. } => Stage::Certificate,
            Self::MissingCoin | Self::IgnoresCoin { .. } => Stage::Coin,
            Self::LeavesLock { .. } => Stage::Lock,
            Self::LighterBranch { .. } | Self::StopsEarly { .. } => Stage::Counts,
        }
    }

    fn blocks(self) -> Vec<Hash> {
        match self {
            Self::LighterBranch { taken, rival } => vec![taken, rival],
            Self::StopsEarly { child } => vec![child],
            _ => Vec::new(),
        }
    }

    fn reason(self) -> Reason {
        let mut text = format!("{self}.");
        text[..1].make_ascii_uppercase();
        Reason { holds: false, text }
    }
}

impl Rules<'_> {
    /// Explains `vote`, whose window is in the graph, and which broke the rule `broken` or none.
    pub(crate) fn explain(self, vote: &Node, broken: Option<Violation>) -> Explanation {
        let grounds = vote.links.as_ref().and_then(|links| self.grounds(vote.round, links).ok());
        let extends = || (Stage::Links, "Its block descends from that of its opening vote, which is compliant.".into());
        let kept = grounds.as_ref().map_or_else(|| vec![extends()], |grounds| grounds.rules_in_words(vote));
        let kept = kept.into_iter().filter(|(stage, _)| broken.is_none_or(|broken| *stage < broken.stage()));
        let reasons = kept.map(|(_, text)| Reason { holds: true, text }).chain(broken.map(Violation::reason));
        Explanation {
            reasons: reasons.collect(),
            in_fallback: grounds.as_ref().is_some_and(|grounds| grounds.in_fallback),
            lock: grounds.as_ref().map(|grounds| {
                let [quorum, certified, majority] = grounds.lock_steps.map(Into::into);
                Lock { quorum, certified, majority, block: grounds.lock.into() }
            }),
            counts: grounds.map(|grounds| grounds.counts(vote.block, broken)).unwrap_or_default(),
        }
    }
}

impl Grounds<'_> {
    /// What is true of `vote` at each stage that it passes.
    fn rules_in_words(&self, vote: &Node) -> Vec<(Stage, String)> {
        let Self { lock, round, .. } = *self;
        let committee = self.rules.committee;
        let mut words = vec![(
            Stage::Links,
            match self.links.len() {
                0 => "It opens the first round, so it links nothing.".into(),
                _ => format!("It links a quorum of round {}: {} or more.", round.minus(1), committee.quorum()),
            },
        )];
        if self.in_fallback {
            let faulty = committee.faulty();
            words.push((Stage::Links, format!("More than {faulty} of its links say stalled, so it is in fallback.")));
        }
        words.push((
            Stage::Certificate,
            match self.certifies {
                Some(block) if self.links.is_empty() => format!("It certifies genesis, {block:#}."),
                Some(block) => format!("It certifies {block:#}, the highest block that a quorum of its links support."),
                None => "It certifies nothing, as this is a quiet round of the fallback.".into(),
            },
        ));
        if let Some(elected) = vote.elected.filter(|_| self.needs_coin()) {
            let coin = format!("The coin elected the vote of validator {elected} in round {}", round.minus(COIN_PHASE));
            if let Some(block) = self.elected_block(elected) {
                let outcome = format!("It supports that vote's block, {block:#}, so its lock and counts do not bind");
                words.push((Stage::Coin, format!("{coin}. {outcome}.")));
                return words;
            }
            words.push((Stage::Coin, format!("{coin}, but its window has none or several, so the usual rules hold.")));
        }
        words.push((
            Stage::Lock,
            match vote.block == lock {
                true => format!("Its block is its lock, {lock:#}."),
                false => format!("Its block descends from its lock, {lock:#}."),
            },
        ));
        words.push((
            Stage::Counts,
            "It passes over no attested block with a higher count, and stops short of none.".into(),
        ));
        words
    }

    /// The counts from the lock's height up. If there are too many, those that the verdict rests on come first.
    fn counts(&self, voted: Hash, broken: Option<Violation>) -> Vec<Count> {
        let Rules { tree, graph, .. } = self.rules;
        // One lower than the rules need, so that the lock and its rivals are shown too.
        let above = tree.height(self.lock).min(tree.height(voted)).unwrap_or_default().minus(1);
        let backed = support::backing(tree, graph, self.window(), above);
        let decisive = Vec::from_iter(broken.map(Violation::blocks).into_iter().flatten().chain([voted, self.lock]));
        let blocks = BTreeSet::from_iter(backed.keys().chain(&decisive).copied());
        let counted = Self { backing: backed.into(), window: self.window.clone(), ..*self };

        let mut headers = Vec::from_iter(blocks.into_iter().filter_map(|block| tree.header(block)));
        headers.retain(|header| header.height() > above);
        headers.sort_by_key(|header| {
            let is_only_child = tree.children(header.parent()).nth(1).is_none();
            (!decisive.contains(&header.hash), is_only_child, header.height())
        });
        headers.truncate(MAX_COUNTS);
        headers.sort_by_key(|header| (header.height(), header.hash));
        let count = |block: Hash| Count {
            block: block.into(),
            count: counted.count(block),
            voters: counted.backing(block).map_or(0, |backing| backing.voters.len()),
            attested: counted.is_attested(block),
        };
        headers.into_iter().map(|header| count(header.hash)).collect()
    }
}
