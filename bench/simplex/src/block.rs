//! A block: its parent's digest, its view, when it was proposed, and its transactions.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use commonware_cryptography::sha256::Digest;
use commonware_cryptography::{Hasher, Sha256};

use crate::transaction::{self, Transaction, field};

/// Runoff's default limit.
pub(crate) const MAX_BYTES: usize = 2 << 20;
pub(crate) const MAX_TRANSACTIONS: usize = (MAX_BYTES - HEADER_BYTES) / transaction::BYTES;
pub(crate) const GENESIS: Digest = Digest([0; 32]);
const HEADER_BYTES: usize = 32 + 8 + 8;

pub(crate) struct Block {
    pub(crate) bytes: Bytes,
    pub(crate) digest: Digest,
}

impl Block {
    /// Proposed at this moment.
    pub(crate) fn new(parent: Digest, view: u64, transactions: &[Transaction]) -> Self {
        let micros = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as u64;
        let bytes = [&parent.0[..], &view.to_le_bytes(), &micros.to_le_bytes(), transactions.as_flattened()].concat();
        Self::read(bytes.into()).expect("it has whole transactions")
    }

    pub(crate) fn read(bytes: Bytes) -> Option<Self> {
        let is_whole = bytes.len().checked_sub(HEADER_BYTES)? % transaction::BYTES == 0;
        is_whole.then(|| Self { digest: Sha256::hash(&[&bytes]), bytes })
    }

    pub(crate) fn parent(&self) -> Digest {
        Digest(field(&self.bytes, 0))
    }

    pub(crate) fn view(&self) -> u64 {
        u64::from_le_bytes(field(&self.bytes, 32))
    }

    pub(crate) fn proposed(&self) -> SystemTime {
        UNIX_EPOCH + Duration::from_micros(u64::from_le_bytes(field(&self.bytes, 40)))
    }

    pub(crate) fn transactions(&self) -> &[Transaction] {
        self.bytes[HEADER_BYTES..].as_chunks().0
    }
}
