//! Sudo: one account that may act as root.
//!
//! Whoever holds its key can move anyone's money. It may be a multisig account, and it can be removed for good.
//!
//! ```
//! use runoff_sudo::{Call, Sudo};
//! use runoff_testing::{ALICE, BOB, TestChain};
//!
//! let mut chain = TestChain::with::<Sudo>();
//! chain.call(ALICE, Call::SetKey { new: BOB.into() })?;
//! assert_eq!(chain.read(Sudo::key), Some(BOB));
//! # Ok::<(), runoff_runtime::Failure>(())
//! ```
#![allow(missing_docs, reason = "a variant's doc comment explains its fields")]

#[cfg(test)]
mod tests;

use runoff_runtime::prelude::*;

pallet! {
    /// One account that may act as root.
    pub struct Sudo;
    /// That account, if there is one.
    static KEY: Value<AccountId, OrNone>;
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Call {
    /// Runs `call` as root. This succeeds even if `call` fails: the `Sudid` event says how it ended.
    #[codec(index = 0)]
    Sudo { call: RuntimeCall },
    /// Hands the power to `new`.
    #[codec(index = 2)]
    SetKey { new: MultiAddress },
    /// Runs `call` as if `who` had signed it. The `SudoAsDone` event says how it ended.
    #[codec(index = 3)]
    SudoAs { who: MultiAddress, call: RuntimeCall },
    /// Gives the power up for good.
    #[codec(index = 4)]
    RemoveKey,
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// A call ran as root.
    #[codec(index = 0)]
    Sudid { sudo_result: Result<(), DispatchError> },
    /// The key changed.
    #[codec(index = 1)]
    KeyChanged { old: Option<AccountId>, new: AccountId },
    /// The key was removed.
    #[codec(index = 2)]
    KeyRemoved,
    /// A call ran as another account.
    #[codec(index = 3)]
    SudoAsDone { sudo_result: Result<(), DispatchError> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, TypeInfo)]
pub enum Error {
    /// Only the sudo key may do this.
    RequireSudo,
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Genesis {
    key: Option<AccountId>,
}

impl Sudo {
    /// The account that may act as root.
    pub fn key(ctx: &Context) -> Option<AccountId> {
        KEY.get(ctx)
    }
}

impl Pallet for Sudo {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    fn call(ctx: &mut Context, call: Call) -> Result {
        let key = KEY.get(ctx);
        ensure(ctx.origin() == Origin::Root || key == Some(ctx.signer()?), Error::RequireSudo)?;
        let mut run = |origin, call| ctx.dispatch(origin, &call).map_err(|failure| ctx.dispatch_error(&failure));
        let event = match call {
            Call::Sudo { call } => Event::Sudid { sudo_result: run(Origin::Root, call) },
            Call::SudoAs { who, call } => Event::SudoAsDone { sudo_result: run(Origin::Signed(who.account()), call) },
            Call::SetKey { new } => {
                KEY.set(ctx, &new.account());
                Event::KeyChanged { old: key, new: new.account() }
            }
            Call::RemoveKey => {
                KEY.remove(ctx);
                Event::KeyRemoved
            }
        };
        Self::emit(ctx, event);
        Ok(())
    }

    fn weight(call: &Call) -> Weight {
        let own = Weight::from_micros(10);
        match call {
            Call::Sudo { call } | Call::SudoAs { call, .. } => own + call.weight(),
            Call::SetKey { .. } | Call::RemoveKey => own,
        }
    }

    fn genesis(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        if let Some(key) = section.parse::<Genesis>()?.key {
            KEY.set(ctx, &key);
        }
        Ok(())
    }

    fn relaunch(ctx: &mut Context, section: Section<'_>) -> Result<(), GenesisError> {
        Self::genesis(ctx, section)
    }

    fn review(ctx: &Context) -> Option<String> {
        KEY.get(ctx).is_none().then(|| "there is no key, so nobody can use it to schedule an upgrade".into())
    }

    fn development_genesis(development: &Development) -> Option<Json> {
        Some(json!({ "key": development.root }))
    }
}
