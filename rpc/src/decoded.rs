//! Blocks, transactions and accounts as JSON that needs no SCALE library, by the metadata of the runtime concerned.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use runoff_actors::pool::TransactionStatus;
use runoff_actors::{Head, IndexEntry, Place};
use runoff_metadata::{Metadata, Outcome};
use runoff_primitives::{AccountId, Extrinsic, Hash, Header, Height, Transaction, hex};
use serde_json::{Value, json};

use crate::error::{Code, RpcError, RpcResult, excerpt};
use crate::service::Service;

const DEFAULT_PAGE: usize = 20;
const MAX_PAGE: usize = 100;

/// A place as clients write it: `12-3`, or `12-block` for the block's own events.
struct Cursor(Place);

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Place { height, index: Place::BLOCK_ITSELF } => write!(f, "{height}-block"),
            Place { height, index } => write!(f, "{height}-{index}"),
        }
    }
}

impl Cursor {
    fn parse(text: &str) -> Option<Self> {
        let (height, index) = text.split_once('-')?;
        let index = if index == "block" { Place::BLOCK_ITSELF } else { index.parse().ok()? };
        Some(Self(Place { height: Height(height.parse().ok()?), index }))
    }
}

/// The members of both objects.
fn merged(mut object: Value, more: Value) -> Value {
    if let (Some(object), Value::Object(more)) = (object.as_object_mut(), more) {
        object.extend(more);
    }
    object
}

fn envelope(extrinsic: &Extrinsic, metadata: &Metadata) -> RpcResult {
    let Transaction { signed, call } = Transaction::parse(extrinsic).map_err(|error| Code::Internal.because(error))?;
    Ok(json!({
        "hash": extrinsic.hash(),
        "signer": signed.map(|signed| metadata.address(&signed.signer)),
        "nonce": signed.map(|signed| signed.terms.nonce),
        "tip": signed.map_or(0, |signed| signed.terms.tip).to_string(),
        "call": metadata.call_to_json(call)?,
    }))
}

fn block_summary(header: &Header) -> Value {
    json!({ "hash": header.hash(), "number": header.number, "timeMs": header.claim().map(|claim| claim.time_ms) })
}

/// Stops a list from being built once its entries could not fit in a response.
struct Room(usize);

impl Room {
    fn takes(&mut self, entry: &IndexEntry) -> bool {
        let bytes = entry.events.len() + entry.extrinsic.as_ref().map_or(0, |extrinsic| extrinsic.encoded().len());
        self.0.checked_sub(3 * bytes).inspect(|left| self.0 = *left).is_some()
    }
}

impl Service {
    pub(crate) fn metadata(&self, head: &Head) -> RpcResult<Arc<Metadata>> {
        Ok(self.client.index().metadata_of(self.runtime(head)?)?)
    }

    pub(crate) fn header_at(&self, height: Height) -> RpcResult<Header> {
        let header = self.client.block_hash(height)?.map(|hash| self.client.header(&hash)).transpose()?.flatten();
        header.ok_or_else(|| {
            Code::Client.because(format_args!("Unknown block: the chain has not reached height {height}"))
        })
    }

    fn not_indexed(&self, height: Height) -> RpcError {
        let oldest = self.client.index().oldest();
        RpcError::pruned(
            format_args!("block {height} is pruned from this node's index, which starts at {oldest}"),
            oldest,
        )
    }

    pub(crate) fn entry_at(&self, place: Place) -> RpcResult<IndexEntry> {
        let entry = self.client.index().entries(place, 1)?.pop();
        entry.filter(|entry| entry.place == place).ok_or_else(|| self.not_indexed(place.height))
    }

    /// A transaction with its outcome, or a block's own events.
    pub(crate) fn decode_entry(&self, entry: &IndexEntry) -> RpcResult {
        let metadata = self.client.index().metadata_for(entry)?;
        let records = metadata.records(&entry.events)?;
        let Some(extrinsic) = &entry.extrinsic else {
            return Ok(
                json!({ "events": records.iter().map(|record| record.decode()).collect::<Result<Vec<_>, _>>()? }),
            );
        };
        let mut transaction = merged(envelope(extrinsic, &metadata)?, json!(Outcome::of(&records, entry.place.index)?));
        transaction["index"] = entry.place.index.into();
        Ok(transaction)
    }

    fn decode_with_block(&self, entry: &IndexEntry) -> RpcResult {
        let block = block_summary(&self.header_at(entry.place.height)?);
        Ok(merged(self.decode_entry(entry)?, json!({ "status": "final", "block": block })))
    }

