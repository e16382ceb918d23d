//! What the fuzz targets share. `docs/fuzzing.md` says how to run them.

use std::fs;
use std::path::Path;

/// Makes a target of several decoders, each a module with `seeds` and `run`. An input's first byte picks one.
#[macro_export]
macro_rules! target {
    ($($($decoder:ident)::+),+ $(,)?) => {
        libfuzzer_sys::fuzz_target!(
            init: $crate::write_seeds(env!("CARGO_BIN_NAME"), &[$($($decoder)::+::seeds),+]),
            |bytes: &[u8]| {
                let decoders: &[fn(&[u8]) -> bool] = &[$($($decoder)::+::run),+];
                if let Some((choice, input)) = bytes.split_first() {
                    decoders[usize::from(*choice) % decoders.len()](input);
                }
            }
        );
    };
}

/// Puts each decoder's seeds in the corpus of `target`, which the fuzzer reads next.
pub fn write_seeds(target: &str, decoders: &[fn() -> Vec<Vec<u8>>]) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&corpus).expect("the corpus can be made");
    for (choice, seeds) in (0..).zip(decoders) {
        for (index, seed) in seeds().into_iter().enumerate() {
            let path = corpus.join(format!("seed-{choice}-{index}"));
            fs::write(path, [vec![choice], seed].concat()).expect("the corpus can be written");
        }
    }
}
