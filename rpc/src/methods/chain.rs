//! `chain_*`: accepted blocks. Every block that a client sees is final, so the three kinds of head are one.

use runoff_primitives::{Hash, hex};
use serde_json::{Value, json};

use super::Handler::{Now, Subscribe, Unsubscribe};
use super::{Call, Method, SUBSCRIPTION};
use crate::error::{RpcError, RpcResult};
use crate::heads::header_json;
use crate::params::{Scalar, height};
use crate::subscriptions::{ALL_HEAD, FINALIZED_HEAD, NEW_HEAD, Topic};

pub(super) const METHODS: &[Method] = &[
    Method(&["chain_getBlockHash", "chain_getHead"], &["hash"], Now(block_hash)),
    Method(
        &["chain_getFinalizedHead", "chain_getFinalisedHead"],
        &[],
        Now(|call| Ok(json!(call.service.client.head().hash))),
    ),
    Method(&["chain_getHeader"], &["hash"], Now(header)),
    Method(&["chain_getBlock"], &["hash"], Now(block)),
    Method(
        &["chain_subscribeNewHeads", "chain_subscribeNewHead", "subscribe_newHead"],
        &[],
        Subscribe(NEW_HEAD, heads),
    ),
    Method(
        &["chain_unsubscribeNewHeads", "chain_unsubscribeNewHead", "unsubscribe_newHead"],
        SUBSCRIPTION,
        Unsubscribe(NEW_HEAD),
    ),
    Method(&["chain_subscribeFinalizedHeads", "chain_subscribeFinalisedHeads"], &[], Subscribe(FINALIZED_HEAD, heads)),
    Method(
        &["chain_unsubscribeFinalizedHeads", "chain_unsubscribeFinalisedHeads"],
        SUBSCRIPTION,
        Unsubscribe(FINALIZED_HEAD),
    ),
    Method(&["chain_subscribeAllHeads"], &[], Subscribe(ALL_HEAD, heads)),
    Method(&["chain_unsubscribeAllHeads"], SUBSCRIPTION, Unsubscribe(ALL_HEAD)),
];

fn heads(_: &Call) -> RpcResult<Topic> {
    Ok(Topic::Heads)
}

fn block_hash(call: &Call) -> RpcResult {
    let hash_at = |Scalar(number)| Ok(json!(call.service.client.block_hash(height(&number)?)?));
    let limit = call.service.config.limits.max_keys;
    // Substrate calls the parameter `hash`, though it is a number or a list of them.
    match call.params.list_length("hash") {
        None => call.params.optional("hash")?.map_or_else(|| Ok(json!(call.service.client.head().hash)), hash_at),
        Some(count) if count > limit => {
            Err(RpcError::invalid_params(format_args!("a call may ask for {limit} blocks")))
        }
        Some(_) => call.params.required::<Vec<Scalar>>("hash")?.into_iter().map(hash_at).collect(),
    }
}

fn hash_or_head(call: &Call) -> RpcResult<Hash> {
    Ok(call.params.optional("hash")?.unwrap_or_else(|| call.service.client.head().hash))
}

fn header(call: &Call) -> RpcResult {
    Ok(call.service.client.header(&hash_or_head(call)?)?.as_ref().map(header_json).into())
}

fn block(call: &Call) -> RpcResult {
    let Some(block) = call.service.client.block(&hash_or_head(call)?)? else { return Ok(Value::Null) };
    let extrinsics = Vec::from_iter(block.body.iter().map(|extrinsic| hex::encode(extrinsic.encoded())));
    Ok(json!({ "block": { "header": header_json(&block.header), "extrinsics": extrinsics }, "justifications": null }))
}
