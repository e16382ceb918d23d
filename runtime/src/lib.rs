//! The pallet framework of Runoff.
#![allow(dead_code)]

mod failure;
mod interface;
mod weight;

pub use failure::{ArithmeticError, DispatchError, Failure, ModuleError, PalletError, Result, TransactionalError};
pub use interface::{
    ApiError, At, BlockBuilder, BlockError, Built, CODE_KEY, Chain, Development, Executed, Fault, GenesisError,
    InvalidBlock, PalletDigests, Receipt, Refusal, Runtime, Runtimes, Source, ValidatorKey, Validity, Version,
};
pub use weight::{DispatchClass, DispatchInfo, Pays, Weight};
