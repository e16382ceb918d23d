//! `state_*`: storage, metadata and the runtime's functions, at the last block or a recent one.

use actix_web::web::Bytes;
use runoff_primitives::{blake2_256, hex};
use runoff_state::MAX_KEY_BYTES;
use serde_json::json;

use super::Handler::{Now, Subscribe, Unsubscribe};
use super::{Call, Method, SUBSCRIPTION};
use crate::error::{Code, RpcError, RpcResult};
use crate::params::Hex;
use crate::subscriptions::{RUNTIME_VERSION, STORAGE, Topic};

const KEY: &[&str] = &["key", "hash"];

pub(super) const METHODS: &[Method] = &[
    Method(&["state_getStorage", "state_getStorageAt"], KEY, Now(|call| Ok(value(call)?.map(hex::encode).into()))),
    Method(&["state_getStorageHash", "state_getStorageHashAt"], KEY, Now(value_hash)),
    Method(&["state_getStorageSize", "state_getStorageSizeAt"], KEY, Now(value_size)),
    Method(&["state_getKeysPaged", "state_getKeysPagedAt"], &["prefix", "count", "start_key", "hash"], Now(keys_paged)),
    Method(&["state_queryStorageAt"], &["keys", "at"], Now(query_storage)),
    Method(&["state_call", "state_callAt"], &["name", "bytes", "hash"], Now(runtime_call)),
    Method(&["state_getMetadata"], &["hash"], Now(metadata)),
    Method(&["state_getRuntimeVersion", "chain_getRuntimeVersion"], &["hash"], Now(version)),
    Method(&["state_subscribeStorage"], &["keys"], Subscribe(STORAGE, watched_keys)),
    Method(&["state_unsubscribeStorage"], SUBSCRIPTION, Unsubscribe(STORAGE)),
    Method(
        &["state_subscribeRuntimeVersion", "chain_subscribeRuntimeVersion"],
        &[],
        Subscribe(RUNTIME_VERSION, |_| Ok(Topic::RuntimeVersion(None))),
    ),
    Method(
        &["state_unsubscribeRuntimeVersion", "chain_unsubscribeRuntimeVersion"],
        SUBSCRIPTION,
        Unsubscribe(RUNTIME_VERSION),
    ),
];

fn value(call: &Call) -> RpcResult<Option<Bytes>> {
    let Hex(key) = call.params.required("key")?;
    Ok(call.at("hash")?.state.get(&key)?)
}

fn value_hash(call: &Call) -> RpcResult {
    Ok(json!(value(call)?.map(|value| blake2_256(&value))))
}

fn value_size(call: &Call) -> RpcResult {
    Ok(json!(value(call)?.map(|value| value.len())))
}

fn within_limit(call: &Call, count: usize) -> RpcResult<usize> {
    let limit = call.service.config.limits.max_keys;
    if count > limit {
        return Err(
            Code::TooManyKeys.because(format_args!("Too many keys: the call has {count}, and the limit is {limit}"))
        );
    }
    Ok(count)
}

/// The parameter `keys`.
pub(super) fn keys(call: &Call) -> RpcResult<Vec<Vec<u8>>> {
    within_limit(call, call.params.list_length("keys").unwrap_or_default())?;
    let keys: Vec<Hex> = call.params.required("keys")?;
    if keys.iter().any(|Hex(key)| key.len() > MAX_KEY_BYTES) {
        return Err(RpcError::invalid_params(format_args!("keys: no key is longer than {MAX_KEY_BYTES} bytes")));
    }
    Ok(keys.into_iter().map(|Hex(key)| key).collect())
}

/// Writes values as hex, and fails as soon as they could not fit in a response.
pub(super) fn hex_within_limit(call: &Call) -> impl FnMut(&[u8]) -> RpcResult<String> {
    let (limit, mut used) = (call.service.config.limits.max_response_bytes, 0);
    move |value| {
        used += 2 * value.len();
        if used > limit { Err(RpcError::response_too_large(limit)) } else { Ok(hex::encode(value)) }
    }
}

fn watched_keys(call: &Call) -> RpcResult<Topic> {
    Ok(Topic::Storage(keys(call)?.into_iter().map(|key| (key, None)).collect()))
}

fn keys_paged(call: &Call) -> RpcResult {
    let Hex(prefix) = call.params.optional("prefix")?.unwrap_or_default();
    let count = within_limit(call, call.params.required("count")?)?;
    let after = call.params.optional("start_key")?.map(|Hex(key)| key);
    Ok(call.at("hash")?.state.keys(&prefix, after.as_deref(), count)?.into_iter().map(hex::encode).collect())
}

fn query_storage(call: &Call) -> RpcResult {
    let (keys, head, mut to_hex) = (keys(call)?, call.at("at")?, hex_within_limit(call));
    let changes =
        keys.iter().map(|key| Ok((hex::encode(key), head.state.get(key)?.map(|value| to_hex(&value)).transpose()?)));
    Ok(json!([{ "block": head.hash, "changes": changes.collect::<RpcResult<Vec<_>>>()? }]))
}

fn runtime_call(call: &Call) -> RpcResult {
    let (name, Hex(input)): (String, _) = (call.params.required("name")?, call.params.required("bytes")?);
    Ok(hex::encode(call.service.runtime_call(&call.at("hash")?, &name, &input)?).into())
}

fn metadata(call: &Call) -> RpcResult {
    Ok(hex::encode(call.service.runtime(&call.at("hash")?)?.metadata()).into())
}

fn version(call: &Call) -> RpcResult {
    Ok(json!(call.service.runtime(&call.at("hash")?)?.version()))
}
