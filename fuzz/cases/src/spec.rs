//! Chain specs.

use std::sync::LazyLock;

use runoff_chain_spec::{ChainSpec, Consensus};
use runoff_runtime::Runtimes;

use crate::chain::FIXTURE;

static DEVELOPMENT: LazyLock<(ChainSpec, Runtimes)> = LazyLock::new(|| {
    let runtimes = FIXTURE.genesis.runtime().clone().into();
    let mut spec = ChainSpec::development(Consensus::development().0, &runtimes, Vec::new());
    spec.boot_nodes.push("/dns/node.example/tcp/30333".into());
    (spec, runtimes)
});

/// Builds and reviews the first state of the development spec with this `genesis` section.
fn builds(genesis: serde_json::Value) -> bool {
    let (spec, runtimes) = &*DEVELOPMENT;
    let Ok(built) = ChainSpec { genesis, ..spec.clone() }.build_genesis(runtimes) else { return false };
    let at = runoff_runtime::At { header: &built.header, state: &built.state, ..FIXTURE.genesis.at() };
    runtimes.latest().review(at).is_ok()
}

/// A whole file.
pub mod file {
    use super::*;

    /// One spec in three encodings.
    pub fn seeds() -> Vec<Vec<u8>> {
        let text = ChainSpec { genesis: serde_json::json!({}), ..DEVELOPMENT.0.clone() }.to_json();
        let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let utf32 = text.chars().map(u32::from).flat_map(u32::to_be_bytes).collect();
        vec![text.into_bytes(), utf16, utf32]
    }

    /// A spec that is written and read again names the same chain.
    pub fn run(bytes: &[u8]) -> bool {
        let Ok(spec) = ChainSpec::from_bytes(bytes) else { return false };
        let again = ChainSpec::from_bytes(spec.to_json().as_bytes()).unwrap();
        let identity = |spec: ChainSpec| (spec.consensus.hash(), spec.name, spec.id, spec.chain_type, spec.boot_nodes);
        assert_eq!(identity(spec), identity(again));
        true
    }
}

/// The `genesis` section alone, which spares each input the slow check of the keys.
pub mod genesis {
    use super::*;

    /// The development chain's.
    pub fn seeds() -> Vec<Vec<u8>> {
        vec![DEVELOPMENT.0.genesis.to_string().into_bytes()]
    }

    /// No pallet panics.
    pub fn run(bytes: &[u8]) -> bool {
        LazyLock::force(&DEVELOPMENT);
        crate::chain::without_caught_panics(|| runoff_chain_spec::document::parse(bytes).is_ok_and(builds))
    }
}

/// The keys and values of an exported state. Whoever writes the spec can make its header match them.
pub mod relaunch {
    use parity_scale_codec::{DecodeAll, Encode};
    use runoff_primitives::Header;
    use runoff_state::{Changes, State};

    use super::*;

    /// A first state.
    pub fn seeds() -> Vec<Vec<u8>> {
        let (spec, runtimes) = &*DEVELOPMENT;
        vec![runtimes.genesis(&spec.genesis, &spec.consensus.signing_keys()).unwrap().encode()]
    }

    /// A state that no runtime wrote is an error.
    pub fn run(mut bytes: &[u8]) -> bool {
        let Ok(Ok(state)) = Changes::decode_all(&mut bytes).map(|all| State::empty().apply(&all)) else { return false };
        let header = Header { state_root: state.root(), ..FIXTURE.credulous.genesis().clone() };
        builds(runoff_chain_spec::exported_genesis(&header, &state).unwrap())
    }
}
