//! `query`: reads any pallet's storage and constants.

use anyhow::{Result, bail};
use runoff_metadata::{Item, Pallet};
use runoff_primitives::{Hash, hex};
use serde_json::{Value, json};

use super::connection::plain;
use super::listing::{Entry, list};
use super::{Connection, Target, Wallet};
use crate::terminal::{block_on, print};

const KEYS_PER_PAGE: usize = 256;

#[derive(clap::Args)]
pub(crate) struct Query {
    /// The pallet. Without it, every pallet's storage items and constants are listed
    pallet: Option<String>,
    /// The storage item or constant. Without it, the pallet's are listed
    item: Option<String>,
    /// A map's keys, written as `call` takes arguments. With some left out, the entries under the others are shown
    #[arg(allow_negative_numbers = true)]
    keys: Vec<String>,
    /// The hash of a recent block to read at [default: the latest]
    #[arg(long, value_name = "HASH")]
    at: Option<Hash>,
    /// The most entries of a map to show
    #[arg(long, value_name = "N", default_value_t = 1000)]
    limit: usize,
    #[command(flatten)]
    target: Target,
}

fn items_and_constants(pallet: Pallet<'_>) -> Vec<Entry<'_>> {
    let items = pallet.items().map(|item| Entry::new(item.name(), item, item.docs()));
    let constants =
        pallet.constants().map(|constant| Entry::new(constant.name(), format!("const {constant}"), constant.docs()));
    items.chain(constants).collect()
}

impl Query {
    pub(crate) fn run(self) -> Result<()> {
        block_on(async {
            let Wallet { mut connection, metadata } = Wallet::connect_at(&self.target.url, self.at).await?;
            let (Some(pallet), Some(name)) = (&self.pallet, &self.item) else {
                return list(&metadata, self.pallet.as_deref(), items_and_constants, self.target.json);
            };
            let pallet = metadata.pallet(pallet)?;
            let value = match (pallet.item(name), pallet.constant(name)) {
                (Ok(item), _) => self.read(&mut connection, item).await?,
                (_, Ok(constant)) if self.keys.is_empty() => constant.value()?,
                (_, Ok(constant)) => bail!("{} is a constant, and takes no keys", plain(constant.name())),
                (Err(unknown), _) => return Err(unknown.into()),
            };
            if self.target.json { print(value) } else { print(format_args!("{value:#}")) }
        })
    }

    async fn read(&self, connection: &mut Connection, item: Item<'_>) -> Result<Value> {
        let key = item.key(&Vec::from_iter(self.keys.iter().map(String::as_str)))?;
        let prefix = hex::encode(key.bytes);
        if key.is_whole {
            let stored = connection.call_for_bytes("state_getStorage", json!([prefix, self.at])).await?;
            return Ok(item.value(stored.as_deref())?);
        }
        let at = match self.at {
            Some(at) => at,
            None => connection.call("chain_getFinalizedHead", json!([])).await?,
        };
        let (mut entries, mut last) = (Vec::new(), None);
        loop {
            let keys: Vec<String> =
                connection.call("state_getKeysPaged", json!([prefix, KEYS_PER_PAGE, last, at])).await?;
            if keys.is_empty() {
                return Ok(entries.into());
            }
            if entries.len() + keys.len() > self.limit {
                bail!("{} has more than {} entries: give a key, or raise --limit", plain(item.name()), self.limit);
            }
            for key in &keys {
                let stored = connection.call_for_bytes("state_getStorage", json!([key, at])).await?;
                entries.push(
                    json!({ "keys": item.keys_in(&hex::decode(key)?)?, "value": item.value(stored.as_deref())? }),
                );
            }
            last = keys.into_iter().next_back();
        }
    }
}
