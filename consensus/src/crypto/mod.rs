//! Signatures, behind two traits so that a simulation can use cheap ones.

mod keys;
mod threshold;

use parity_scale_codec::{Decode, Encode};
use runoff_primitives::ValidatorIndex;

pub use keys::{KeyError, PublicKeys, SecretKeys, ValidatorKeys};

/// A validator's ed25519 signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Signature(pub [u8; 64]);

/// One validator's part of a coin: a compressed point of BLS12-381's G1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct CoinShare(pub [u8; 48]);

/// The group's threshold signature on a round. Each round has exactly one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Coin(pub [u8; 48]);

/// Checks what validators sign.
pub trait Verifier: Send + Sync {
    /// Whether `validator` signed `message`.
    fn verify(&self, validator: ValidatorIndex, message: &[u8], signature: &Signature) -> bool;
    /// Whether `share` is `validator`'s share of the coin on `message`.
    fn verify_share(&self, validator: ValidatorIndex, message: &[u8], share: &CoinShare) -> bool;
    /// Whether `coin` is the coin on `message`.
    fn verify_coin(&self, message: &[u8], coin: &Coin) -> bool;
    /// The coin that f + 1 verified shares of different validators make.
    fn combine(&self, shares: &[(ValidatorIndex, CoinShare)]) -> Option<Coin>;
}

/// Signs as one validator.
pub trait Signer: Send + Sync {
    /// Which validator.
    fn index(&self) -> ValidatorIndex;
    /// Its signature on `message`.
    fn sign(&self, message: &[u8]) -> Signature;
    /// Its share of the coin on `message`.
    fn share(&self, message: &[u8]) -> CoinShare;
}
