//! `author_*` and `payment_*`: transactions on their way in.

use parity_scale_codec::{Compact, DecodeAll, Encode};
use serde_json::json;

use super::Handler::{Later, Now, Unsubscribe};
use super::state::hex_within_limit;
use super::{Call, Method, SUBSCRIPTION};
use crate::error::{Code, RpcResult};
use crate::subscriptions::{EXTRINSIC_UPDATE, Opened, Topic};

pub(super) const METHODS: &[Method] = &[
    Method(&["author_submitExtrinsic"], &["extrinsic"], Later(|call| Box::pin(submit(call)))),
    Method(&["author_submitAndWatchExtrinsic"], &["extrinsic"], Later(|call| Box::pin(submit_and_watch(call)))),
    Method(&["author_unwatchExtrinsic"], SUBSCRIPTION, Unsubscribe(EXTRINSIC_UPDATE)),
    Method(&["author_pendingExtrinsics"], &[], Later(|call| Box::pin(pending(call)))),
    Method(&["payment_queryInfo"], &["extrinsic", "at"], Now(fee)),
];

async fn submit(call: &Call<'_>) -> RpcResult {
    let extrinsic = call.params.extrinsic()?;
    let (client, hash) = (&call.service.client, extrinsic.hash());
    client.pool().submit(extrinsic, client.height()).await?;
    Ok(runoff_primitives::hex::encode(hash).into())
}

async fn submit_and_watch(call: &Call<'_>) -> RpcResult {
    let (subscriptions, extrinsic) = (call.caller.subscriptions()?, call.params.extrinsic()?);
    // First, so that an error always means that the transaction was not taken.
    let id = subscriptions.borrow_mut().open(EXTRINSIC_UPDATE, Topic::Transaction, &call.service.config.limits)?;
    let client = &call.service.client;
    let watch = client.pool().submit_and_watch(extrinsic, client.height()).await;
    let watch = watch.inspect_err(|_| subscriptions.borrow_mut().close(id))?;
    call.caller.opened.borrow_mut().push(Opened { id, watch: Some(watch) });
    Ok(id.into())
}

async fn pending(call: &Call<'_>) -> RpcResult {
    let (ready, mut to_hex) = (call.service.client.pool().ready().await?, hex_within_limit(call));
    ready.iter().map(|extrinsic| to_hex(extrinsic.encoded())).collect()
}

fn fee(call: &Call) -> RpcResult {
    const FUNCTION: &str = "TransactionPaymentApi_query_info";
    let extrinsic = call.params.extrinsic()?;
    let input = (&extrinsic, extrinsic.encoded().len() as u32).encode();
    let info = call.service.runtime_call(&call.at("at")?, FUNCTION, &input)?;
    let (Compact::<u64>(ref_time), Compact::<u64>(proof_size), class, fee) =
        <(_, _, u8, u128)>::decode_all(&mut &info[..]).map_err(|_| {
            Code::Client.because(format_args!("{FUNCTION} did not answer with a weight, a class and a fee"))
        })?;
    Ok(json!({
        "weight": { "ref_time": ref_time, "proof_size": proof_size },
        "class": (["normal", "operational", "mandatory"].get(usize::from(class))),
        "partialFee": fee.to_string(),
    }))
}
