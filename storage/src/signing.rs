//! The signing record: ordered rows that only consensus understands.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use runoff_consensus::{Record, RecordWrite};

use crate::StorageError;
use crate::file::{File, Unopened, Writing};
use crate::journal::Journal;
use crate::rows::{Fault, Table};

const RECORD: Table = Table::new("record");

/// A [`RecordWrite`] as the journal holds it.
type Change = (Vec<RangeInclusive<Vec<u8>>>, Vec<(Vec<u8>, Vec<u8>)>);

/// The writer of the signing record.
pub struct SigningRecord {
    pub(crate) file: Arc<File>,
    journal: Journal,
    latest: Latest,
}

/// The record in memory. Most rows are pruned before the next checkpoint, and so never reach the table.
#[derive(Default)]
struct Latest {
    rows: Record,
    /// The keys whose rows may differ from the table's.
    changed: BTreeSet<Vec<u8>>,
}

impl Latest {
    fn apply(&mut self, remove: &[RangeInclusive<Vec<u8>>], put: &[(Vec<u8>, Vec<u8>)]) {
        for range in remove.iter().filter(|range| !range.is_empty()) {
            self.changed.extend(self.rows.extract_if(range.clone(), |_, _| true).map(|(key, _)| key));
        }
        self.changed.extend(put.iter().map(|(key, _)| key.clone()));
        self.rows.extend(put.iter().cloned());
    }

    fn store(&self, writing: &Writing) -> Result<(), Fault> {
        let mut table = writing.rows(RECORD)?;
        self.changed.iter().try_for_each(|key| match self.rows.get(key) {
            Some(value) => table.put(key, value),
            None => table.remove(key),
        })
    }
}

impl SigningRecord {
    pub(crate) fn open(file: Unopened) -> Result<Self, StorageError> {
        let (file, mut latest) = (file.open(&[RECORD], |_| Ok(()))?, Latest::default());
        let journal = Journal::recover(file.clone(), |writing, entries: Vec<Vec<Change>>| {
            latest.rows = writing.rows(RECORD)?.range_from(&[])?.collect::<Result<_, _>>()?;
            entries.iter().flatten().for_each(|(remove, put)| latest.apply(remove, put));
            latest.store(writing)
        })?;
        latest.changed.clear();
        Ok(Self { file, journal, latest })
    }

    /// Every row. It fails after a failed write, when only a restart can tell which rows are durable.
    pub fn read(&self) -> Result<Record, StorageError> {
        self.file.while_sound(|| Ok(self.latest.rows.clone()))
    }

    /// Makes `writes`, in order, durable as one.
    pub fn write(&mut self, writes: &[RecordWrite]) -> Result<(), StorageError> {
        let changes = Vec::from_iter(writes.iter().map(|write| (&write.remove, &write.put)));
        changes.iter().for_each(|(remove, put)| self.latest.apply(remove, put));
        if let Some(append) = self.journal.prepare(&changes) {
            return self.file.while_sound(|| append.write());
        }
        self.journal.checkpoint(|writing| self.latest.store(writing))?;
        self.latest.changed.clear();
        Ok(())
    }
}
