//! Measures commits: `cargo run --release -p runoff-storage --example commits -- 1000`. It needs Linux.
//!
//! First come the writes that votes wait for, with the journals and without. Then bare redb takes that many megabytes
//! of blocks with quick repair and without, and is opened again as after a crash.

use std::error::Error;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use redb::backends::FileBackend;
use redb::{BackendError, Database, StorageBackend, TableDefinition};
use runoff_consensus::{FinalityProof, RecordWrite};
use runoff_primitives::{Block, Body, Extrinsic, Hash, Header};
use runoff_state::State;
use runoff_storage::{Disk, LogWrite, Storage};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const BLOCKS: u32 = 600;
const TRANSFER_BYTES: usize = 143;
/// What a slot of 100 ms holds at 9,000 transfers a second.
const FULL_BLOCK: usize = 900;

/// This thread's time on a core, in the kernel too.
fn cpu_time() -> Result<Duration> {
    // The kernel brings the figure up to date when it schedules.
    std::thread::yield_now();
    let figures = fs::read_to_string("/proc/thread-self/schedstat")?;
    Ok(Duration::from_nanos(figures.split(' ').next().unwrap_or_default().parse()?))
}

/// Does each of `works`, and says what one cost.
fn cost<W>(works: impl ExactSizeIterator<Item = W>, mut work: impl FnMut(W) -> Result) -> Result<String> {
    let (count, cpu_before, mut times) = (works.len(), cpu_time()?, Vec::new());
    for item in works {
        let start = Instant::now();
        work(item)?;
        times.push(start.elapsed());
    }
    times.sort();
    let cpu = (cpu_time()? - cpu_before).as_micros() / count as u128;
    Ok(format!("{cpu} µs of CPU; median {:.2?}, p99 {:.2?}", times[count / 2], times[count * 99 / 100]))
}

fn chain(genesis: &Header, transfers: usize) -> Vec<LogWrite> {
    let body = Body::from(vec![Extrinsic::from_content(&[1; TRANSFER_BYTES]); transfers]);
    let mut header = genesis.clone();
    let next = |_| {
        header = Header { parent_hash: header.hash(), number: header.number.next(), ..header.clone() };
        let proof = FinalityProof { header: header.clone(), descendants: vec![], votes: vec![] }.into();
        let save = LogWrite::Save(Block { header: header.clone(), body: body.clone() });
        [save, LogWrite::Accept { blocks: vec![header.hash()], proof }]
    };
    (0..BLOCKS).flat_map(next).collect()
}

fn measure_journals() -> Result {
    let genesis = Header::genesis(State::empty().root(), Hash::default());
    for (name, pages) in [("with", u16::MAX), ("without", 0)] {
        for transfers in [2, FULL_BLOCK] {
            let directory = tempfile::tempdir()?;
            let disk = Disk::directory(directory.path())?.with_journal_pages(pages);
            let mut storage = Storage::open(disk, &genesis, &State::empty(), 0)?;
            let logging = cost(chain(&genesis, transfers).into_iter(), |write| Ok(storage.blocks.write(&[write])?))?;
            println!("block log {name} a journal, {transfers} transfers a block: {logging}");
            if transfers != FULL_BLOCK {
                let key = |round: u32, voter: u8| [&round.to_be_bytes()[..], &[voter]].concat();
                let rounds = (0..2 * BLOCKS).map(|round| RecordWrite {
                    remove: vec![key(0, 0)..=key(round.saturating_sub(30), 0)],
                    put: (1..=4).map(|voter| (key(round, voter), vec![voter; 200])).collect(),
                });
                let signing = cost(rounds, |write| Ok(storage.signing.write(&[write])?))?;
                println!("signing record {name} a journal: {signing}");
            }
        }
    }
    Ok(())
}

/// A file that takes no locks, so that it can be opened again while a forgotten database still has it.
#[derive(Debug)]
struct Unlocked(FileBackend);

impl StorageBackend for Unlocked {
    fn len(&self) -> std::result::Result<u64, BackendError> {
        self.0.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> std::result::Result<(), BackendError> {
        self.0.read(offset, out)
    }

    fn set_len(&self, length: u64) -> std::result::Result<(), BackendError> {
        self.0.set_len(length)
    }

    fn sync_data(&self) -> std::result::Result<(), BackendError> {
        self.0.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> std::result::Result<(), BackendError> {
        self.0.write(offset, data)
    }
}

fn open_bare(path: &Path) -> Result<Database> {
    let file = fs::File::options().read(true).write(true).create(true).truncate(false).open(path)?;
    Ok(Database::builder().set_cache_size(8 << 20).create_with_backend(Unlocked(FileBackend::new(file)))?)
}

fn measure_repair(megabytes: usize, quick_repair: bool) -> Result {
    let (file, body) = (tempfile::NamedTempFile::new()?, vec![1; FULL_BLOCK * TRANSFER_BYTES]);
    let (database, mut height) = (open_bare(file.path())?, 0u64);
    let mut commit = |blocks: usize| {
        let mut transaction = database.begin_write()?;
        transaction.set_two_phase_commit(true);
        transaction.set_quick_repair(quick_repair);
        let mut table = transaction.open_table(TableDefinition::<u64, &[u8]>::new("bodies"))?;
        for _ in 0..blocks {
            height += 1;
            table.insert(height, &body[..])?;
        }
        drop(table);
        Ok(transaction.commit()?)
    };
    (0..megabytes * 1_000_000 / body.len() / 32).try_for_each(|_| commit(32))?;
    let committing = cost((0..100).map(|_| 1), commit)?;
    std::mem::forget(database);
    let size = file.path().metadata()?;
    let (length, on_disk) = (size.len() / 1_000_000, std::os::unix::fs::MetadataExt::blocks(&size) * 512 / 1_000_000);
    let opening = cost([()].into_iter(), |()| open_bare(file.path()).map(std::mem::forget))?;
    println!("quick repair {quick_repair}: {length} MB long, {on_disk} MB on disk");
    println!("    a commit: {committing}\n    opening after a crash: {opening}");
    Ok(())
}

fn main() -> Result {
    let megabytes = std::env::args().nth(1).ok_or("give the megabytes of blocks")?.parse()?;
    measure_journals()?;
    [true, false].into_iter().try_for_each(|quick_repair| measure_repair(megabytes, quick_repair))
}
