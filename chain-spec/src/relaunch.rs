//! A `genesis` section that holds another chain's state.
//!
//! The state is kept exactly as it was, beside the header that commits to it, so anyone who knows that block's hash
//! can tell that no balance was changed on the way. The pallets adapt it each time genesis is built.

use parity_scale_codec::{DecodeAll, Encode};
use runoff_primitives::{Hash, Header, hex};
use runoff_runtime::{At, Chain, Runtimes, ValidatorKey};
use runoff_state::{Changes, State, StateError};
use serde_json::{Map, Value};

use crate::field::{Field, Path};
use crate::{ChainSpec, SpecError};

/// The key of a `genesis` section under which an exported state lies.
pub const RELAUNCH_KEY: &str = "relaunch";

const GENESIS: Path<'static> = Path::Key(&Path::Root, "genesis");

/// The `genesis` section of a chain that carries on from the block with this `header` and `state`.
pub fn exported_genesis(header: &Header, state: &State) -> Result<Value, StateError> {
    let mut entries = Map::new();
    for entry in state.entries_from(&[])? {
        let entry = entry?;
        entries.insert(hex::encode(entry.key()), hex::encode(entry.value()).into());
    }
    let mut genesis = Value::Null;
    genesis[RELAUNCH_KEY]["header"] = hex::encode(header.encode()).into();
    genesis[RELAUNCH_KEY]["state"] = entries.into();
    Ok(genesis)
}

impl<C> ChainSpec<C> {
    /// The block of another chain that this one carries on from, if any.
    pub fn relaunched_from(&self) -> Result<Option<Header>, SpecError> {
        let genesis = Field::at(GENESIS, &self.genesis);
        let Some(section) = genesis.get(RELAUNCH_KEY).optional() else { return Ok(None) };
        section.only_keys(&["header", "state"])?;
        let field = section.get("header");
        let bytes = hex::decode(field.text()?.trim()).map_err(|error| field.error(error))?;
        Header::decode_all(&mut &bytes[..]).map(Some).map_err(|_| field.error("it is not an encoded header"))
    }

    pub(crate) fn relaunched_state(
        &self,
        header: &Header,
        runtimes: &Runtimes,
        validators: &[ValidatorKey],
    ) -> Result<State, SpecError> {
        let genesis = Field::at(GENESIS, &self.genesis);
        let section = genesis.get(RELAUNCH_KEY);
        let field = section.get("state");
        let state = read_state(field)?;
        if state.root() != header.state_root {
            let height = header.number;
            return Err(
                field.error(format_args!("it is not the state of block {height}, so it was changed: export it again"))
            );
        }
        let others = genesis.object()?.iter().filter(|(key, _)| *key != RELAUNCH_KEY);
        let sections = others.map(|(key, value)| (key.clone(), value.clone())).collect();
        let chain = Chain::new(Hash::default(), validators.to_vec(), 0);
        let runtime = runtimes.at(&state).map_err(|error| field.error(error))?;
        let changes = runtime.relaunch(At { chain: &chain, header, state: &state }, &sections)?;
        state.apply(&changes).map_err(|error| genesis.error(error))
    }
}

fn read_state(entries: Field<'_>) -> Result<State, SpecError> {
    let mut changes = Changes::new();
    for key in entries.object()?.keys() {
        let entry = entries.get(key);
        let bytes = |digits: &str| hex::decode(digits.trim()).map_err(|error| entry.error(error));
        changes.insert(bytes(key)?, Some(bytes(entry.text()?)?));
    }
    State::from_changes(changes).map_err(|error| entries.error(error))
}
