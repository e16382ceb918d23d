//! Accounts whose keys a test chain can sign with.

use std::collections::BTreeMap;
use std::sync::{LazyLock, Mutex, MutexGuard, PoisonError};

use runoff_primitives::{AccountId, DEV_NAMES, Pair, Scheme};

/// `//Alice`, who is funded, and is root where there is a Sudo pallet.
pub const ALICE: AccountId = from_hex("d43593c715fdd31c61141abd04a99fd6822c8558854ccde39a5684e7a56da27d");
/// `//Bob`, who is funded.
pub const BOB: AccountId = from_hex("8eaf04151687736326c9fea17e25fc5287613693c912909cb226aa4794f26a48");
/// `//Charlie`, who is funded.
pub const CHARLIE: AccountId = from_hex("90b5ab205c6974c9ea841be688864633dc9ca8a357843eeacf2314649965fe22");

static KEYS: LazyLock<Mutex<BTreeMap<AccountId, Pair>>> =
    LazyLock::new(|| Mutex::new(DEV_NAMES.into_iter().map(derive).map(|pair| (pair.account(), pair)).collect()));

/// The sr25519 account `//name`. Unless it is one of `Alice` … `Ferdie`, it starts with nothing.
pub fn account(name: &str) -> AccountId {
    let pair = derive(name);
    let account = pair.account();
    keys().insert(account, pair);
    account
}

#[track_caller]
pub(crate) fn key_of(account: &AccountId) -> Pair {
    let Some(pair) = keys().get(account).cloned() else {
        panic!("a test cannot sign for {account}: get accounts from `runoff_testing::account`")
    };
    pair
}

fn keys() -> MutexGuard<'static, BTreeMap<AccountId, Pair>> {
    KEYS.lock().unwrap_or_else(PoisonError::into_inner)
}

fn derive(name: &str) -> Pair {
    Pair::from_uri(Scheme::Sr25519, &format!("//{name}")).expect("a name is a derivation path")
}

const fn from_hex(digits: &str) -> AccountId {
    let (mut bytes, mut rest, mut index) = ([0; 32], digits, 0);
    while let Some((pair, after)) = rest.split_at_checked(2) {
        let Ok(byte) = u8::from_str_radix(pair, 16) else { panic!("not hex") };
        (bytes[index], rest, index) = (byte, after, index + 1);
    }
    AccountId(bytes)
}
