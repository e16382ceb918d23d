//! The runtime functions that Substrate's clients expect of every chain.

use parity_scale_codec::Encode;
use runoff_primitives::{Extrinsic, Hash, Height};

use crate::functions::arguments;
use crate::{ApiError, At, PalletRuntime, Refusal, Runtime, Source, Validity};

/// Their groups, in the versions that clients know.
pub(crate) const BUILT_IN_APIS: [(&str, u32); 5] =
    [("Core", 5), ("Metadata", 2), ("AccountNonceApi", 1), ("TaggedTransactionQueue", 3), ("BlockBuilder", 6)];

const METADATA_VERSION: u32 = 14;

pub(crate) fn call(runtime: &PalletRuntime, at: At<'_>, name: &str, input: &[u8]) -> Result<Vec<u8>, ApiError> {
    Ok(match name {
        "Core_version" => runtime.version().encode(),
        "Metadata_metadata" => runtime.metadata().encode(),
        "Metadata_metadata_versions" => vec![METADATA_VERSION].encode(),
        "Metadata_metadata_at_version" => {
            (arguments::<u32>(input)? == METADATA_VERSION).then(|| runtime.metadata()).encode()
        }
        "AccountNonceApi_account_nonce" => runtime.nonce(at, &arguments(input)?)?.encode(),
        "TaggedTransactionQueue_validate_transaction" => {
            let (_source, extrinsic, _block): (u8, Extrinsic, Hash) = arguments(input)?;
            let verdict = runtime.validate(at, &[extrinsic])?.remove(0);
            verdict.map(|valid| ValidTransaction::new(&valid, at.header.number)).map_err(validity_error).encode()
        }
        "BlockBuilder_apply_extrinsic" => runtime.dry_run(at, &arguments(input)?)?.map_err(validity_error).encode(),
        _ => return Err(ApiError::UnknownFunction(name.chars().take(100).collect())),
    })
}

#[derive(Encode)]
struct ValidTransaction {
    priority: u64,
    requires: Vec<Vec<u8>>,
    provides: Vec<Vec<u8>>,
    longevity: u64,
    propagate: bool,
}

impl ValidTransaction {
    fn new(validity: &Validity, now: Height) -> Self {
        let (requires, provides) = match validity.source {
            Source::Signed { sender, nonce, account_nonce } => {
                ((nonce > account_nonce).then(|| (sender, nonce - 1).encode()), (sender, nonce).encode())
            }
            Source::Unsigned { tag } => (None, tag.encode()),
        };
        Self {
            priority: validity.tip.try_into().unwrap_or(u64::MAX),
            requires: Vec::from_iter(requires),
            provides: vec![provides],
            longevity: validity.valid_until.map_or(u64::MAX, |last| last.since(now)),
            propagate: true,
        }
    }
}

#[derive(Encode)]
enum TransactionValidityError {
    Invalid(InvalidTransaction),
}

#[derive(Encode)]
enum InvalidTransaction {
    Call,
    Payment,
    Future,
    Stale,
    BadProof,
    AncientBirthBlock,
    ExhaustsResources,
}

fn validity_error(refusal: Refusal) -> TransactionValidityError {
    use Refusal::*;
    TransactionValidityError::Invalid(match refusal {
        Undecodable(_) | UnknownPallet { .. } | UnknownCall { .. } | TrailingBytes(_) | Unsigned | Rule(_) => {
            InvalidTransaction::Call
        }
        NotAdmitted(_) => InvalidTransaction::Payment,
        FutureNonce { .. } => InvalidTransaction::Future,
        StaleNonce { .. } | NoncesExhausted => InvalidTransaction::Stale,
        BadSignature => InvalidTransaction::BadProof,
        UnknownBirth { .. } => InvalidTransaction::AncientBirthBlock,
        TooDeep { .. } | TooManyCalls { .. } | TooHeavy { .. } | TooLong { .. } | BlockFull | SpoilsBlock(_) => {
            InvalidTransaction::ExhaustsResources
        }
    })
}
