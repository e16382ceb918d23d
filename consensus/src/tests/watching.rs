//! What a viewer is told, against the model's cases and against figures worked out by hand.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use runoff_primitives::Round;

use super::rules::case;
use crate::judge::{Case, GENESIS, block_hash};
use crate::watch::{Catalogue, Change, Explanation, Id, Verdict, Viewpoint};
use crate::{Committee, ComplianceValidator};

/// A node that has judged all of `case`, and the votes' names.
fn judged(case: &Case) -> (ComplianceValidator, BTreeMap<Id, String>) {
    let (committee, tree) = (Committee::new(case.validators).unwrap(), Arc::new(case.tree().unwrap()));
    let nodes = case.nodes(committee, &tree).unwrap().1;
    let names =
        nodes.iter().zip(&case.votes).filter_map(|(node, vote)| Some((node.as_ref()?.hash.into(), vote.id.clone())));
    let (names, mut node) = (names.collect(), ComplianceValidator::new(committee, block_hash(GENESIS), tree));
    node.judge(nodes.into_iter().flatten().collect());
    (node, names)
}

fn shown(case: &Case) -> BTreeMap<String, (Verdict, bool, Option<Explanation>)> {
    let ((node, names), mut catalogue) = (judged(case), Catalogue::default());
    let changes = catalogue.look(&mut Viewpoint::default(), &node, usize::MAX);
    let votes = changes.into_iter().filter_map(|change| {
        let Change::Vote(round, index, verdict, is_double) = change else { return None };
        let sheet = catalogue.sheet(round).unwrap();
        let explanation = sheet.votes[index].explanation.map(|index| sheet.explanations[index].clone());
        Some((names[&sheet.votes[index].id].clone(), (verdict, is_double, explanation)))
    });
    votes.collect()
}

#[test]
fn verdicts_and_their_reasons_agree_with_the_model() {
    let mut broken = 0;
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/cases")).unwrap() {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        let expected = serde_json::from_str::<serde_json::Value>(&text).unwrap()["expect"]["admissible"].take();
        let expected: BTreeSet<String> = serde_json::from_value(expected).unwrap();
        for (name, (verdict, _, explanation)) in shown(&serde_json::from_str(&text).unwrap()) {
            assert_eq!(verdict == Verdict::Admissible, expected.contains(&name), "{name}");
            assert_eq!(verdict == Verdict::Waiting, explanation.is_none(), "{name}");
            let reasons = explanation.map(|explanation| explanation.reasons).unwrap_or_default();
            assert!(reasons.iter().rev().skip(1).all(|reason| reason.holds));
            let breaks = reasons.last().is_some_and(|reason| !reason.holds);
            assert_eq!(breaks, verdict == Verdict::NonCompliant, "{name}");
            broken += usize::from(breaks);
        }
    }
    assert!(broken > 5);
}

const SPLIT: &str = "0:A/G 1:A/G 2:B/G 3:B/G 3x:A/G
                     0:A/G<0,1,2 1:B/G<0,1,2";

#[test]
fn a_vote_that_leaves_its_lock_is_told_so_with_its_counts() {
    let shown = shown(&case("A<G B<G", SPLIT));
    let doubles = shown.iter().filter(|(_, (_, is_double, _))| *is_double).map(|(name, _)| name.as_str());
    assert_eq!(Vec::from_iter(doubles), ["1.3", "1.3x"]);

    let (Verdict::NonCompliant, _, Some(why)) = &shown["2.1"] else { panic!("{shown:?}") };
    let [genesis, a, b] = ["G", "A", "B"].map(|name| Id::from(block_hash(name)));
    let lock = why.lock.as_ref().unwrap();
    assert_eq!([lock.quorum, lock.certified, lock.majority, lock.block], [genesis, genesis, a, a]);
    let counts = why.counts.iter().map(|count| (count.block, (count.count, count.voters, count.attested)));
    assert_eq!(BTreeMap::from_iter(counts), [(a, (2, 2, true)), (b, (1, 1, false))].into());
    assert_eq!(why.reasons.last().unwrap().text, format!("It does not support its lock {:#}.", block_hash("A")));
}

#[test]
fn a_look_explains_no_more_than_its_allowance_and_the_next_goes_on() {
    let (node, _) = judged(&case("A<G B<G", SPLIT));
    let (mut catalogue, mut viewpoint) = Default::default();
    let mut look = |allowance| {
        let changes = Catalogue::look(&mut catalogue, &mut viewpoint, &node, allowance).len();
        let explained = |round| catalogue.sheet(Round(round)).unwrap().votes.iter().flat_map(|v| v.explanation).count();
        (changes, [1, 2].map(explained))
    };
    assert_eq!([look(3), look(3), look(3), look(3)], [(10, [1, 2]), (3, [4, 2]), (1, [5, 2]), (0, [5, 2])]);
}
