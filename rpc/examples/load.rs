//! Measures one node of a running development chain: storage reads a second, and what subscribers cost finality.
//!
//! `cargo run --release -p runoff-rpc --example load -- ws://127.0.0.1:9944`

use std::error::Error;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use futures::future::try_join_all;
use futures::{SinkExt, StreamExt};
use parity_scale_codec::Decode;
use runoff_metadata::Metadata;
use runoff_primitives::{DigestItem, Hash, Pair, Scheme, SigningContext, SlotClaim, Terms, Transaction, hex};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async_with_config};

const READERS: usize = 4;
const READS_IN_FLIGHT: usize = 16;
const SUBSCRIBERS: usize = 1000;
/// The conditions take turns, so that a change in the machine's speed falls on all of them.
const ROUNDS: usize = 4;
const TURN: Duration = Duration::from_secs(5);

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

struct Socket(WebSocketStream<MaybeTlsStream<TcpStream>>);

fn request(method: &str, params: Value) -> Message {
    Message::text(json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string())
}

impl Socket {
    async fn open(url: &str) -> Result<Self> {
        let config = WebSocketConfig::default().read_buffer_size(4096);
        Ok(Self(connect_async_with_config(url, Some(config), true).await?.0))
    }

    async fn text(&mut self) -> Result<String> {
        match self.0.next().await.transpose()? {
            Some(Message::Text(text)) if !text.contains(r#""error""#) => Ok(text.to_string()),
            other => Err(format!("the node sent {other:?}").into()),
        }
    }

    async fn call<T: serde::de::DeserializeOwned>(&mut self, method: &str, params: Value) -> Result<T> {
        self.0.send(request(method, params)).await?;
        Ok(serde_json::from_value(serde_json::from_str::<Value>(&self.text().await?)?["result"].take())?)
    }
}

/// Alice, sending one transfer after another, so that the chain makes a block in every slot.
struct Payer {
    socket: Socket,
    pair: Pair,
    call: Vec<u8>,
    context: SigningContext,
    account_key: String,
}

impl Payer {
    async fn new(url: &str) -> Result<Self> {
        let (mut socket, pair) = (Socket::open(url).await?, Pair::from_uri(Scheme::Ed25519, "//Alice")?);
        let metadata = Metadata::decode(&hex::decode(&socket.call::<String>("state_getMetadata", json!([])).await?)?)?;
        let genesis_hash: Hash = socket.call("chain_getBlockHash", json!([0])).await?;
        let version: Value = socket.call("state_getRuntimeVersion", json!([])).await?;
        let context = SigningContext {
            spec_version: serde_json::from_value(version["specVersion"].clone())?,
            transaction_version: serde_json::from_value(version["transactionVersion"].clone())?,
            genesis_hash,
            birth_hash: genesis_hash,
        };
        let call = metadata.pallet("Balances")?.call("transfer_keep_alive")?.encode(&["//Bob", "1"])?;
        Ok(Self { account_key: hex::encode(metadata.account_key(&pair.account())?), socket, pair, call, context })
    }

