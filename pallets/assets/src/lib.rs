//! Assets: tokens that anyone can create, beside the native one.
//!
//! An asset's supply always equals the sum of its holdings, and each holding is at least its minimum balance. Holders
//! trust the asset's admin, who can mint, freeze, and burn what they hold.
//!
//! ```
//! use runoff_assets::{Assets, Call};
//! use runoff_testing::{ALICE, BOB, TestChain};
//!
//! let mut chain = TestChain::with::<Assets>();
//! chain.call(ALICE, Call::Create { id: 1, admin: ALICE.into(), min_balance: 10 })?;
//! chain.call(ALICE, Call::Mint { id: 1, beneficiary: BOB.into(), amount: 70 })?;
//! assert_eq!(chain.read(|ctx| Assets::balance(ctx, 1, &BOB)), 70);
//! # Ok::<(), runoff_runtime::Failure>(())
//! ```
#![deny(clippy::arithmetic_side_effects)]
#![allow(missing_docs, reason = "a variant's doc comment explains its fields")]

mod holdings;
mod interface;
#[cfg(test)]
mod tests;

pub use interface::{
    AccountStatus, AssetAccount, AssetDetails, AssetId, AssetMetadata, AssetStatus, Call, Error, Event,
};
use runoff_balances::{Balances, Keep};
use runoff_runtime::prelude::*;

pallet! {
    /// Tokens that anyone can create.
    pub struct Assets;
    /// Each asset.
    static ASSET: Map<AssetId, AssetDetails>;
    /// What each account holds of each asset.
    static ACCOUNT: DoubleMap<AssetId, AccountId, AssetAccount>;
    /// How wallets show each asset.
    static METADATA: Map<AssetId, AssetMetadata, OrDefault>;
    /// What is reserved from an asset's creator.
    pub static ASSET_DEPOSIT: Constant<Balance> = 1_000_000;
    /// What is reserved for an asset's metadata, besides the part that grows with its text.
    pub static METADATA_DEPOSIT_BASE: Constant<Balance> = 100_000;
    /// What is reserved for each byte of an asset's name and symbol.
    pub static METADATA_DEPOSIT_PER_BYTE: Constant<Balance> = 1_000;
    /// The most bytes in an asset's name, and in its symbol.
    pub static STRING_LIMIT: Constant<u32> = 50;
}

impl Pallet for Assets {
    type Call = Call;
    type Event = Event;
    type Error = Error;

    const USES: &[&str] = &[Balances::NAME];

    fn call(ctx: &mut Context, call: Call) -> Result {
        let sender = ctx.signer()?;
        match call {
            Call::Create { id, admin, min_balance } => create(ctx, id, sender, admin.account(), min_balance),
            Call::Mint { id, beneficiary, amount } => {
                permitted(ctx, id, |asset| asset.issuer)?;
                Self::mint(ctx, id, &beneficiary.account(), amount)
            }
            Call::Burn { id, who, amount } => {
                permitted(ctx, id, |asset| asset.admin)?;
                Self::burn(ctx, id, &who.account(), amount)
            }
            Call::Transfer { id, target, amount } => {
                Self::transfer(ctx, id, &sender, &target.account(), amount, Keep::Nothing)
            }
            Call::TransferKeepAlive { id, target, amount } => {
                Self::transfer(ctx, id, &sender, &target.account(), amount, Keep::Alive)
            }
            Call::Freeze { id, who } => set_account_status(ctx, id, who.account(), AccountStatus::Frozen),
            Call::Thaw { id, who } => set_account_status(ctx, id, who.account(), AccountStatus::Liquid),
            Call::FreezeAsset { id } => set_asset_status(ctx, id, AssetStatus::Frozen),
            Call::ThawAsset { id } => set_asset_status(ctx, id, AssetStatus::Live),
            Call::SetMetadata { id, name, symbol, decimals } => set_metadata(ctx, id, name, symbol, decimals),
            Call::ClearMetadata { id } => clear_metadata(ctx, id),
        }
    }

    fn weight(_: &Call) -> Weight {
        Weight::from_micros(40)
    }
}

