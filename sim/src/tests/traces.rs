//! What a trace holds, against the events of its run.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::{Event, Scenario};

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn a_trace_leaves_its_run_unchanged_and_shows_what_each_node_committed() {
    for scenario in (0..6).map(Scenario::hostile) {
        let (mut plain, mut traced, mut committed) = (Vec::new(), Vec::new(), BTreeSet::new());
        scenario.run_observed(|ms, event| plain.push(format!("{ms} {event}"))).unwrap();
        let observe = |ms, event: Event<'_>| {
            traced.push(format!("{ms} {event}"));
            if let Event::Committed { node, hash, .. } = event {
                committed.insert((format!("Validator {node}"), hash.to_string()[2..18].to_owned()));
            }
        };
        let trace = json!(scenario.run_traced(observe).unwrap().1);
        assert!(plain == traced, "seed {}", scenario.seed);

        let mut checked = 0;
        for view in list(&trace["views"]).iter().filter(|view| view["honest"] == true) {
            let changes = Vec::from_iter(list(&view["moments"]).iter().flat_map(|moment| list(&moment["changes"])));
            for (_, block) in committed.iter().filter(|(name, _)| view["name"] == *name) {
                assert!(changes.contains(&&json!([block, "accepted"])), "seed {}: {block}", scenario.seed);
                assert!(!changes.contains(&&json!([block, "dead"])), "seed {}: {block}", scenario.seed);
                checked += 1;
            }
        }
        assert!(checked > 0);
    }
}
