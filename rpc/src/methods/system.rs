//! `system_*`: the node, its chain, and what it can say of a transaction before it is sent.

use runoff_primitives::{AccountId, hex};
use serde_json::json;

use super::Handler::{Later, Now};
use super::{Call, Method};
use crate::error::RpcResult;

pub(super) const METHODS: &[Method] = &[
    Method(&["system_accountNextIndex", "account_nextIndex"], &["account"], Later(|call| Box::pin(next_nonce(call)))),
    Method(&["system_dryRun", "system_dryRunAt"], &["extrinsic", "at"], Now(dry_run)),
    Method(&["system_name"], &[], Now(|_| Ok("Runoff".into()))),
    Method(&["system_version"], &[], Now(|_| Ok(env!("CARGO_PKG_VERSION").into()))),
    Method(&["system_chain"], &[], Now(|call| Ok(json!(call.service.config.chain_name)))),
    Method(&["system_chainType"], &[], Now(|call| Ok(json!(call.service.config.chain_type)))),
    Method(&["system_properties"], &[], Now(|call| Ok(json!(call.service.config.properties)))),
    Method(&["system_health"], &[], Now(|call| Ok(crate::monitor::summary(call.service)))),
    Method(&["system_syncState"], &[], Now(sync_state)),
    Method(
        &["system_localPeerId"],
        &[],
        Now(|call| Ok(call.service.client.network().address().peer.to_string().into())),
    ),
    Method(&["system_peers"], &[], Now(peers)),
];

async fn next_nonce(call: &Call<'_>) -> RpcResult {
    let (client, account): (_, AccountId) = (&call.service.client, call.params.required("account")?);
    // The pool first: a transaction that leaves it for a block meanwhile is then counted in the state.
    let pooled = client.pool().next_nonce(account).await?;
    let head = client.head();
    let on_chain = call.service.runtime(&head)?.nonce(head.at(client.chain()), &account)?;
    Ok(on_chain.max(pooled.unwrap_or_default()).into())
}

fn dry_run(call: &Call) -> RpcResult {
    let (extrinsic, head) = (call.params.extrinsic()?, call.at("at")?);
    Ok(hex::encode(call.service.runtime_call(&head, "BlockBuilder_apply_extrinsic", extrinsic.encoded())?).into())
}

fn sync_state(call: &Call) -> RpcResult {
    let status = call.service.client.status();
    let starting = call.service.starting_height;
    Ok(
        json!({ "startingBlock": starting, "currentBlock": status.height, "highestBlock": status.best_known, "oldestBlock": call.service.client.oldest_block(), "oldestState": call.service.client.oldest_state() }),
    )
}

fn peers(call: &Call) -> RpcResult {
    let mut peers = call.service.client.network().peers();
    peers.sort_unstable();
    Ok(peers.iter().map(|peer| json!({ "peerId": peer.to_string() })).collect())
}
