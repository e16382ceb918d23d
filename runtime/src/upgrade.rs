//! Handing a chain over from one version of its runtime to the next.
//!
//! The last block of the old version rewrites `:code`, and leaves a note that a migration is due. The next block
//! runs under the new version, which migrates and removes the note before it does anything else.

use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_primitives::{Digest, DigestItem};
use scale_info::TypeInfo;

use crate::interface::Code;
use crate::{CODE_KEY, Context, InvalidBlock, Result, Version};

/// Holds the version that wrote the state, from the end of its last block until the next block has migrated.
const MIGRATION_KEY: &[u8] = b":migrate_from";

/// Brings the state that the runtime version `from` left into the shape that this version reads.
pub type Migration = fn(ctx: &mut Context, from: u32) -> Result;

/// A change of runtime that lies ahead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Upgrade {
    /// The version that takes over.
    pub spec_version: u32,
    /// The first block that it executes.
    pub height: u64,
}

impl Context {
    /// The version of the runtime that is executing.
    pub fn spec_version(&self) -> u32 {
        self.table.version.spec_version
    }

    /// Makes this block the last of this runtime: `spec_version` executes the next.
    pub fn hand_over_to(&mut self, spec_version: u32) {
        let next = Version { spec_version, ..self.table.version.clone() };
        self.overlay.write(CODE_KEY.to_vec(), Some(Code::of(&next).encode()));
        self.overlay.write(MIGRATION_KEY.to_vec(), Some(self.spec_version().encode()));
    }

    /// The block's digest as it stands, without a seal.
    pub fn digest(&self) -> Digest {
        let hands_over = self.overlay.is_changed(CODE_KEY).then_some(DigestItem::RuntimeEnvironmentUpdated);
        Digest { logs: [self.claim().into()].into_iter().chain(hands_over).collect() }
    }

    /// A migration that fails rejects every block, which halts the chain with its state intact.
    pub(crate) fn migrate_if_due(&mut self) -> Result<(), InvalidBlock> {
        let Some(from) = self.overlay.read(MIGRATION_KEY, |mut bytes| u32::decode_all(&mut bytes)) else {
            return Ok(());
        };
        let migration = self.table.migration;
        let outcome = self.attempt(|ctx| {
            ctx.overlay.write(MIGRATION_KEY.to_vec(), None);
            migration(ctx, from.expect("`hand_over_to` wrote a version"))
        });
        outcome.map_err(|failure| InvalidBlock::Migration { version: self.spec_version(), reason: failure.to_string() })
    }
}
