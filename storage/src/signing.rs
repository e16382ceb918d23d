//! The signing record: ordered rows that only consensus understands.

use std::sync::Arc;

use runoff_consensus::{Record, RecordWrite};

use crate::StorageError;
use crate::file::{File, Unopened};
use crate::rows::Table;

const RECORD: Table = Table::new("record");

/// The writer of the signing record.
pub struct SigningRecord {
    pub(crate) file: Arc<File>,
}

impl SigningRecord {
    pub(crate) fn open(file: Unopened) -> Result<Self, StorageError> {
        Ok(Self { file: file.open(&[RECORD], |_| Ok(()))? })
    }

    /// Every row.
    pub fn read(&self) -> Result<Record, StorageError> {
        self.file.read(|reading| reading.rows(RECORD)?.range_from(&[])?.collect())
    }

    /// Makes `writes`, in order, durable as one.
    pub fn write(&mut self, writes: &[RecordWrite]) -> Result<(), StorageError> {
        self.file.write(|writing| {
            let mut rows = writing.rows(RECORD)?;
            for RecordWrite { remove, put } in writes {
                remove.iter().try_for_each(|range| rows.remove_range(range.start(), range.end()))?;
                put.iter().try_for_each(|(key, value)| rows.put(key, value))?;
            }
            Ok(())
        })
    }
}