    pub(crate) async fn decoded_transaction(&self, hash: Hash) -> RpcResult {
        // The pool first: a transaction leaves it only after the index has it.
        let pooled = self.client.pool().find(hash).await?;
        let (place, head) = (self.client.index().place_of(&hash)?, self.client.head());
        // The index is ahead of the chain while a node whose blocks were lost gets them again.
        if let Some(place) = place.filter(|place| place.height <= head.header.number) {
            return self.decode_with_block(&self.entry_at(place)?);
        }
        let Some((extrinsic, status)) = pooled else {
            return Ok(json!({ "status": "unknown", "hash": hash, "oldest": self.client.index().oldest() }));
        };
        let pending = json!({ "status": "pending", "ready": status == TransactionStatus::Ready });
        Ok(merged(envelope(&extrinsic, &*self.metadata(&head)?)?, pending))
    }

    /// A block, with those of its transactions whose indices are in `page`.
    pub(crate) fn decoded_block(&self, header: &Header, page: Range<usize>) -> RpcResult {
        let (index, limit) = (self.client.index(), self.config.limits.max_response_bytes);
        let mut entries = index.entries(Place::start_of(header.number), usize::MAX)?;
        let count = entries.iter().filter(|entry| entry.extrinsic.is_some()).count();
        entries.retain(|entry| entry.extrinsic.is_none() || page.contains(&(entry.place.index as usize)));
        // After reading, as pruning may have gone on meanwhile.
        if header.number < index.oldest() && header.number > Height(0) {
            return Err(self.not_indexed(header.number));
        }
        let mut room = Room(limit);
        if !entries.iter().all(|entry| room.takes(entry)) {
            return Err(RpcError::response_too_large(limit));
        }
        let (mut transactions, mut events) = (Vec::new(), json!([]));
        for entry in &entries {
            let mut decoded = self.decode_entry(entry)?;
            if entry.extrinsic.is_some() { transactions.push(decoded) } else { events = decoded["events"].take() }
        }
        let block = json!({
            "parentHash": header.parent_hash,
            "stateRoot": header.state_root,
            "extrinsicsRoot": header.extrinsics_root,
            "slot": header.claim().map(|claim| claim.slot),
            "author": header.claim().map(|claim| claim.author),
            "transactionCount": count,
            "transactions": Value::Array(transactions),
        });
        Ok(merged(merged(block_summary(header), block), json!({ "events": events })))
    }

    pub(crate) fn decoded_account(&self, account: &AccountId, head: &Head) -> RpcResult {
        let metadata = self.metadata(head)?;
        let stored = head.state.get(&metadata.account_key(account)?)?;
        Ok(merged(metadata.account(account, stored.as_deref())?, json!({ "block": block_summary(&head.header) })))
    }

    /// One page, newest first. Its `next` is the `before` of the page after it.
    pub(crate) fn account_history(&self, account: &AccountId, limit: Option<usize>, before: Option<&str>) -> RpcResult {
        let limit = limit.unwrap_or(DEFAULT_PAGE);
        if !(1..=MAX_PAGE).contains(&limit) {
            return Err(RpcError::invalid_params(format_args!("limit: it must be from 1 to {MAX_PAGE}")));
        }
        let end = Place::start_of(self.client.head().header.number.next());
        let bad_cursor =
            |text| RpcError::invalid_params(format_args!("before: {:?} is not a page's `next`", excerpt(text)));
        let before = before.map(|text| Cursor::parse(text).ok_or_else(|| bad_cursor(text))).transpose()?;
        let places =
            self.client.index().history(account, before.map_or(end, |Cursor(place)| place.min(end)), limit + 1)?;

        let (mut items, mut room) = (Vec::new(), Room(self.config.limits.max_response_bytes / 2));
        for place in places.iter().take(limit) {
            let entry = self.entry_at(*place)?;
            if !room.takes(&entry) && !items.is_empty() {
                break;
            }
            items.push(self.decode_with_block(&entry)?);
        }
        let next = (items.len() < places.len()).then(|| Cursor(places[items.len() - 1]).to_string());
        Ok(json!({ "items": items, "next": next, "oldest": self.client.index().oldest() }))
    }

    /// One value of a pallet's storage, or one of its constants.
    pub(crate) fn decoded_storage(&self, pallet: &str, name: &str, keys: &[&str], head: &Head) -> RpcResult {
        let metadata = self.metadata(head)?;
        let pallet = metadata.pallet(pallet)?;
        let item = match (pallet.item(name), pallet.constant(name)) {
            (Err(_), Ok(constant)) if keys.is_empty() => return Ok(json!({ "value": constant.value()? })),
            (item, _) => item?,
        };
        let key = item.key(keys)?;
        if !key.is_whole {
            return Err(RpcError::invalid_params(format_args!("{item} needs each of its keys")));
        }
        let value = item.value(head.state.get(&key.bytes)?.as_deref())?;
        Ok(json!({ "block": block_summary(&head.header), "key": hex::encode(key.bytes), "value": value }))
    }
}
