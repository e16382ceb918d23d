//! The transfers of one trial, drawn and signed before the clock starts.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use parity_scale_codec::{Compact, Encode};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use runoff_primitives::{AccountId, Hash, Pair, Scheme, Terms, Transaction, hex, sha256};

use super::progress::Progress;
use crate::wallet::Wallet;

/// All are held in memory, at about 550 bytes each.
const MAX_TRANSFERS: u64 = 10_000_000;
/// Amounts differ, so that failed transfers cannot cancel out in the balances. All of these encode to two bytes.
const AMOUNTS: Range<u32> = 64..16_384;

/// The same key for the same `index`. Anyone can derive it.
pub(super) fn account_key(index: usize) -> Pair {
    let seed = sha256(&[b"runoff bench account", &(index as u64).to_le_bytes()]);
    Pair::from_seed(Scheme::Ed25519, &seed.0).expect("ed25519 takes any seed")
}

/// A stretch of time at one rate.
#[derive(Clone)]
pub(super) struct Phase {
    pub(super) rate: u32,
    pub(super) seconds: u32,
    /// The accounts that send.
    pub(super) senders: Range<usize>,
    /// Whether what the nodes have had no time to read by its end is given up.
    pub(super) is_overload: bool,
}

impl Phase {
    pub(super) fn count(&self) -> usize {
        self.rate as usize * self.seconds as usize
    }

    pub(super) fn length(&self) -> Duration {
        Duration::from_secs(self.seconds.into())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Draw {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) amount: u32,
    pub(super) nonce: u32,
    /// When it is to be sent, from the start of the trial.
    pub(super) due: Duration,
}

pub(super) struct Transfer {
    pub(super) draw: Draw,
    pub(super) hash: Hash,
    /// The JSON-RPC call that submits it. Its id is the transfer's index.
    pub(super) request: Box<str>,
}

impl Draw {
    /// Which of `nodes` it goes to: always the same for one sender, as with a wallet.
    pub(super) fn node(&self, nodes: usize) -> usize {
        self.from % nodes
    }
}

/// The transfers of `phases` in order, each between two different accounts drawn uniformly, whose next `nonces` are given.
fn draw(phases: &[Phase], mut nonces: Vec<u32>) -> Vec<Draw> {
    let (mut random, mut draws, mut start) = (SmallRng::seed_from_u64(0), Vec::new(), Duration::ZERO);
    for phase in phases {
        for index in 0..phase.count() {
            let from = random.random_range(phase.senders.clone());
            let to = (from + random.random_range(1..nonces.len())) % nonces.len();
            // Anywhere within its own interval, or a low rate would keep in step with the slots.
            let due = start + Duration::from_secs_f64((index as f64 + random.random::<f64>()) / f64::from(phase.rate));
            draws.push(Draw { from, to, amount: random.random_range(AMOUNTS), nonce: nonces[from], due });
            nonces[from] += 1;
        }
        start += phase.length();
    }
    draws
}

pub(super) async fn sign(
    wallet: &mut Wallet,
    keys: &[Pair],
    nonces: &[u32],
    phases: &[Phase],
    progress: &Progress,
) -> Result<Vec<Transfer>> {
    let count: u64 = phases.iter().map(|phase| phase.count() as u64).sum();
    ensure!(count <= MAX_TRANSFERS, "{count} transfers are more than {MAX_TRANSFERS}: lower --rate or --seconds");
    let context = wallet.signing_context().await?;
    // Encoding each call through the metadata would take as long as signing it.
    let arguments = |to: AccountId, amount: u32| (to, Compact(amount)).encode();
    let sample = wallet.transfer_call(&keys[0].account(), AMOUNTS.start.into())?;
    let prefix = sample.strip_suffix(&arguments(keys[0].account(), AMOUNTS.start)[..]);
    let prefix = prefix.context("this runtime's transfer does not end in an account and a compact amount")?;

    let draws = draw(phases, nonces.to_vec());
    let sign = |id: usize| {
        let draw @ Draw { from, to, amount, nonce, .. } = draws[id];
        let call = [prefix, &arguments(keys[to].account(), amount)].concat();
        let extrinsic = Transaction::sign(&keys[from], &call, Terms::immortal(nonce), &context).to_extrinsic();
        let digits = hex::encode(extrinsic.encoded());
        let request =
            format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"author_submitExtrinsic","params":["{digits}"]}}"#);
        Transfer { draw, hash: extrinsic.hash(), request: request.into() }
    };
    Ok(progress.work("signing", draws.len(), sign).await)
}
