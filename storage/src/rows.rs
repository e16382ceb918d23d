//! Tables of checksummed rows. redb checks its own checksums only when it repairs, not when it reads.

use parity_scale_codec::{Decode, DecodeAll, Encode};
use redb::{ReadableTable, TableDefinition, TableHandle};

pub(crate) type Bytes = &'static [u8];
pub(crate) type Table = TableDefinition<'static, Bytes, Bytes>;

/// A failure inside a transaction, before the file's name is added.
#[derive(Debug)]
pub(crate) enum Fault {
    Redb(redb::Error),
    Damaged(String),
    State(runoff_state::StateError),
}

impl<E: Into<redb::Error>> From<E> for Fault {
    fn from(error: E) -> Self {
        Self::Redb(error.into())
    }
}

/// One open table. A row's value is followed by a CRC-32 of the table's name, the key and the value.
pub(crate) struct Rows<T> {
    pub(crate) definition: Table,
    pub(crate) table: T,
}

impl<T> Rows<T> {
    fn checksum(&self, key: &[u8], value: &[u8]) -> [u8; 4] {
        let mut hasher = crc32fast::Hasher::new();
        for part in [self.definition.name().as_bytes(), key, value] {
            hasher.update(part);
        }
        hasher.finalize().to_le_bytes()
    }

    pub(crate) fn damaged(&self, key: &[u8], what: &str) -> Fault {
        let key = runoff_primitives::hex::encode(&key[..key.len().min(64)]);
        Fault::Damaged(format!("row {key} of the table {:?} {what}", self.definition.name()))
    }

    fn checked<V: Decode>(&self, key: &[u8], row: &[u8]) -> Result<V, Fault> {
        match row.split_last_chunk() {
            Some((mut value, checksum)) if *checksum == self.checksum(key, value) => {
                V::decode_all(&mut value).map_err(|_| self.damaged(key, "cannot be decoded"))
            }
            _ => Err(self.damaged(key, "fails its checksum")),
        }
    }
}

impl<T: ReadableTable<Bytes, Bytes>> Rows<T> {
    pub(crate) fn get<V: Decode>(&self, key: &[u8]) -> Result<Option<V>, Fault> {
        self.table.get(key)?.map(|row| self.checked(key, row.value())).transpose()
    }

    pub(crate) fn contains(&self, key: &[u8]) -> Result<bool, Fault> {
        Ok(self.table.get(key)?.is_some())
    }

    /// A row that other rows show must be there.
    pub(crate) fn require<V: Decode>(&self, key: &[u8]) -> Result<V, Fault> {
        self.get(key)?.ok_or_else(|| self.damaged(key, "is missing"))
    }

    /// The rows from `start` on, with their keys, in key order.
    pub(crate) fn range_from<V: Decode>(
        &self,
        start: &[u8],
    ) -> Result<impl Iterator<Item = Result<(Vec<u8>, V), Fault>>, Fault> {
        Ok(self.table.range(start..)?.map(|row| {
            let (key, row) = row?;
            Ok((key.value().to_vec(), self.checked(key.value(), row.value())?))
        }))
    }

    pub(crate) fn values_from<V: Decode>(&self, start: &[u8]) -> Result<Vec<V>, Fault> {
        self.range_from(start)?.map(|row| Ok(row?.1)).collect()
    }

    /// The value of the first row from `start` on.
    pub(crate) fn first_from<V: Decode>(&self, start: &[u8]) -> Result<Option<V>, Fault> {
        self.range_from(start)?.next().map(|row| Ok(row?.1)).transpose()
    }

    /// The value of the last row whose key is `end` or earlier.
    pub(crate) fn last_up_to<V: Decode>(&self, end: &[u8]) -> Result<Option<V>, Fault> {
        let Some((key, row)) = self.table.range(..=end)?.next_back().transpose()? else { return Ok(None) };
        self.checked(key.value(), row.value()).map(Some)
    }
}

impl Rows<redb::Table<'_, Bytes, Bytes>> {
    pub(crate) fn put(&mut self, key: &[u8], value: &impl Encode) -> Result<(), Fault> {
        let mut row = Vec::with_capacity(value.size_hint() + 4);
        value.encode_to(&mut row);
        row.extend(self.checksum(key, &row));
        self.table.insert(key, &row[..])?;
        Ok(())
    }

    pub(crate) fn remove(&mut self, key: &[u8]) -> Result<(), Fault> {
        self.table.remove(key)?;
        Ok(())
    }

    pub(crate) fn remove_range(&mut self, first: &[u8], last: &[u8]) -> Result<(), Fault> {
        if first <= last {
            self.table.retain_in(first..=last, |_, _| false)?;
        }
        Ok(())
    }
}