/// The asset, if the sender has `role` in it.
fn permitted(ctx: &Context, id: AssetId, role: fn(&AssetDetails) -> AccountId) -> Result<AssetDetails> {
    let asset = ASSET.get(ctx, &id).ok_or(Error::Unknown)?;
    ensure(role(&asset) == ctx.signer()?, Error::NoPermission)?;
    Ok(asset)
}

fn create(ctx: &mut Context, id: AssetId, owner: AccountId, admin: AccountId, min_balance: Balance) -> Result {
    ensure(!ASSET.contains(ctx, &id), Error::InUse)?;
    ensure(min_balance > 0, Error::MinBalanceZero)?;
    let deposit = ASSET_DEPOSIT.get(ctx);
    Balances::reserve(ctx, &owner, deposit)?;
    let asset = AssetDetails {
        owner,
        issuer: admin,
        admin,
        freezer: admin,
        supply: 0,
        deposit,
        min_balance,
        is_sufficient: false,
        accounts: 0,
        sufficients: 0,
        approvals: 0,
        status: AssetStatus::Live,
    };
    ASSET.set(ctx, &id, &asset);
    Assets::emit(ctx, Event::Created { asset_id: id, creator: owner, owner: admin });
    Ok(())
}

fn set_account_status(ctx: &mut Context, asset_id: AssetId, who: AccountId, status: AccountStatus) -> Result {
    let event = match status {
        AccountStatus::Frozen => {
            permitted(ctx, asset_id, |asset| asset.freezer).and(Ok(Event::Frozen { asset_id, who }))
        }
        AccountStatus::Liquid => permitted(ctx, asset_id, |asset| asset.admin).and(Ok(Event::Thawed { asset_id, who })),
    }?;
    let mut holding = ACCOUNT.get(ctx, &asset_id, &who).ok_or(Error::NoAccount)?;
    holding.status = status;
    ACCOUNT.set(ctx, &asset_id, &who, &holding);
    Assets::emit(ctx, event);
    Ok(())
}

fn set_asset_status(ctx: &mut Context, asset_id: AssetId, status: AssetStatus) -> Result {
    let (asset, event) = match status {
        AssetStatus::Frozen => (permitted(ctx, asset_id, |asset| asset.freezer)?, Event::AssetFrozen { asset_id }),
        AssetStatus::Live => (permitted(ctx, asset_id, |asset| asset.admin)?, Event::AssetThawed { asset_id }),
    };
    ASSET.set(ctx, &asset_id, &AssetDetails { status, ..asset });
    Assets::emit(ctx, event);
    Ok(())
}

fn set_metadata(ctx: &mut Context, id: AssetId, name: Vec<u8>, symbol: Vec<u8>, decimals: u8) -> Result {
    let owner = permitted(ctx, id, |asset| asset.owner)?.owner;
    ensure(name.len().max(symbol.len()) <= STRING_LIMIT.get(ctx) as usize, Error::BadMetadata)?;
    let bytes = name.len().saturating_add(symbol.len()) as Balance;
    let deposit =
        METADATA_DEPOSIT_PER_BYTE.get(ctx).saturating_mul(bytes).saturating_add(METADATA_DEPOSIT_BASE.get(ctx));
    let held = METADATA.get(ctx, &id).deposit;
    if deposit > held {
        Balances::reserve(ctx, &owner, deposit.abs_diff(held))?;
    } else if deposit < held {
        Balances::unreserve(ctx, &owner, deposit.abs_diff(held))?;
    }
    let metadata = AssetMetadata { deposit, name: name.clone(), symbol: symbol.clone(), decimals, is_frozen: false };
    METADATA.set(ctx, &id, &metadata);
    Assets::emit(ctx, Event::MetadataSet { asset_id: id, name, symbol, decimals, is_frozen: false });
    Ok(())
}

fn clear_metadata(ctx: &mut Context, id: AssetId) -> Result {
    let owner = permitted(ctx, id, |asset| asset.owner)?.owner;
    ensure(METADATA.contains(ctx, &id), Error::Unknown)?;
    Balances::unreserve(ctx, &owner, METADATA.get(ctx, &id).deposit)?;
    METADATA.remove(ctx, &id);
    Assets::emit(ctx, Event::MetadataCleared { asset_id: id });
    Ok(())
}
