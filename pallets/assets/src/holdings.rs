//! The functions that calls and other pallets move assets with. They check no role, and change nothing if they fail.

use runoff_balances::Keep;
use runoff_runtime::prelude::*;

use crate::{ACCOUNT, ASSET, AccountStatus, AssetAccount, AssetDetails, AssetId, AssetStatus, Assets, Error, Event};

impl Assets {
    /// The asset `id`.
    pub fn details(ctx: &Context, id: AssetId) -> Option<AssetDetails> {
        ASSET.get(ctx, &id)
    }

    /// What `who` holds of the asset `id`.
    pub fn balance(ctx: &Context, id: AssetId, who: &AccountId) -> Balance {
        ACCOUNT.get(ctx, &id, who).map_or(0, |holding| holding.balance)
    }

    /// Everyone who holds the asset `id`.
    pub fn holders(ctx: &Context, id: AssetId) -> impl Iterator<Item = (AccountId, AssetAccount)> {
        ACCOUNT.iter_prefix(ctx, &id)
    }

    /// Makes `amount` of the asset `id` for `who`.
    pub fn mint(ctx: &mut Context, id: AssetId, who: &AccountId, amount: Balance) -> Result {
        let mut asset = ASSET.get(ctx, &id).ok_or(Error::Unknown)?;
        asset.supply = asset.supply.checked_add(amount).ok_or(Failure::Overflow)?;
        let holding = credited(ctx, id, &mut asset, who, amount)?;
        save(ctx, id, &asset, &[(who, holding)]);
        Self::emit(ctx, Event::Issued { asset_id: id, owner: *who, amount });
        Ok(())
    }

    /// Destroys up to `amount` of what `who` holds, frozen or not, and any rest under the minimum balance.
    pub fn burn(ctx: &mut Context, id: AssetId, who: &AccountId, amount: Balance) -> Result {
        let mut asset = ASSET.get(ctx, &id).ok_or(Error::Unknown)?;
        let mut holding = ACCOUNT.get(ctx, &id, who).ok_or(Error::NoAccount)?;
        let wanted = amount.min(holding.balance);
        let burnt = take(&mut asset, &mut holding, wanted, Keep::Nothing)?;
        asset.supply = asset.supply.checked_sub(burnt).ok_or(Failure::Underflow)?;
        save(ctx, id, &asset, &[(who, holding)]);
        Self::emit(ctx, Event::Burned { asset_id: id, owner: *who, balance: burnt });
        Ok(())
    }

    /// Moves `amount` of the asset `id`. With [`Keep::Nothing`], any rest under the minimum balance moves too.
    pub fn transfer(
        ctx: &mut Context,
        id: AssetId,
        from: &AccountId,
        to: &AccountId,
        amount: Balance,
        keep: Keep,
    ) -> Result {
        let mut asset = ASSET.get(ctx, &id).ok_or(Error::Unknown)?;
        ensure(asset.status == AssetStatus::Live, Error::AssetNotLive)?;
        let mut sender = ACCOUNT.get(ctx, &id, from).ok_or(Error::NoAccount)?;
        ensure(sender.status == AccountStatus::Liquid, Error::Frozen)?;
        let amount = take(&mut asset, &mut sender, amount, keep)?;
        if from != to {
            let recipient = credited(ctx, id, &mut asset, to, amount)?;
            save(ctx, id, &asset, &[(from, sender), (to, recipient)]);
        }
        Self::emit(ctx, Event::Transferred { asset_id: id, from: *from, to: *to, amount });
        Ok(())
    }
}

/// Takes `amount` from `holding`, or all of it if the rest would be too little. Returns what was taken.
fn take(asset: &mut AssetDetails, holding: &mut AssetAccount, amount: Balance, keep: Keep) -> Result<Balance> {
    let rest = holding.balance.checked_sub(amount).ok_or(Error::BalanceLow)?;
    if rest >= asset.min_balance {
        holding.balance = rest;
        return Ok(amount);
    }
    ensure(keep == Keep::Nothing, Error::WouldDie)?;
    asset.accounts = asset.accounts.checked_sub(1).ok_or(Failure::Underflow)?;
    Ok(std::mem::take(&mut holding.balance))
}

fn credited(
    ctx: &Context,
    id: AssetId,
    asset: &mut AssetDetails,
    who: &AccountId,
    amount: Balance,
) -> Result<AssetAccount> {
    let mut holding = ACCOUNT.get(ctx, &id, who).unwrap_or_default();
    if holding.balance == 0 {
        ensure(amount >= asset.min_balance, Error::BelowMinimum)?;
        asset.accounts = asset.accounts.checked_add(1).ok_or(Failure::Overflow)?;
    }
    holding.balance = holding.balance.checked_add(amount).ok_or(Failure::Overflow)?;
    Ok(holding)
}

fn save(ctx: &mut Context, id: AssetId, asset: &AssetDetails, holdings: &[(&AccountId, AssetAccount)]) {
    ASSET.set(ctx, &id, asset);
    for (who, holding) in holdings {
        if holding.balance == 0 { ACCOUNT.remove(ctx, &id, who) } else { ACCOUNT.set(ctx, &id, who, holding) }
    }
}
