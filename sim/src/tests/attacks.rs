//! The two schedules that fork the paper's acceptance rules, played against the real machines.
//!
//! Validator 3 lies, and `3x` and `3y` are two versions of its vote. A row is a round: `1:A<0,1,3x` is a vote of
//! validator 1 for A, linking those votes of the row above. The network is cut, and the script hands each honest
//! node exactly the votes that its entry links. It then votes as its own rules say.

use std::collections::BTreeMap;

use runoff_consensus::Notice;
use runoff_consensus::wire::{Ballot, Basis, Bloom, Delivery, Message, Opening, SentVote, links_digest};
use runoff_primitives::{Block, Hash, Round, Slot, ValidatorIndex};

use super::chain;
use crate::world::World;
use crate::{Event, Failure, Fault, Lie, Load, Scenario};

const LIAR: usize = 3;

struct Play {
    blocks: BTreeMap<char, Block>,
    /// Each vote, and all in its graph, oldest first.
    graphs: BTreeMap<(u64, &'static str), Vec<SentVote>>,
    /// What was really voted for, row by row.
    rows: Vec<String>,
}

impl Play {
    fn hash(&self, branch: char) -> Hash {
        self.blocks[&branch].header.hash()
    }

    fn lie(&self, world: &World<'_>, (round, name): (u64, &str), branch: char, links: &[&SentVote]) -> SentVote {
        let (genesis, block) = (world.chain.genesis_hash(), self.hash(branch));
        let hashes = Vec::from_iter(links.iter().map(|link| world.archive.id(link).hash));
        let supporters = links.iter().filter(|link| link.vote.ballot.block == block).count();
        let opening = Opening {
            voters: links.iter().map(|link| link.vote.ballot.voter.get()).collect(),
            digest: links_digest(&hashes),
            certifies: Some(if supporters >= 3 { block } else { genesis }),
            // So that two versions differ, even where the script has them alike.
            stalled: name == "3x",
            coin: None,
        };
        let ballot = Ballot { voter: ValidatorIndex(3), round: Round(round), block, basis: Basis::Opening(opening) };
        SentVote { vote: ballot.sign(genesis, &*world.signers[LIAR]), filter: Some(Bloom::of(&hashes)) }
    }

