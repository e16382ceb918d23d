//! A note beside the database that spares a restart from building a large genesis again.
//!
//! It holds genesis's state root, and a hash of that root and the spec file. A note that is lost, damaged or about
//! another file is ignored, so it is written with no care for crashes.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use runoff_chain_spec::document;
use runoff_primitives::{Hash, sha256};
use runoff_storage::FileKind;
use serde_json::value::RawValue;
use serde_json::{Value, json};

const NAME: &str = "genesis.note";
const VERSION: u8 = 1;

/// A smaller spec's genesis is built in a moment.
const MIN_SPEC_BYTES: usize = 1 << 20;

/// The note for one spec file.
pub(crate) struct GenesisNote {
    spec_hash: Hash,
}

impl GenesisNote {
    pub(super) fn for_spec(bytes: &[u8]) -> Option<Self> {
        (bytes.len() >= MIN_SPEC_BYTES).then(|| Self { spec_hash: sha256(&[bytes]) })
    }

    fn bytes(&self, state_root: Hash) -> Vec<u8> {
        [&[VERSION][..], &state_root.0, &sha256(&[&self.spec_hash.0, &state_root.0]).0].concat()
    }

    /// The root of genesis's state, if a node has started in `database` with this very spec, and still has its state.
    pub(super) fn state_root(&self, database: &Path) -> Option<Hash> {
        let bytes = fs::read(database.join(NAME)).ok().filter(|_| has_state(database))?;
        Some(Hash(*bytes.get(1..)?.first_chunk()?)).filter(|root| bytes == self.bytes(*root))
    }

    /// Before genesis is saved anew: a start that is cut short must not leave the note beside half a state.
    /// Beside a state it stays, as the start may yet be refused for being that of another chain.
    pub(crate) fn withdraw(&self, database: &Path) {
        if !has_state(database) {
            let _ = fs::remove_file(database.join(NAME));
        }
    }

    /// Once the database holds a state.
    pub(crate) fn write(&self, database: &Path, state_root: Hash) {
        if let Err(error) = fs::write(database.join(NAME), self.bytes(state_root)) {
            tracing::warn!("Cannot write {NAME} in {}, so the next start will be slow: {error}", database.display());
        }
    }
}

fn has_state(database: &Path) -> bool {
    fs::metadata(database.join(FileKind::State.file_name())).is_ok_and(|state| state.len() > 0)
}

/// A spec file that has passed every check before, with an empty `genesis` section.
pub(super) fn without_genesis(bytes: &[u8]) -> Option<Value> {
    let text = document::decode_text(bytes).ok()?;
    let fields: BTreeMap<String, &RawValue> = serde_json::from_str(&text).ok()?;
    let read = |(key, value): (String, &RawValue)| {
        let value = if key == "genesis" { json!({}) } else { document::parse(value.get().as_bytes()).ok()? };
        Some((key, value))
    };
    fields.into_iter().map(read).collect()
}

#[cfg(all(test, feature = "standard"))]
mod tests {
    use runoff_chain_spec::{ChainSpec, Consensus};
    use runoff_primitives::AccountId;
    use runoff_runtime::RuntimeBuilder;

    use super::*;
    use crate::spec::CheckedSpec;

    #[test]
    fn a_note_is_withdrawn_only_when_its_state_is_gone() {
        let (folder, note) = (tempfile::tempdir().unwrap(), GenesisNote { spec_hash: Hash([1; 32]) });
        let database = folder.path();
        note.write(database, Hash([2; 32]));
        for (state, stays) in [("a state", true), ("", false)] {
            fs::write(database.join("state.db"), state).unwrap();
            GenesisNote { spec_hash: Hash([3; 32]) }.withdraw(database);
            assert_eq!(database.join(NAME).exists(), stays);
        }
    }

    #[test]
    fn genesis_is_built_again_unless_the_note_the_spec_and_the_state_are_as_they_were() {
        let runtime = RuntimeBuilder::new::<runoff_system::System>("test", 1).with::<runoff_balances::Balances>(1);
        let (folder, runtimes) = (tempfile::tempdir().unwrap(), runtime.build().into());
        let (database, path) = (folder.path(), folder.path().join("spec.json"));
        let write_spec = |account: u8| {
            let spec = ChainSpec::development(Consensus::development().0, &runtimes, vec![AccountId([account; 32])]);
            fs::write(&path, spec.to_json() + &" ".repeat(MIN_SPEC_BYTES)).unwrap();
        };
        let builds = || {
            let (CheckedSpec { genesis, .. }, note) = CheckedSpec::load_to_run(&path, &runtimes, database).unwrap();
            assert_eq!(genesis.header, CheckedSpec::load(&path, &runtimes).unwrap().genesis.header);
            assert_eq!(note.is_some(), genesis.state.root() == genesis.header.state_root);
            fs::write(database.join("state.db"), "a state").unwrap();
            note.map(|note| note.write(database, genesis.header.state_root)).is_some()
        };
        write_spec(1);
        assert_eq!([builds(), builds()], [true, false]);
        write_spec(2);
        assert_eq!([builds(), builds()], [true, false]);
        fs::remove_file(database.join("state.db")).unwrap();
        assert_eq!([builds(), builds()], [true, false]);
        let mut damaged = fs::read(database.join(NAME)).unwrap();
        damaged[5] ^= 1;
        fs::write(database.join(NAME), damaged).unwrap();
        assert_eq!([builds(), builds()], [true, false]);
    }
}
