//! A disk in memory that fails, loses power and rots on request. It remembers every operation on all of its files in
//! one order, so a test runs its workload once, and then sees what a power cut at each moment would have left.
//!
//! It guarantees only that a sector is written whole, and that a sync which succeeds makes the file's length and
//! earlier writes durable. Of the rest, a cut keeps any sectors in any of their versions. A sync that fails forgets
//! some of its writes, as Linux does: they can still be read, but no later sync makes them durable.
//!
//! ```
//! use runoff_fragile_disk::{FragileDisk, Survivors};
//!
//! let disk = FragileDisk::default();
//! disk.file(0).write(0, b"kept")?;
//! disk.file(0).sync_data()?;
//! disk.file(0).write(0, b"lost")?;
//! let left = disk.moments().map(|moment| moment.after_power_cut(Survivors::None).bytes(0));
//! assert_eq!(Vec::from_iter(left), [&b""[..], b"", b"kept", b"kept"]);
//! # Ok::<(), redb::BackendError>(())
//! ```

mod file;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use std::{fmt, io};

use redb::{BackendError, StorageBackend};

pub use file::{SECTOR_BYTES, Survivors};

use file::{Change, File};

const FILES: usize = 4;

/// A write, a change of length or a sync that is about to be made.
#[derive(Clone, Copy, Debug)]
pub struct Operation {
    /// How many came before it, on any file.
    pub number: usize,
    /// Its file.
    pub file: usize,
    /// Whether it is a sync.
    pub is_sync: bool,
}

/// Four files. Clones share them.
#[derive(Clone, Default)]
pub struct FragileDisk(Arc<Mutex<Machine>>);

#[derive(Default)]
struct Machine {
    at_first: [File; FILES],
    history: Vec<(usize, Change)>,
    files: [File; FILES],
    fails: Option<Box<dyn FnMut(Operation) -> bool + Send>>,
    sync_time: Duration,
}

impl FragileDisk {
    /// What the error of a failed operation says.
    pub const FAILURE: &str = "the disk failed on request";

    fn holding(files: [File; FILES]) -> Self {
        Self(Arc::new(Mutex::new(Machine { at_first: files.clone(), files, ..Machine::default() })))
    }

    fn machine(&self) -> MutexGuard<'_, Machine> {
        self.0.lock().expect("nothing panics while it holds the disk")
    }

    /// One of the files.
    pub fn file(&self, number: usize) -> Arc<dyn StorageBackend> {
        Arc::new(Handle { disk: self.clone(), number })
    }

    /// All that a file would read as.
    pub fn bytes(&self, file: usize) -> Vec<u8> {
        self.machine().files[file].bytes()
    }

    /// Fails the operations that `rule` picks, in place of any earlier rule. A write that fails is half made.
    pub fn fail(&self, rule: impl FnMut(Operation) -> bool + Send + 'static) {
        self.machine().fails = Some(Box::new(rule));
    }

    /// Has each sync take this long before it takes effect.
    pub fn slow_syncs(&self, time: Duration) {
        self.machine().sync_time = time;
    }

    /// How many operations have been made.
    pub fn operations(&self) -> usize {
        self.machine().history.len()
    }

    /// The disk as it is.
    pub fn now(&self) -> Moment {
        let machine = self.machine();
        Moment { operations: machine.history.len(), next: None, files: machine.files.clone() }
    }

    /// The disk before each of its operations, and after the last.
    pub fn moments(&self) -> impl Iterator<Item = Moment> + use<> {
        let machine = self.machine();
        let (mut files, history) = (machine.at_first.clone(), machine.history.clone());
        (0..=history.len()).map(move |number| {
            let mut moment = Moment { operations: number, next: None, files: files.clone() };
            if let Some((file, change)) = history.get(number) {
                moment.next = Some(change.operation(number, *file));
                files[*file].apply(change);
            }
            moment
        })
    }
}

/// The disk between two operations.
pub struct Moment {
    /// How many operations had been made.
    pub operations: usize,
    /// The one that came next.
    pub next: Option<Operation>,
    files: [File; FILES],
}

impl Moment {
    /// What the next process finds if this one is killed. Writes that were not synced are there, but still at risk.
    pub fn after_kill(&self) -> FragileDisk {
        FragileDisk::holding(self.files.clone())
    }

    /// What is there when the power comes back.
    pub fn after_power_cut(&self, survivors: Survivors) -> FragileDisk {
        FragileDisk::holding(self.files.each_ref().map(|file| file.after_power_cut(survivors)))
    }
}

struct Handle {
    disk: FragileDisk,
    number: usize,
}

impl fmt::Debug for Handle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "file {} of a fragile disk", self.number)
    }
}

impl Handle {
    fn change(&self, change: Change) -> Result<(), BackendError> {
        let mut machine = self.disk.machine();
        let operation = change.operation(machine.history.len(), self.number);
        let fails = machine.fails.as_mut().is_some_and(|rule| rule(operation));
        let change = if fails { change.failed(operation.number as u64) } else { change };
        machine.files[self.number].apply(&change);
        machine.history.push((self.number, change));
        if fails { Err(io::Error::other(FragileDisk::FAILURE).into()) } else { Ok(()) }
    }
}

impl StorageBackend for Handle {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.disk.machine().files[self.number].len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        Ok(self.disk.machine().files[self.number].read(offset as usize, out)?)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.change(Change::Resize(length as usize))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let time = self.disk.machine().sync_time;
        std::thread::sleep(time);
        self.change(Change::Sync(Survivors::All))
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.change(Change::Write(offset as usize, data.into()))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_cut_can_leave_any_version_of_each_unsynced_sector() {
        let disk = FragileDisk::default();
        let (file, fill) = (disk.file(0), |byte| [byte; 2 * SECTOR_BYTES]);
        file.write(0, &fill(1)).and_then(|()| file.sync_data()).unwrap();
        file.write(0, &fill(2)).and_then(|()| file.write(0, &fill(3))).unwrap();
        let cuts = (0..300).map(|seed| disk.now().after_power_cut(Survivors::Random(seed)).bytes(0));
        assert_eq!(BTreeSet::from_iter(cuts).len(), 3 * 3);
    }

    #[test]
    fn no_later_sync_makes_up_for_one_that_failed() {
        let disk = FragileDisk::default();
        disk.fail(|operation| operation.number == 1);
        disk.file(0).write(0, &[1; 200 * SECTOR_BYTES]).unwrap();
        assert!(disk.file(0).sync_data().is_err() && disk.file(0).sync_data().is_ok());
        assert!(!disk.bytes(0).contains(&0) && disk.now().after_power_cut(Survivors::All).bytes(0).contains(&0));
    }
}
