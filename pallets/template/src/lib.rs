//! The pallet to copy: a counter that anyone can add to. `docs/pallets.md` explains each line.
#![allow(missing_docs, reason = "doc comments here are for wallets, which show those of storage and variants")]

use runoff_runtime::prelude::*;

pallet! {
    pub struct Counter;
    /// The sum of everything added.
    static TOTAL: Value<u64>;
}

#[derive(Encode, Decode, TypeInfo)]
pub enum Call {
    /// Adds `amount` to the total.
    Add { amount: u64 },
}

#[derive(Debug, PartialEq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// `who` raised the total to `total`.
    Added { who: AccountId, total: u64 },
}

#[derive(Encode, TypeInfo)]
pub enum Error {
    /// The total would not fit in 64 bits.
    TooLarge,
}

impl Pallet for Counter {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    fn call(ctx: &mut Context, call: Call) -> Result {
        let Call::Add { amount } = call;
        let who = ctx.signer()?;
        let total = TOTAL.get(ctx).checked_add(amount).ok_or(Error::TooLarge)?;
        TOTAL.set(ctx, &total);
        Self::emit(ctx, Event::Added { who, total });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use runoff_testing::{ALICE, TestChain};

    use super::*;

    #[test]
    fn adds_up_and_never_wraps() {
        let mut chain = TestChain::with::<Counter>();
        assert_eq!(chain.call(ALICE, Call::Add { amount: 2 }), Ok(()));
        assert_eq!(chain.events::<Event>(), [Event::Added { who: ALICE, total: 2 }]);
        assert_eq!(chain.call(ALICE, Call::Add { amount: u64::MAX }), Err(Error::TooLarge.into()));
        assert_eq!(chain.read(|ctx| TOTAL.get(ctx)), 2);
    }
}