    /// Plays one entry, and gives the branch that was voted for, if a vote came of it.
    fn entry(&mut self, world: &mut World<'_>, round: u64, entry: &'static str) -> Result<Option<char>, Failure> {
        let (head, links) = entry.split_once('<').unwrap_or((entry, ""));
        let (name, branch) = head.split_once(':').unwrap();
        let (voter, branch) = (name[..1].parse().unwrap(), branch.chars().next().unwrap());
        let linked = Vec::from_iter(links.split(',').filter_map(|link| self.graphs.get(&(round - 1, link))));
        let mut graph = Vec::from_iter(linked.iter().copied().flatten().cloned());
        graph.sort_by_key(|sent| sent.vote.ballot.round);
        let vote = if voter == LIAR {
            Some(self.lie(
                world,
                (round, name),
                branch,
                &Vec::from_iter(linked.iter().filter_map(|graph| graph.last())),
            ))
        } else {
            let shown = self.blocks.iter().filter(|(name, _)| round > 1 || **name == branch);
            shown.into_iter().try_for_each(|(_, block)| world.inject(voter, &Message::Block(block.clone())))?;
            world.run_until(world.now_ms + 1)?;
            world.inject(voter, &Message::Votes { delivery: Delivery::Fresh, votes: graph.clone() })?;
            for sent in &graph {
                let links = world.archive.links(sent).unwrap();
                world.inject(voter, &Message::Links { vote: world.archive.id(sent), links })?;
            }
            world.run_until(world.now_ms + 1)?;
            world.archive.seat(Round(round), ValidatorIndex(voter as u16)).map(|(_, sent)| sent.clone()).next()
        };
        let Some(vote) = vote else { return Ok(None) };
        let voted_for = self.blocks.keys().copied().find(|branch| self.hash(*branch) == vote.vote.ballot.block);
        world.archive.add_vote(&vote);
        graph.push(vote);
        self.graphs.insert((round, name), graph);
        Ok(voted_for)
    }
}

/// Gives the rows as they came out, and the branch that every honest node has accepted after healing.
fn play(script: &[&'static str]) -> (Vec<String>, Option<char>) {
    let scenario = Scenario { load: Load::Scripted, demand_progress: false, ..chain(4, 60) };
    let scenario = scenario.with_liars(1, &[Lie::Silent]).with_fault(5..10, Fault::Loss { percent: 100 });
    let mut play = Play { blocks: BTreeMap::new(), graphs: BTreeMap::new(), rows: Vec::new() };
    let mut accepted = None;
    let watch = |_, event: Event<'_>| match event {
        Event::Noticed { notice: notice @ Notice::NonCompliant { .. }, .. } => panic!("the liar is caught: {notice:?}"),
        Event::Committed { hash, .. } => accepted = Some(hash),
        _ => {}
    };
    let outcome = scenario.run_scripted(watch, |world| {
        world.run_until(600)?;
        let genesis = world.chain.genesis_hash();
        // The scripts break ties for B, as an earlier slot does here.
        play.blocks
            .extend([('B', 3), ('A', 7), ('C', 11)].map(|(name, slot)| (name, world.seal_block(genesis, Slot(slot)))));
        for (round, row) in (1..).zip(script) {
            let votes = row.split(' ').map(|entry| Ok(play.entry(world, round, entry)?.unwrap_or('-')));
            let row = votes.collect::<Result<_, Failure>>()?;
            play.rows.push(row);
        }
        Ok(())
    });
    let outcome = outcome.unwrap();
    assert_eq!((outcome.failure, outcome.figures.accepted_blocks), (None, 1), "{:?}", play.rows);
    let branch = play.blocks.keys().copied().find(|branch| Some(play.hash(*branch)) == accepted);
    (play.rows, branch)
}

/// Under the rule that looks at the last height only, A is accepted in round 3 and B in round 5.
#[test]
fn a_double_voter_cannot_flip_the_count_after_acceptance() {
    let played = play(&[
        "0:B 1:B 2:A 3x:A 3y:A",
        "0:B<0,1,2 1:A<1,2,3y 2:A<1,2,3y 3x:B<0,1,3x 3y:A<1,2,3y",
        "0:B<0,2,3x 1:A<1,2,3y 2:A<1,2,3y 3x:A<1,2,3y 3y:A<0,2,3y",
        "0:B<0,1,3y 1:B<0,1,3y 2:B<0,2,3y",
        "0:B<0,1,2 1:B<0,1,2 2:B<0,1,2",
    ]);
    // The run follows the script until the lock holds all three to A.
    assert_eq!(played.0[..4], ["BBAAA", "BAABA", "BAAAA", "AAA"]);
    assert_eq!(played.1, Some('A'));
}

/// Under the rule that looks at the whole count, A is accepted in round 2 and B in round 4.
#[test]
fn linking_every_vote_of_three_branches_accepts_nothing_early() {
    let played = play(&[
        "0:A 1:C 2:B 3y:A",
        "0:A<0,1,2,3y 1:B<0,1,2 2:A<0,1,2,3y 3x:B<1,2,3y 3y:A<0,1,2,3y",
        "0:B<0,1,3x 1:B<1,2,3x 2:B<1,2,3x 3x:B<1,2,3x",
        "0:B<0,1,2,3x 2:B<0,1,2,3x 3x:B<0,1,2,3x",
    ]);
    // The whole script is compliant, but no quorum of links ever supports A.
    assert_eq!(played.0, ["ACBA", "ABABA", "BBBB", "BBB"]);
    assert_eq!(played.1, Some('B'));
}
