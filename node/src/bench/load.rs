//! The transfers of one trial, signed before the clock starts, and their sending.

use std::cell::RefCell;
use std::time::Duration;

use anyhow::{Context, Result};
use futures::{SinkExt, StreamExt};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use runoff_primitives::{Extrinsic, Pair, Terms, Transaction, hex};
use serde::Deserialize;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until};
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async_with_config};

use crate::wallet::{RpcError, Wallet};

pub(super) const AMOUNT: u128 = 1000;

pub(super) struct Transfer {
    pub(super) from: usize,
    pub(super) to: usize,
    /// The node that it goes to: always the same for one sender, so that nonces arrive in order.
    pub(super) node: usize,
    /// When it is to be sent, from the start of the trial.
    pub(super) due: Duration,
    pub(super) extrinsic: Extrinsic,
}

/// `rate × seconds` transfers, each between two different accounts drawn uniformly.
pub(super) async fn sign(
    wallet: &mut Wallet,
    keys: &[Pair],
    nodes: usize,
    rate: u32,
    seconds: u32,
) -> Result<Vec<Transfer>> {
    let context = wallet.signing_context().await?;
    let calls = keys.iter().map(|key| wallet.transfer_call(&key.account(), AMOUNT)).collect::<Result<Vec<_>>>()?;
    let (mut random, mut nonces) = (SmallRng::seed_from_u64(0), vec![0; keys.len()]);
    let mut transfers = Vec::new();
    for index in 0..rate * seconds {
        let from = random.random_range(0..keys.len());
        let to = (from + random.random_range(1..keys.len())) % keys.len();
        let extrinsic =
            Transaction::sign(&keys[from], &calls[to], Terms::immortal(nonces[from]), &context).to_extrinsic();
        nonces[from] += 1;
        transfers.push(Transfer {
            from,
            to,
            node: from % nodes,
            due: Duration::from_secs(index.into()) / rate,
            extrinsic,
        });
        // Lets Ctrl-C in.
        tokio::task::consume_budget().await;
    }
    Ok(transfers)
}

/// What the nodes would not take.
#[derive(Default)]
pub(super) struct Refusals {
    pub(super) count: usize,
    pub(super) first_reason: Option<String>,
}

/// A connection that sends on schedule, whatever the replies.
pub(super) struct Sender(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl Sender {
    pub(super) async fn connect(url: &str) -> Result<Self> {
        let no_delay = true;
        Ok(Self(connect_async_with_config(url, None, no_delay).await?.0))
    }

    /// Sends each transfer when it is due, and reads replies until dropped.
    pub(super) async fn send(
        self,
        transfers: impl Iterator<Item = &Transfer>,
        start: Instant,
        refusals: &RefCell<Refusals>,
    ) -> Result<()> {
        #[derive(Deserialize)]
        struct Reply {
            error: Option<RpcError>,
        }
        let (mut output, mut input) = self.0.split();
        let write = async {
            for (id, transfer) in transfers.enumerate() {
                if Instant::now() < start + transfer.due {
                    output.flush().await?;
                    sleep_until(start + transfer.due).await;
                }
                let digits = hex::encode(transfer.extrinsic.encoded());
                let call =
                    format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"author_submitExtrinsic","params":["{digits}"]}}"#);
                output.feed(Message::text(call)).await?;
            }
            anyhow::Ok(output.flush().await?)
        };
        let read = async {
            loop {
                let Message::Text(text) = input.next().await.context("the node closed the connection")?? else {
                    continue;
                };
                if let Some(error) = serde_json::from_str::<Reply>(&text)?.error {
                    let mut refusals = refusals.borrow_mut();
                    refusals.count += 1;
                    refusals.first_reason.get_or_insert_with(|| error.to_string());
                }
            }
        };
        futures::future::try_join(write, read).await.map(|((), ())| ())
    }
}
