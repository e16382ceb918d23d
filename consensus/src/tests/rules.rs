//! Small graphs, written as text, for what the cases leave open: why a vote fails, and what an honest node picks.

use std::sync::Arc;

use runoff_primitives::{Height, Round, ValidatorIndex};

use crate::judge::{Case, CaseError, CaseVote, GENESIS, block_hash};
use crate::rules::{Graph, Grounds, Node, Rules, Tally, electing_round, is_coin_round};
use crate::tree::{BlockTree, Standing};
use crate::{BitSet, Committee, Violation};

/// `blocks` holds pairs such as `A<G`. Each line of `votes` is a round, with votes such as `1:A/G!<0,1,3x`:
/// validator 1 votes for A, certifies G, says `stalled`, and links those votes of the line above. `3x` is one of
/// validator 3's votes, and `3x:B^3` extends its vote `3`.
pub(super) fn case(blocks: &str, votes: &str) -> Case {
    let mut case = Case { validators: 4, ..Case::default() };
    for (name, parent) in blocks.split_whitespace().map(|pair| pair.split_once('<').unwrap()) {
        case.blocks.insert(name.into(), parent.into());
    }
    for (round, line) in (1..).zip(votes.trim().lines()) {
        for text in line.split_whitespace() {
            let split = |text: &'_ str, mark| match text.split_once(mark) {
                Some((before, after)) => (before.to_owned(), Some(after.to_owned())),
                None => (text.to_owned(), None),
            };
            let (text, links) = split(text, '<');
            let (text, extends) = split(&text, '^');
            let (text, stalled) = split(&text, '!');
            let (text, certifies) = split(&text, '/');
            let (name, block) = text.split_once(':').unwrap();
            case.votes.push(CaseVote {
                id: format!("{round}.{name}"),
                voter: ValidatorIndex(name[..1].parse().unwrap()),
                round: Round(round),
                block: block.into(),
                links: links.iter().flat_map(|l| l.split(',')).map(|link| format!("{}.{link}", round - 1)).collect(),
                extends: extends.map(|opening| format!("{round}.{opening}")),
                certifies,
                stalled: stalled.is_some(),
            });
        }
    }
    case
}

/// A graph, seen by a vote that opens the next round and links the first vote of each voter in the last.
struct View {
    tree: Arc<BlockTree>,
    graph: Graph,
    round: Round,
    links: BitSet,
}

impl View {
    fn new(blocks: &str, valid: &str, votes: &str) -> Self {
        let case = case(blocks, votes);
        let mut tree = case.tree().unwrap();
        valid.split_whitespace().for_each(|name| tree.set_standing(block_hash(name), Standing::Valid));
        let mut graph = Graph::default();
        case.nodes(Committee::new(4).unwrap(), &tree).unwrap().1.into_iter().for_each(|n| graph.insert(n.unwrap()));
        let last = case.votes.last().unwrap().round;
        let mut voters = BitSet::default();
        let links =
            graph.round(last).filter(|vote| voters.insert(vote.voter.get())).map(|vote| vote.position).collect();
        Self { tree: Arc::new(tree), graph, round: last.next(), links }
    }

    fn try_grounds(&self) -> Result<Grounds<'_>, Violation> {
        let (committee, genesis) = (Committee::new(4).unwrap(), block_hash(GENESIS));
        Rules { committee, genesis, tree: &self.tree, graph: &self.graph }.grounds(self.round, &self.links)
    }

    fn check(&self, block: &str, elected: Option<u16>) -> Result<(), Violation> {
        let grounds = self.try_grounds()?;
        grounds.check(block_hash(block), grounds.certifies, elected.map(ValidatorIndex))
    }

    #[track_caller]
    fn assert_chooses(&self, elected: Option<u16>, expected: &str) {
        assert_eq!(self.try_grounds().unwrap().choose(elected.map(ValidatorIndex)), block_hash(expected));
        assert_eq!(self.check(expected, elected), Ok(()));
    }
}

const RIVALS: &str = "A<G B<G A2<A B2<B B3<B2";

#[test]
fn the_higher_count_beats_the_longer_chain() {
    View::new(RIVALS, "A A2 B B2 B3", "0:A/G 1:A/G 2:B3/G").assert_chooses(None, "A2");
}

#[test]
fn a_tie_goes_to_the_longer_valid_chain_and_then_to_the_lower_hash() {
    let tied = "0:A/G 1:A/G 2:B/G 3:B/G";
    View::new(RIVALS, "A A2 B B2 B3", tied).assert_chooses(None, "B3");
    View::new(RIVALS, "A A2 B", tied).assert_chooses(None, "A2");
    View::new(RIVALS, "A B", tied).assert_chooses(None, if block_hash("A") < block_hash("B") { "A" } else { "B" });
}

#[test]
fn an_attested_block_is_waited_for_and_any_other_is_passed_over() {
    View::new(RIVALS, "B", "0:A/G 1:A/G 2:B/G").assert_chooses(None, "A");
    View::new(RIVALS, "B", "0:A/G 1:G/G 2:G/G").assert_chooses(None, "B");
    View::new(RIVALS, "", "0:A/G 1:G/G 2:G/G").assert_chooses(None, "G");
}

