//! The calls, events, errors and records of Assets, in Substrate's shapes.

use runoff_runtime::prelude::*;

/// An asset's number, which its creator chooses.
pub type AssetId = u32;

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Call {
    /// Creates an asset that the sender owns and `admin` runs, and reserves `AssetDeposit` from the sender.
    #[codec(index = 0)]
    Create {
        #[codec(compact)]
        id: AssetId,
        admin: MultiAddress,
        min_balance: Balance,
    },
    /// Issuer only: makes `amount` for `beneficiary`.
    #[codec(index = 6)]
    Mint {
        #[codec(compact)]
        id: AssetId,
        beneficiary: MultiAddress,
        #[codec(compact)]
        amount: Balance,
    },
    /// Admin only: destroys up to `amount` of what `who` holds, and any rest under the minimum balance.
    #[codec(index = 7)]
    Burn {
        #[codec(compact)]
        id: AssetId,
        who: MultiAddress,
        #[codec(compact)]
        amount: Balance,
    },
    /// Sends `amount` to `target`, and with it any rest under the minimum balance.
    #[codec(index = 8)]
    Transfer {
        #[codec(compact)]
        id: AssetId,
        target: MultiAddress,
        #[codec(compact)]
        amount: Balance,
    },
    /// Sends `amount` to `target`, and fails if that would leave the sender under the minimum balance.
    #[codec(index = 9)]
    TransferKeepAlive {
        #[codec(compact)]
        id: AssetId,
        target: MultiAddress,
        #[codec(compact)]
        amount: Balance,
    },
    /// Freezer only: stops `who` from sending the asset.
    #[codec(index = 11)]
    Freeze {
        #[codec(compact)]
        id: AssetId,
        who: MultiAddress,
    },
    /// Admin only: undoes `freeze`.
    #[codec(index = 12)]
    Thaw {
        #[codec(compact)]
        id: AssetId,
        who: MultiAddress,
    },
    /// Freezer only: stops everyone from sending the asset.
    #[codec(index = 13)]
    FreezeAsset {
        #[codec(compact)]
        id: AssetId,
    },
    /// Admin only: undoes `freeze_asset`.
    #[codec(index = 14)]
    ThawAsset {
        #[codec(compact)]
        id: AssetId,
    },
    /// Owner only: names the asset, for a deposit that grows with the text.
    #[codec(index = 17)]
    SetMetadata {
        #[codec(compact)]
        id: AssetId,
        name: Vec<u8>,
        symbol: Vec<u8>,
        decimals: u8,
    },
    /// Owner only: removes the asset's name and frees that deposit.
    #[codec(index = 18)]
    ClearMetadata {
        #[codec(compact)]
        id: AssetId,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Event {
    /// An asset was created. As in Substrate, `owner` is its admin.
    #[codec(index = 0)]
    Created { asset_id: AssetId, creator: AccountId, owner: AccountId },
    /// Some of an asset was made.
    #[codec(index = 1)]
    Issued { asset_id: AssetId, owner: AccountId, amount: Balance },
    /// Some of an asset moved.
    #[codec(index = 2)]
    Transferred { asset_id: AssetId, from: AccountId, to: AccountId, amount: Balance },
    /// Some of an asset was destroyed.
    #[codec(index = 3)]
    Burned { asset_id: AssetId, owner: AccountId, balance: Balance },
    /// A holder was frozen.
    #[codec(index = 6)]
    Frozen { asset_id: AssetId, who: AccountId },
    /// A holder was thawed.
    #[codec(index = 7)]
    Thawed { asset_id: AssetId, who: AccountId },
    /// A whole asset was frozen.
    #[codec(index = 8)]
    AssetFrozen { asset_id: AssetId },
    /// A whole asset was thawed.
    #[codec(index = 9)]
    AssetThawed { asset_id: AssetId },
    /// An asset was named.
    #[codec(index = 15)]
    MetadataSet { asset_id: AssetId, name: Vec<u8>, symbol: Vec<u8>, decimals: u8, is_frozen: bool },
    /// An asset's name was removed.
    #[codec(index = 16)]
    MetadataCleared { asset_id: AssetId },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, TypeInfo)]
pub enum Error {
    /// The account holds too little of the asset.
    BalanceLow,
    /// The account holds none of the asset.
    NoAccount,
    /// The sender does not have the role that this needs.
    NoPermission,
    /// There is no such asset, or it has no metadata.
    Unknown,
    /// The account is frozen.
    Frozen,
    /// An asset with this id exists.
    InUse,
    /// The minimum balance must be above zero.
    MinBalanceZero,
    /// The name or the symbol is longer than `StringLimit`.
    BadMetadata,
    /// The sender would be left under the minimum balance.
    WouldDie,
    /// The asset is frozen.
    AssetNotLive,
    /// The recipient would hold less than the minimum balance.
    BelowMinimum,
}

/// An asset.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct AssetDetails {
    /// Who created it, and may name it.
    pub owner: AccountId,
    /// Who may mint.
    pub issuer: AccountId,
    /// Who may burn and thaw.
    pub admin: AccountId,
    /// Who may freeze.
    pub freezer: AccountId,
    /// The sum of all holdings.
    pub supply: Balance,
    /// What is reserved from the owner for it.
    pub deposit: Balance,
    /// The least that an account may hold.
    pub min_balance: Balance,
    /// Always false: fees are paid in the native token.
    pub is_sufficient: bool,
    /// How many accounts hold some.
    pub accounts: u32,
    /// Always 0.
    pub sufficients: u32,
    /// Always 0.
    pub approvals: u32,
    /// Whether it can be sent.
    pub status: AssetStatus,
}

/// Whether an asset can be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum AssetStatus {
    Live,
    Frozen,
}

/// What one account holds of one asset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct AssetAccount {
    /// At least the asset's minimum balance.
    pub balance: Balance,
    /// Whether the account can send it.
    pub status: AccountStatus,
    reason: ExistenceReason,
    extra: (),
}

/// Whether an account can send an asset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum AccountStatus {
    #[default]
    Liquid,
    Frozen,
}

/// Clients expect to be told who pays for a holding's record. Nobody does, beyond the fee.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
enum ExistenceReason {
    #[default]
    Consumer,
}

/// How wallets show an asset.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct AssetMetadata {
    /// What is reserved from the owner for this.
    pub deposit: Balance,
    pub name: Vec<u8>,
    pub symbol: Vec<u8>,
    pub decimals: u8,
    /// Always false: the owner can change it.
    pub is_frozen: bool,
}
