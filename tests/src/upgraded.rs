//! `runoff` as its next release would be: it holds the standard runtime, and a version 2 with one more pallet.

#[path = "../../node/src/standard.rs"]
mod standard;

use runoff_runtime::Runtimes;
use runoff_runtime::prelude::*;

pallet! {
    /// Exists from version 2 on.
    struct Census;
    /// How often the migration has run.
    static MIGRATIONS: Value<u32>;
}

impl Pallet for Census {
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn call(_: &mut Context, call: Never) -> Result {
        match call {}
    }
}

fn migrate(ctx: &mut Context, _from: u32) -> Result {
    MIGRATIONS.set(ctx, &(MIGRATIONS.get(ctx) + 1));
    Ok(())
}

fn main() -> std::process::ExitCode {
    let second = standard::pallets(2).with::<Census>(100).migration(migrate).build();
    // For rehearsals: a version whose migration fails.
    let third = standard::pallets(3).migration(|_, _| Err(Failure::Overflow)).build();
    let runtimes = Runtimes::from(standard::runtime()).then(second);
    runoff_node::main(if std::env::var_os("RUNOFF_BROKEN_MIGRATION").is_some() {
        runtimes.then(third)
    } else {
        runtimes
    })
}
