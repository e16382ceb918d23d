//! Who takes part in a development chain.

use std::collections::BTreeSet;

use runoff_primitives::{AccountId, DEV_NAMES, Pair, Scheme};

use crate::ValidatorKey;

/// Who takes part in a development chain. Each pallet makes its own genesis section from this.
#[derive(Clone, Debug)]
pub struct Development {
    /// The accounts to fund.
    pub accounts: BTreeSet<AccountId>,
    /// The account that may act as root.
    pub root: AccountId,
    /// The validators' signing keys, in the spec's order.
    pub validators: Vec<ValidatorKey>,
}

impl Development {
    /// Funds `//Alice` … `//Ferdie` as sr25519 and as ed25519, and the account of each validator's signing key.
    /// Root is sr25519 `//Alice`.
    pub fn new(validators: Vec<ValidatorKey>) -> Self {
        let account = |scheme, name| {
            Pair::from_uri(scheme, &format!("//{name}")).expect("a development name is a path").account()
        };
        let named = DEV_NAMES.into_iter().flat_map(|name| [Scheme::Sr25519, Scheme::Ed25519].map(|s| account(s, name)));
        let accounts = named.chain(validators.iter().copied().map(AccountId)).collect();
        Self { accounts, root: account(Scheme::Sr25519, "Alice"), validators }
    }

    /// Funds `accounts` too.
    #[must_use]
    pub fn funding(mut self, accounts: impl IntoIterator<Item = AccountId>) -> Self {
        self.accounts.extend(accounts);
        self
    }
}
