//! Vote graphs whose verdicts come from the model.

use std::path::{Path, PathBuf};

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use crate::judge::{Case, Verdict};

#[derive(serde::Deserialize)]
struct Expectation {
    expect: Verdict,
}

fn check_folder(folder: &Path) -> usize {
    let paths = Vec::from_iter(std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()));
    for path in &paths {
        let text = std::fs::read_to_string(path).unwrap();
        let case: Case = serde_json::from_str(&text).unwrap();
        let Expectation { expect } = serde_json::from_str(&text).unwrap();
        assert_eq!(case.judge().unwrap(), expect, "{}", path.display());
        let mut order = Vec::from_iter((0..case.votes.len()).rev());
        for seed in 0..3 {
            assert_eq!(case.judge_in_order(order.iter().copied()).unwrap(), expect, "{}, order {seed}", path.display());
            order.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
        }
    }
    paths.len()
}

#[test]
fn every_case_gets_its_verdict_in_any_order_of_arrival() {
    assert!(check_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("cases")) >= 17);
}

#[test]
#[ignore = "needs Python to make the graphs: run .ci/model"]
fn random_graphs_get_the_verdicts_of_the_model() {
    let folder = PathBuf::from(std::env::var_os("RUNOFF_GRAPHS").expect("RUNOFF_GRAPHS names a folder of cases"));
    assert!(check_folder(&folder) > 0);
}