    /// For each transfer of one turn, the milliseconds until it was reported final: from sending, and from its slot.
    async fn pay_for_a_turn(&mut self) -> Result<Vec<[f64; 2]>> {
        let (start, mut times) = (Instant::now(), Vec::new());
        while start.elapsed() < TURN {
            let nonce = self.socket.call("system_accountNextIndex", json!([self.pair.account()])).await?;
            let extrinsic =
                Transaction::sign(&self.pair, &self.call, Terms::immortal(nonce), &self.context).to_extrinsic();
            let sent = Instant::now();
            self.socket
                .call::<Value>("author_submitAndWatchExtrinsic", json!([hex::encode(extrinsic.encoded())]))
                .await?;
            let block = loop {
                let update: Value = serde_json::from_str(&self.socket.text().await?)?;
                if let Some(block) = update["params"]["result"].get("finalized") {
                    break block.clone();
                }
            };
            let (since_sent, now) = (sent.elapsed(), SystemTime::now().duration_since(UNIX_EPOCH)?);
            let header: Value = self.socket.call("chain_getHeader", json!([block])).await?;
            let item = hex::decode(header["digest"]["logs"][0].as_str().unwrap_or_default())?;
            let DigestItem::PreRuntime(_, claim) = DigestItem::decode(&mut &item[..])? else {
                return Err("no slot".into());
            };
            let since_slot = now.saturating_sub(Duration::from_millis(SlotClaim::decode(&mut &claim[..])?.time_ms));
            times.push([since_sent, since_slot].map(|time| time.as_secs_f64() * 1e3));
        }
        Ok(times)
    }
}

/// Reads `key` for a turn, each read a message of its own, and counts the values that came back.
async fn read(url: String, key: String) -> Result<usize> {
    let (mut socket, read) = (Socket::open(&url).await?, request("state_getStorage", json!([key])));
    let (start, mut values) = (Instant::now(), 0);
    while start.elapsed() < TURN {
        for _ in 0..READS_IN_FLIGHT {
            socket.0.feed(read.clone()).await?;
        }
        socket.0.flush().await?;
        for _ in 0..READS_IN_FLIGHT {
            values += usize::from(socket.text().await?.contains(r#""result":"0x"#));
        }
    }
    Ok(values)
}

/// Counts the heads that come in a turn.
async fn listen(mut socket: Socket) -> Result<usize> {
    let (end, mut heads) = (tokio::time::Instant::now() + TURN, 0);
    while let Ok(head) = tokio::time::timeout_at(end, socket.text()).await {
        heads += usize::from(head?.contains("chain_newHead"));
    }
    Ok(heads)
}

fn report(condition: &str, times: &[[f64; 2]], done: &str) {
    let [sent, slot] = [0, 1].map(|kind| {
        let mut sorted = Vec::from_iter(times.iter().map(|time| time[kind]));
        sorted.sort_by(f64::total_cmp);
        format!("p50 {:.1} ms, p90 {:.1} ms", sorted[sorted.len() / 2], sorted[sorted.len() * 9 / 10])
    });
    println!("{condition}: {done}\n  {} transfers; sent to final: {sent}; slot start to final: {slot}", times.len());
}

// The payer has this thread and the load has the other, so that the load's own work is not in the payer's times.
#[tokio::main(worker_threads = 1)]
async fn main() -> Result<()> {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let url = std::env::args().nth(1).ok_or("usage: load ws://HOST:PORT")?;
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files })?;
    let mut payer = Payer::new(&url).await?;
    let (mut alone, mut with_readers, mut with_subscribers) = (Vec::new(), Vec::new(), Vec::new());
    let (mut reads, mut heads) = (0, 0);
    for round in 1..=ROUNDS {
        eprintln!("Round {round} of {ROUNDS}");
        let mut subscribers = Vec::new();
        for _ in 0..SUBSCRIBERS {
            let socket = subscribers.push_mut(Socket::open(&url).await?);
            socket.call::<Value>("chain_subscribeNewHeads", json!([])).await?;
            socket.text().await?;
        }
        let listening = try_join_all(subscribers.into_iter().map(|socket| tokio::spawn(listen(socket))));
        with_subscribers.extend(payer.pay_for_a_turn().await?);
        heads += listening.await?.into_iter().sum::<Result<usize>>()?;

        let reading = try_join_all((0..READERS).map(|_| tokio::spawn(read(url.clone(), payer.account_key.clone()))));
        with_readers.extend(payer.pay_for_a_turn().await?);
        reads += reading.await?.into_iter().sum::<Result<usize>>()?;

        alone.extend(payer.pay_for_a_turn().await?);
    }
    let seconds = ROUNDS * TURN.as_secs() as usize;
    report("Alone", &alone, "no other clients");
    report(&format!("{SUBSCRIBERS} subscribers"), &with_subscribers, &format!("{} heads a second", heads / seconds));
    report(
        &format!("{READERS} readers"),
        &with_readers,
        &format!("{} state_getStorage calls a second", reads / seconds),
    );
    Ok(())
}
