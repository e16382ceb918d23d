//! The functions that calls and other pallets move tokens with. Each makes all of its checks before its first write.

use runoff_runtime::prelude::*;
use runoff_system::{AccountInfo, System};

use crate::{Balances, EXISTENTIAL_DEPOSIT, Error, Event, TOTAL_ISSUANCE};

/// What must stay in an account that pays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    /// The existential deposit.
    Alive,
    /// Nothing, unless it has a reserved balance. Anything left under the existential deposit is burnt.
    Nothing,
}

impl Balances {
    /// The sum of all free and reserved balances.
    pub fn total_issuance(ctx: &Context) -> Balance {
        TOTAL_ISSUANCE.get(ctx)
    }

    /// The free balance of `who`.
    pub fn free(ctx: &Context, who: &AccountId) -> Balance {
        System::account_info(ctx, who).data.free
    }

    /// The reserved balance of `who`.
    pub fn reserved(ctx: &Context, who: &AccountId) -> Balance {
        System::account_info(ctx, who).data.reserved
    }

    /// The most that `who` can pay.
    pub fn spendable(ctx: &Context, who: &AccountId, keep: Keep) -> Balance {
        let account = System::account_info(ctx, who);
        account.data.free.saturating_sub(floor(ctx, &account, keep))
    }

    /// Moves `amount` between free balances.
    pub fn transfer(ctx: &mut Context, from: &AccountId, to: &AccountId, amount: Balance, keep: Keep) -> Result {
        let mut sender = debited(ctx, from, amount, keep)?;
        if from != to {
            let (recipient, is_new) = credited(ctx, to, amount)?;
            let dust = if sender.data.free < EXISTENTIAL_DEPOSIT.get(ctx) { sender.data.free } else { 0 };
            if dust > 0 {
                lower_issuance(ctx, dust)?;
                sender.data.free = 0;
                Self::emit(ctx, Event::DustLost { account: *from, amount: dust });
            }
            System::save_account(ctx, from, sender);
            save_credited(ctx, to, recipient, is_new);
        }
        Self::emit(ctx, Event::Transfer { from: *from, to: *to, amount });
        Ok(())
    }

    /// Makes `amount` new tokens for `who`.
    pub fn mint(ctx: &mut Context, who: &AccountId, amount: Balance) -> Result {
        let issuance = TOTAL_ISSUANCE.get(ctx).checked_add(amount).ok_or(Failure::Overflow)?;
        let (account, is_new) = credited(ctx, who, amount)?;
        TOTAL_ISSUANCE.set(ctx, &issuance);
        save_credited(ctx, who, account, is_new);
        Self::emit(ctx, Event::Minted { who: *who, amount });
        Ok(())
    }

    /// Destroys `amount` of the free balance of `who`, who keeps the existential deposit.
    pub fn burn(ctx: &mut Context, who: &AccountId, amount: Balance) -> Result {
        Self::burn_as_fee(ctx, who, amount)?;
        Self::emit(ctx, Event::Burned { who: *who, amount });
        Ok(())
    }

    /// As [`Self::burn`] with no event, for a caller that reports the payment itself.
    pub fn burn_as_fee(ctx: &mut Context, who: &AccountId, amount: Balance) -> Result {
        let account = debited(ctx, who, amount, Keep::Alive)?;
        lower_issuance(ctx, amount)?;
        System::save_account(ctx, who, account);
        Ok(())
    }

    /// Sets `amount` aside, so that `who` owns it but cannot spend it. All pallets share one reserved balance, so
    /// each must remember its own part, and release or slash no more.
    pub fn reserve(ctx: &mut Context, who: &AccountId, amount: Balance) -> Result {
        let mut account = debited(ctx, who, amount, Keep::Alive)?;
        account.data.reserved = account.data.reserved.checked_add(amount).ok_or(Failure::Overflow)?;
        System::save_account(ctx, who, account);
        Self::emit(ctx, Event::Reserved { who: *who, amount });
        Ok(())
    }

    /// Undoes [`Self::reserve`].
    pub fn unreserve(ctx: &mut Context, who: &AccountId, amount: Balance) -> Result {
        let mut account = released(ctx, who, amount)?;
        account.data.free = account.data.free.checked_add(amount).ok_or(Failure::Overflow)?;
        System::save_account(ctx, who, account);
        Self::emit(ctx, Event::Unreserved { who: *who, amount });
        Ok(())
    }

    /// Destroys `amount` of the reserved balance of `who`.
    pub fn slash_reserved(ctx: &mut Context, who: &AccountId, amount: Balance) -> Result {
        let account = released(ctx, who, amount)?;
        lower_issuance(ctx, amount)?;
        System::save_account(ctx, who, account);
        Self::emit(ctx, Event::Slashed { who: *who, amount });
        Ok(())
    }
}

/// The least free balance that `account` may be left with.
fn floor(ctx: &Context, account: &AccountInfo, keep: Keep) -> Balance {
    if keep == Keep::Alive || account.data.reserved > 0 { EXISTENTIAL_DEPOSIT.get(ctx) } else { 0 }
}

fn debited(ctx: &Context, who: &AccountId, amount: Balance, keep: Keep) -> Result<AccountInfo> {
    let mut account = System::account_info(ctx, who);
    account.data.free = account.data.free.checked_sub(amount).ok_or(Error::InsufficientBalance)?;
    ensure(amount == 0 || account.data.free >= floor(ctx, &account, keep), Error::Expendability)?;
    Ok(account)
}

/// The account with `amount` added, and whether it had nothing before.
fn credited(ctx: &Context, who: &AccountId, amount: Balance) -> Result<(AccountInfo, bool)> {
    let mut account = System::account_info(ctx, who);
    let is_new = account.data == Default::default();
    account.data.free = account.data.free.checked_add(amount).ok_or(Failure::Overflow)?;
    ensure(!is_new || amount >= EXISTENTIAL_DEPOSIT.get(ctx).max(1), Error::ExistentialDeposit)?;
    Ok((account, is_new))
}

fn save_credited(ctx: &mut Context, who: &AccountId, account: AccountInfo, is_new: bool) {
    System::save_account(ctx, who, account);
    if is_new {
        Balances::emit(ctx, Event::Endowed { account: *who, free_balance: account.data.free });
    }
}

fn released(ctx: &Context, who: &AccountId, amount: Balance) -> Result<AccountInfo> {
    let mut account = System::account_info(ctx, who);
    account.data.reserved = account.data.reserved.checked_sub(amount).ok_or(Error::InsufficientBalance)?;
    Ok(account)
}

fn lower_issuance(ctx: &mut Context, amount: Balance) -> Result {
    let issuance = TOTAL_ISSUANCE.get(ctx).checked_sub(amount).ok_or(Failure::Underflow)?;
    TOTAL_ISSUANCE.set(ctx, &issuance);
    Ok(())
}