#[test]
fn a_double_voter_attests_but_does_not_count() {
    let attests = "0:A/G 1:G/G 2:G/G 3x:A/G 3y:B/G
                   0:G/G<0,1,3x 1:G/G<1,2,3y 2:G/G<0,1,2";
    View::new(RIVALS, "", attests).assert_chooses(None, "A");
    let would_tie = "0:A/G 1:B/G 2:B/G 3x:A/G 3y:A/G
                     0:A/G<0,1,3x 1:B/G<1,2,3y 2:G/G<0,1,2";
    let view = View::new(RIVALS, "", would_tie);
    view.assert_chooses(None, "B");
    assert_eq!(view.check("A", None), Err(Violation::LighterBranch { taken: block_hash("A"), rival: block_hash("B") }));
}

#[test]
fn each_broken_rule_is_named() {
    let view = View::new(RIVALS, "", "0:A2/G 1:A2/G 2:A/G 3:A/G");
    assert_eq!(view.check("B", None), Err(Violation::LeavesLock { lock: block_hash("A") }));
    assert_eq!(view.check("A", None), Err(Violation::StopsEarly { child: block_hash("A2") }));
    let wrong = Violation::WrongCertificate { found: None, expected: Some(block_hash("A")) };
    assert_eq!(view.try_grounds().unwrap().check(block_hash("A2"), None, None), Err(wrong));
    assert_eq!(View::new(RIVALS, "", "0:A/A 1:B/B 2:A/G").check("A", None), Err(Violation::ConflictingCertificates));
}

/// Nine rounds in which 0 and 1 hold to A, 2 and 3 hold to B, and everyone is stalled.
fn split(round_six: &str) -> View {
    let quiet = "0:A!<0,1,2,3 1:A!<0,1,2,3 2:B!<0,1,2,3 3:B!<0,1,2,3\n";
    let votes = format!("0:A/G! 1:A/G! 2:B/G! 3:B/G!\n{}{round_six}\n{}", quiet.repeat(4), quiet.repeat(3));
    View::new(RIVALS, "A A2 B", &votes)
}

#[test]
fn the_coin_imposes_the_block_of_the_vote_that_it_elects() {
    let view = split("0:A!<0,1,2 1:A!<0,1,2 2:B!<1,2,3 3:B!<1,2,3");
    assert!(view.try_grounds().unwrap().needs_coin());
    view.assert_chooses(Some(1), "A2");
    view.assert_chooses(Some(2), "B");
    assert_eq!(view.check("A", Some(2)), Err(Violation::IgnoresCoin { elected: block_hash("B") }));
    assert_eq!(view.check("A", None), Err(Violation::MissingCoin));
}

#[test]
fn a_certifier_in_the_wave_calls_the_coin_off() {
    let view = split("0:A/G!<0,1,2 1:A!<0,1,2 2:B!<1,2,3 3:B!<1,2,3");
    assert!(!view.try_grounds().unwrap().needs_coin());
    assert_eq!(view.check("A", Some(2)), Ok(()));
}

#[test]
fn the_coin_of_round_ten_elects_from_round_six() {
    let electing = Vec::from_iter((5..=12).map(|round| electing_round(Round(round)).map(|start| start.0)));
    assert_eq!(electing, [None, None, Some(6), Some(6), Some(6), Some(6), None, None]);
    assert_eq!(Vec::from_iter((1..20).filter(|round| is_coin_round(Round(*round)))), [4, 10, 16]);
}

#[test]
fn an_extension_must_move_on_from_its_opening_vote() {
    let verdict = case(RIVALS, "0:A/G 0a:A2^0 0b:A^0 0c:B^0 0d:A2^0a 1:A/A 1a:A2^1").judge().unwrap();
    assert_eq!(verdict.admissible, ["1.0", "1.0a"]);
}

#[test]
fn what_is_no_graph_is_refused_with_the_cause() {
    let error = |blocks, votes| case(blocks, votes).judge().unwrap_err();
    assert_eq!(error("A<B B<A", ""), CaseError::Detached("B".into()));
    assert!(matches!(error("", "0:A/G"), CaseError::UnknownBlock { .. }));
    assert!(matches!(error("", "0:G/G\n0:G/G<0,1,2"), CaseError::UnknownVote { .. }));
    assert!(matches!(error("", "4:G/G"), CaseError::UnknownVoter { .. }));
    assert_eq!(error("", "0:G/G 0:G/G"), CaseError::RepeatedId("1.0".into()));
}

#[test]
fn a_pruned_graph_keeps_its_floor_and_takes_nothing_under_it() {
    let mut graph = split("0:A!<0,1,2 1:A!<0,1,2 2:B!<1,2,3 3:B!<1,2,3").graph;
    let [under, at] = [2, 3].map(|round| Node { position: 9, ..graph.get(Round(round), 0).unwrap().clone() });
    graph.prune(Round(3));
    graph.insert(under);
    graph.insert(at);
    assert_eq!((graph.floor(), graph.round(Round(2)).count(), graph.round(Round(3)).count()), (Round(3), 0, 5));
}

#[test]
fn the_tally_names_only_new_blocks_and_forgets_pruned_rounds() {
    let (committee, tree) = (Committee::new(4).unwrap(), case(RIVALS, "").tree().unwrap());
    let add = |tally: &mut Tally, round, voter, above| {
        tally.add(committee, &tree, (Round(round), ValidatorIndex(voter)), block_hash("A"), Height(above))
    };
    let mut tally = Tally::default();
    assert_eq!([0, 1, 2].map(|voter| add(&mut tally, 1, voter, 1)), [None; 3]);
    for round in [2, 3] {
        assert_eq!([0, 1, 1].map(|voter| add(&mut tally, round, voter, 0)), [None; 3]);
    }
    tally.prune(Round(3));
    assert_eq!([2, 3].map(|round| add(&mut tally, round, 2, 0)), [None, Some(block_hash("A"))]);
}
