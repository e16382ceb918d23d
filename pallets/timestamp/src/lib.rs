//! Timestamp: the block's time, which is the start of its slot.
//!
//! No transaction sets it, so a leader cannot choose it freely. It rises with every block, and no honest validator
//! votes for a block before its own clock has reached that time. An idle chain makes few blocks, so it may leap.
//!
//! ```
//! use std::time::Duration;
//!
//! use runoff_testing::TestChain;
//! use runoff_timestamp::Timestamp;
//!
//! let mut chain = TestChain::new(runoff_testing::basics().build());
//! chain.advance(1);
//! let before = chain.read(Timestamp::now_ms);
//! chain.wait(Duration::from_secs(60));
//! assert_eq!(chain.read(Timestamp::now_ms), before + 60_000);
//! ```

use runoff_runtime::prelude::*;

pallet! {
    /// The block's time.
    pub struct Timestamp;
    /// The start of this block's slot, in milliseconds after the Unix epoch.
    static NOW: Value<u64>;
    /// Half the usual slot, in milliseconds. Clients use it only to choose a transaction's era.
    pub static MINIMUM_PERIOD: Constant<u64> = 50;
}

impl Timestamp {
    /// The block's time, in milliseconds after the Unix epoch; 0 in genesis.
    pub fn now_ms(ctx: &Context) -> u64 {
        NOW.get(ctx)
    }
}

impl Pallet for Timestamp {
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn call(_: &mut Context, call: Never) -> Result {
        match call {}
    }

    fn start_block(ctx: &mut Context) -> Result {
        NOW.set(ctx, &ctx.claim().time_ms);
        Ok(())
    }
}
