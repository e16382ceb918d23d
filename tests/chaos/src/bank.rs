//! The accounts, and the transfers between them.

use parity_scale_codec::{Compact, Decode, Encode};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use runoff_primitives::{
    AccountId, Extrinsic, MultiAddress, Pair, Scheme, SigningContext, Terms, Transaction, blake2_128, hex, sha256,
    twox_128,
};
use serde_json::{Value, json};

use crate::history::{Account, Transfer};

/// What each account starts with.
pub(crate) const FUNDS: u128 = 1_000_000_000_000_000_000;
pub(crate) const FEE: u128 = 10_000;
pub(crate) const BOND: u128 = 1_000_000;
/// The account whose balance clients keep reading. It receives often, so nearly every block changes it.
pub(crate) const WITNESS: usize = 0;
/// `Balances.transfer_keep_alive` in the standard runtime.
const TRANSFER_CALL: [u8; 2] = [2, 3];

/// The account that holds the bond of `validator`.
pub(crate) fn bond_account(validator: usize) -> usize {
    WITNESS + 1 + validator
}

pub(crate) struct Bank {
    keys: Vec<Pair>,
    accounts: Vec<AccountId>,
}

impl Bank {
    pub(crate) fn new(accounts: usize) -> Self {
        let key = |index: usize| Pair::from_seed(Scheme::Ed25519, &sha256(&[b"chaos", &index.to_le_bytes()]).0);
        let keys = Vec::from_iter((0..accounts).map(|index| key(index).expect("ed25519 takes any seed")));
        Self { accounts: keys.iter().map(Pair::account).collect(), keys }
    }

    pub(crate) fn size(&self) -> usize {
        self.keys.len()
    }

    /// Gives these accounts all the money of a devnet's `genesis`, and makes the fee flat.
    pub(crate) fn write_genesis(&self, genesis: &mut Value) {
        genesis["balances"]["balances"] = self.accounts.iter().map(|who| json!([who, FUNDS.to_string()])).collect();
        genesis["transactionPayment"] = json!({ "baseFee": FEE.to_string(), "byteFee": "0", "microsecondFee": "0" });
        for (bond, who) in
            genesis["offences"]["bonds"].as_array_mut().into_iter().flatten().zip(&self.accounts[bond_account(0)..])
        {
            (bond["account"], bond["amount"]) = (json!(who), json!(BOND.to_string()));
        }
    }

    pub(crate) fn storage_key(&self, account: usize) -> String {
        let who = self.accounts[account].0;
        hex::encode((twox_128(b"System"), twox_128(b"Account"), blake2_128(&who), who).encode())
    }

    /// The transfers of `client`, which is the only one to send from its share of the accounts.
    pub(crate) fn payer(&self, seed: u64, client: usize, clients: usize, context: SigningContext) -> Payer<'_> {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(1 + client as u64);
        Payer {
            bank: self,
            random,
            context,
            nonces: (client..self.size()).step_by(clients).map(|from| (from, 0)).collect(),
        }
    }
}

/// Reads a value of `System.Account`.
pub(crate) fn decode_account(mut stored: &[u8]) -> Option<Account> {
    let ([nonce, ..], free, reserved) = <([u32; 4], u128, u128)>::decode(&mut stored).ok()?;
    Some(Account { nonce, total: free.checked_add(reserved)? })
}

pub(crate) struct Payer<'a> {
    bank: &'a Bank,
    random: ChaCha8Rng,
    context: SigningContext,
    nonces: Vec<(usize, u32)>,
}

impl Payer<'_> {
    pub(crate) fn sign_next(&mut self) -> (Transfer, Extrinsic) {
        let place = self.random.random_range(0..self.nonces.len());
        let (from, nonce) = self.nonces[place];
        self.nonces[place].1 += 1;
        let to = if self.random.random_ratio(1, 8) { WITNESS } else { self.random.random_range(0..self.bank.size()) };
        let amount = self.random.random_range(1..1_000_000);
        let call = (TRANSFER_CALL, MultiAddress::Id(self.bank.accounts[to]), Compact(amount)).encode();
        let signed = Transaction::sign(&self.bank.keys[from], &call, Terms::immortal(nonce), &self.context);
        (Transfer { from, to, amount }, signed.to_extrinsic())
    }
}
