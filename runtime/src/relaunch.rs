//! The first state of a chain that carries on from another's, and what pallets think of a first state.

use std::sync::Arc;

use parity_scale_codec::Encode;
use runoff_state::Changes;
use serde_json::Value;

use crate::genesis::{run_sections, whole_error};
use crate::table::Table;
use crate::{At, Context, Fault, GenesisError, guard, names};

/// Holds the hash of the exported block. So the new genesis hash differs from the old even if nothing else does, and
/// no transaction or vote of the old chain counts on the new.
const ORIGIN_KEY: &[u8] = b":relaunched_from";

pub(crate) fn changes(table: &Arc<Table>, exported: At<'_>, sections: &Value) -> Result<Changes, GenesisError> {
    let changed = guard::enter(table, || {
        let mut ctx = Context::at(table, exported);
        ctx.migrate_if_due().map_err(whole_error)?;
        ctx.overlay.write(ORIGIN_KEY.to_vec(), Some(exported.header.hash().encode()));
        run_sections(&mut ctx, sections, &[], |pallet| pallet.relaunch)?;
        Ok(ctx.overlay.into_parts().1)
    });
    changed.map_err(whole_error)?
}

pub(crate) fn review(table: &Arc<Table>, genesis: At<'_>) -> Result<Vec<GenesisError>, Fault> {
    guard::enter(table, || {
        let ctx = Context::at(table, genesis);
        let risks = table.pallets.iter().filter_map(|pallet| {
            let risk = guard::pallet_code(|| Ok((pallet.review)(&ctx))).unwrap_or_else(|panic| Some(panic.to_string()));
            Some(GenesisError { path: format!("genesis.{}", names::section(pallet.name)), problem: risk? })
        });
        risks.collect()
    })
}
