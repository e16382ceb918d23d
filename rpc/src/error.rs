//! The errors that clients see, under the codes of JSON-RPC and of Substrate.

use std::fmt::Display;

use runoff_actors::pool::PoolError;
use runoff_actors::{ClientError, IndexError};
use runoff_primitives::Height;
use runoff_runtime::{ApiError, Fault};
use runoff_state::StateError;
use serde::Serialize;
use serde_json::{Value, json};

/// Each kind of error, with its code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Code {
    Parse = -32700,
    InvalidRequest = -32600,
    MethodNotFound = -32601,
    InvalidParams = -32602,
    Internal = -32603,
    TooManySubscriptions = -32006,
    RequestTooLarge = -32007,
    ResponseTooLarge = -32008,
    Busy = -32009,
    BatchTooLarge = -32010,
    BadExtrinsic = 1001,
    InvalidTransaction = 1010,
    AlreadyImported = 1013,
    PriorityTooLow = 1014,
    ImmediatelyDropped = 1016,
    TooManyKeys = 4002,
    /// An unknown block, or a runtime function that failed.
    Client = 4003,
    Pruned = 4100,
}

impl Serialize for Code {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_i32(*self as i32)
    }
}

/// A JSON-RPC error object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct RpcError {
    pub(crate) code: Code,
    pub(crate) message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) data: Option<Value>,
}

pub(crate) type RpcResult<T = Value> = Result<T, RpcError>;

impl Code {
    pub(crate) fn because(self, message: impl Display) -> RpcError {
        RpcError { code: self, message: message.to_string(), data: None }
    }
}

impl RpcError {
    pub(crate) fn invalid_params(problem: impl Display) -> Self {
        Code::InvalidParams.because(format_args!("Invalid params: {problem}"))
    }

    pub(crate) fn pruned(problem: impl Display, oldest: Height) -> Self {
        Self { data: Some(json!({ "oldest": oldest })), ..Code::Pruned.because(problem) }
    }

    pub(crate) fn request_too_large(limit: usize) -> Self {
        Code::RequestTooLarge.because(format_args!("The request is larger than the limit of {limit} bytes"))
    }

    pub(crate) fn response_too_large(limit: usize) -> Self {
        Code::ResponseTooLarge.because(format_args!("The response is larger than the limit of {limit} bytes"))
    }

    pub(crate) fn panicked() -> Self {
        Code::Internal.because("Internal error: the node has a bug; its log says where")
    }

    fn internal(cause: impl Display) -> Self {
        // The cause may name the node's files, which are no business of a client's.
        tracing::warn!("Cannot answer a client: {cause}");
        Code::Internal.because("Internal error: the node cannot read its own data; its log says why")
    }
}

/// The start of a client's own text, for quoting back in an error.
pub(crate) fn excerpt(text: &str) -> &str {
    &text[..text.floor_char_boundary(200)]
}

impl From<PoolError> for RpcError {
    /// Substrate's clients expect its fixed messages, with the cause as data.
    fn from(error: PoolError) -> Self {
        let refusal = match error {
            PoolError::Invalid(_) | PoolError::TooLarge { .. } => {
                Code::InvalidTransaction.because("Invalid Transaction")
            }
            PoolError::AlreadyPooled => Code::AlreadyImported.because("Transaction Already Imported"),
            PoolError::TipTooLow { .. } => Code::PriorityTooLow.because("Priority is too low"),
            PoolError::SenderLimit { .. } | PoolError::Full | PoolError::Overloaded { .. } | PoolError::Busy => {
                Code::ImmediatelyDropped.because("Immediately Dropped")
            }
            PoolError::Stopped => Code::Internal.because("Internal error"),
        };
        Self { data: Some(error.to_string().into()), ..refusal }
    }
}

impl From<ClientError> for RpcError {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::UnknownBlock(_) => Code::Client.because(format_args!("Unknown block: {error}")),
            ClientError::StatePruned { oldest, .. }
            | ClientError::BlockPruned { oldest, .. }
            | ClientError::PrunedOrUnknown { oldest, .. } => Self::pruned(error, oldest),
            ClientError::Storage(_) => Self::internal(error),
        }
    }
}

impl From<ApiError> for RpcError {
    fn from(error: ApiError) -> Self {
        match error {
            ApiError::BadInput(_) => Self::invalid_params(error),
            ApiError::Fault(fault) => fault.into(),
            _ => Code::Client.because(error),
        }
    }
}

impl From<runoff_metadata::Error> for RpcError {
    fn from(error: runoff_metadata::Error) -> Self {
        use runoff_metadata::Error::{Unknown, Value};
        match error {
            Unknown { .. } | Value(_) => Self::invalid_params(error),
            _ => Code::Internal.because(format_args!("Internal error: {error}")),
        }
    }
}

impl From<IndexError> for RpcError {
    fn from(error: IndexError) -> Self {
        match error {
            IndexError::Storage(error) => error.into(),
            IndexError::Metadata(error) => error.into(),
        }
    }
}

impl From<runoff_storage::StorageError> for RpcError {
    fn from(error: runoff_storage::StorageError) -> Self {
        Self::internal(error)
    }
}

impl From<Fault> for RpcError {
    fn from(fault: Fault) -> Self {
        Self::internal(fault)
    }
}

impl From<StateError> for RpcError {
    fn from(error: StateError) -> Self {
        Self::internal(error)
    }
}
