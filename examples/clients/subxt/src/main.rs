//! Makes a transfer, reads its event, and decodes the error of an overdraft. Start it with `./run URL`.

use subxt::error::{DispatchError, TransactionEventsError, TransactionFinalizedSuccessError};
use subxt::{OnlineClient, SubstrateConfig};
use subxt_signer::sr25519::dev;

#[subxt::subxt(runtime_metadata_path = "metadata.scale")]
mod runoff {}

// Cargo does not see that the macro reads the file, and would keep the types of an older one.
const _: &[u8] = include_bytes!("../metadata.scale");

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let url = std::env::args().nth(1).ok_or("usage: run ws://HOST:PORT")?;
    let api = OnlineClient::<SubstrateConfig>::from_insecure_url(url).await?;
    let pay_bob = async |amount| -> Result<_, Box<dyn std::error::Error>> {
        let call = runoff::transactions().balances().transfer_keep_alive(dev::bob().public_key().into(), amount);
        let block = api.at_current_block().await?;
        let progress = block.transactions().sign_and_submit_then_watch_default(&call, &dev::alice()).await?;
        Ok(progress.wait_for_finalized_success().await)
    };

    let events = pay_bob(1000).await??;
    let transfer = events.find_first::<runoff::balances::events::Transfer>().ok_or("no Transfer event")??;
    assert_eq!((transfer.to.0, transfer.amount), (dev::bob().public_key().0, 1000));
    println!("{} paid {} to {}", transfer.from, transfer.amount, transfer.to);

    let Err(TransactionFinalizedSuccessError::SuccessError(TransactionEventsError::ExtrinsicFailed(
        DispatchError::Module(error),
    ))) = pay_bob(u128::MAX / 2).await?
    else {
        return Err("the overdraft did not end in a module error".into());
    };
    let typed = error.as_root_error::<runoff::Error>()?;
    assert!(matches!(typed, runoff::Error::Balances(runoff::balances::Error::InsufficientBalance)));
    println!("The overdraft failed with {typed:?}");
    Ok(())
}
