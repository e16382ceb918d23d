//! A runtime's name and numbers, and the state's record of which runtime it runs under.

use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_primitives::hex;
use runoff_state::State;
use scale_info::TypeInfo;
use serde::{Serialize, Serializer};

use crate::Fault;

/// Where Substrate keeps a runtime's code. Ours is native, so the value only names it.
pub const CODE_KEY: &[u8] = b":code";

/// A runtime's name and numbers, in Substrate's shape.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Version {
    /// The name of the rules.
    pub spec_name: String,
    /// The name of their implementation.
    pub impl_name: String,
    /// Always 1.
    pub authoring_version: u32,
    /// Rises with every change to the rules or the metadata. Transactions sign it.
    pub spec_version: u32,
    /// Always 1.
    pub impl_version: u32,
    /// The Blake2-64 hash and the version of each group of runtime functions.
    #[serde(serialize_with = "apis_in_hex")]
    pub apis: Vec<([u8; 8], u32)>,
    /// Rises when an encoded call changes its meaning. Transactions sign it.
    pub transaction_version: u32,
    /// Always 1.
    pub state_version: u8,
}

fn apis_in_hex<S: Serializer>(apis: &[([u8; 8], u32)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(apis.iter().map(|(id, version)| (hex::encode(id), version)))
}

/// The value at [`CODE_KEY`]. The variant's index is the format's version.
#[derive(Encode, Decode)]
pub(crate) enum Code {
    #[codec(index = 1)]
    Native { spec_name: String, spec_version: u32 },
}

impl Code {
    pub(crate) fn of(version: &Version) -> Self {
        Self::Native { spec_name: version.spec_name.clone(), spec_version: version.spec_version }
    }

    pub(crate) fn read(state: &State) -> Result<Self, Fault> {
        let code = state.get(CODE_KEY)?.and_then(|bytes| Self::decode_all(&mut &bytes[..]).ok());
        code.ok_or_else(|| Fault::ForeignState("`:code` names no runtime in a known format".into()))
    }
}
