//! `runoff_*`: what Substrate's methods lack: transactions by hash and by account, and proofs.

use parity_scale_codec::Encode;
use runoff_chain_spec::BlockProof;
use runoff_consensus::FinalityProof;
use runoff_primitives::{Header, Height, hex};
use serde_json::json;

use super::Handler::{Later, Now};
use super::state::{hex_within_limit, keys};
use super::{Call, Method};
use crate::error::{Code, RpcResult};

pub(super) const METHODS: &[Method] = &[
    Method(&["runoff_getTransaction"], &["hash"], Later(|call| Box::pin(transaction(call)))),
    Method(&["runoff_getAccountHistory"], &["account", "limit", "before"], Now(history)),
    Method(&["runoff_getFinalityProof"], &["hash"], Now(finality_proof)),
    Method(&["runoff_getStorageProof"], &["keys", "hash"], Now(storage_proof)),
];

async fn transaction(call: &Call<'_>) -> RpcResult {
    call.service.decoded_transaction(call.params.required("hash")?).await
}

fn history(call: &Call) -> RpcResult {
    let before: Option<String> = call.params.optional("before")?;
    call.service.account_history(&call.params.required("account")?, call.params.optional("limit")?, before.as_deref())
}

fn finality_proof(call: &Call) -> RpcResult {
    let header = match call.params.optional("hash")? {
        Some(hash) => call.service.header(hash)?,
        None => Header::clone(&call.service.client.head().header),
    };
    let (block, number) = (header.hash(), header.number);
    let proof = (number > Height(0)).then(|| proof_of(call, header)).transpose()?;
    Ok(json!({ "block": block, "number": number, "proof": hex::encode(BlockProof::V1(proof).encode()) }))
}

/// Blocks that were accepted together share the last one's votes, which reach the others through the headers between.
fn proof_of(call: &Call, header: Header) -> RpcResult<FinalityProof> {
    let stored = call.service.client.finality_proof(header.number)?;
    let stored = stored.ok_or_else(|| Code::Internal.because("Internal error: the block has no finality proof"))?;
    let (mut descendants, mut within_limit) = (Vec::new(), hex_within_limit(call));
    for height in header.number.next().0..=stored.header.number.0 {
        let between = call.service.header_at(Height(height))?;
        within_limit(&between.encode())?;
        descendants.push(between);
    }
    descendants.extend(stored.descendants);
    Ok(FinalityProof { header, descendants, votes: stored.votes })
}

fn storage_proof(call: &Call) -> RpcResult {
    let (keys, head, mut to_hex) = (keys(call)?, call.at("hash")?, hex_within_limit(call));
    let proofs = keys.iter().map(|key| to_hex(&head.state.prove(key)?.encode()));
    Ok(json!({ "block": head.hash, "proofs": proofs.collect::<RpcResult<Vec<_>>>()? }))
}
