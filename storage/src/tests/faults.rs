//! A power cut, a kill and a failure at every operation of a workload.
//!
//! `RUNOFF_DISK_SEEDS=N` tries N ways of losing the unsynced sectors at each, in place of one.

use runoff_fragile_disk::{FragileDisk, Moment, Survivors};

use super::workload::{ARCHIVED, CACHED, PRUNED, Workload};
use super::*;
use crate::FileKind;

fn seeds(moment: &Moment) -> impl Iterator<Item = u64> + use<> {
    let count = std::env::var("RUNOFF_DISK_SEEDS").map_or(1, |count| count.parse().unwrap());
    (moment.operations as u64..).step_by(1_000_000).take(count)
}

/// The files must open unaided with all that was acknowledged, and take the next step.
fn resume(work: &Workload, disk: &FragileDisk, done: usize, case: &str) -> (Storage, usize) {
    let resumed = work.recover(disk, done, case).and_then(|(mut storage, held)| {
        let done = work.go_on(&mut storage, disk, held)?;
        Ok((storage, done))
    });
    resumed.unwrap_or_else(|error| panic!("{case}: {error}"))
}

/// As [`resume`], and then that step must outlast a power cut too.
fn resume_for_good(work: &Workload, disk: &FragileDisk, done: usize, case: &str) {
    let (_running, done) = resume(work, disk, done, case);
    let case = format!("{case}, then a restart, a step and a cut");
    let disk = disk.now().after_power_cut(Survivors::None);
    work.recover(&disk, done, &case).unwrap_or_else(|error| panic!("{case}: {error}"));
}

/// The moments at which the most is unsynced.
fn before_syncs(disk: &FragileDisk) -> impl Iterator<Item = Moment> {
    disk.moments().filter(|moment| moment.next.is_none_or(|next| next.is_sync))
}

/// From the operation `first` on.
fn cut_everywhere(work: &Workload, first: usize) {
    assert!(work.disk.operations() > first + 100);
    for moment in work.disk.moments().skip(first) {
        let done = work.steps_done_after(moment.operations);
        for survivors in seeds(&moment).map(Survivors::Random) {
            let case = format!("{survivors:?} at operation {}", moment.operations);
            resume(work, &moment.after_power_cut(survivors), done, &case);
        }
    }
    println!("The power was cut at each of {} operations", work.disk.operations() - first);
}

/// They are the same in every workload.
fn operations_of_a_first_start() -> usize {
    let disk = FragileDisk::default();
    PRUNED.open(&disk).map(|_running| disk.operations()).unwrap()
}

#[test]
fn a_power_cut_at_any_write_loses_nothing_acknowledged() {
    cut_everywhere(&Workload::run(&PRUNED), 0);
}

#[test]
fn a_power_cut_at_any_write_spares_an_archive_and_a_compaction() {
    cut_everywhere(&Workload::run(&ARCHIVED), operations_of_a_first_start());
}

#[test]
fn a_power_cut_at_any_write_spares_small_changes_to_a_cached_state() {
    cut_everywhere(&Workload::run(&CACHED), operations_of_a_first_start());
}

#[test]
fn what_a_restart_finds_after_a_kill_outlasts_a_power_cut() {
    let work = Workload::run(&PRUNED);
    for moment in before_syncs(&work.disk) {
        let (disk, case) = (moment.after_kill(), format!("killed at operation {}", moment.operations));
        let (_running, held) = work.recover(&disk, work.steps_done_after(moment.operations), &case).unwrap();
        work.recover(&disk.now().after_power_cut(Survivors::None), held, &case).unwrap();
    }
    println!("It was killed at each of {} moments", before_syncs(&work.disk).count());
}

#[test]
fn a_second_power_cut_during_recovery_loses_nothing_either() {
    let work = Workload::run(&PRUNED);
    // In the last write, with both journals in use.
    let first = before_syncs(&work.disk).filter(|moment| moment.next.is_some()).last().unwrap();
    let (disk, done) = (first.after_power_cut(Survivors::Random(1)), work.steps_done_after(first.operations));
    let _running = PRUNED.open(&disk).unwrap();
    for second in disk.moments() {
        for survivors in seeds(&second).map(Survivors::Random) {
            let case = format!("{survivors:?} at operation {} of recovery", second.operations);
            resume_for_good(&work, &second.after_power_cut(survivors), done, &case);
        }
    }
    println!("The power was cut again at each of {} operations", disk.operations());
}

#[test]
fn a_failed_write_or_sync_is_reported_and_the_next_start_goes_on() {
    let work = Workload::run(&PRUNED);
    // Every sync, and a sample of the writes, as the writes of one commit all fail alike.
    let operations = work.disk.moments().filter_map(|moment| moment.next);
    let sample = Vec::from_iter(operations.filter(|operation| operation.is_sync || operation.number % 8 == 0));
    println!("Each of {} operations fails in turn", sample.len());
    for failing in sample {
        let (disk, mut done, case) = (FragileDisk::default(), 0, format!("{failing:?} failed"));
        let (report, reported) = std::sync::mpsc::channel();
        disk.fail(move |operation| operation.number == failing.number && report.send(operation.file).is_ok());
        let outcome = PRUNED.open(&disk).and_then(|mut storage| {
            PRUNED.steps.iter().try_for_each(|step| work.take(*step, &mut storage, &disk).map(|()| done += 1))
        });
        let (error, file) = (outcome.expect_err(&case).to_string(), FileKind::ALL[reported.recv().unwrap()]);
        assert!(error.contains(file.file_name()) && error.contains(FragileDisk::FAILURE), "{case}: {error}");
        resume_for_good(&work, &disk, done, &case);
    }
}

#[test]
fn a_file_takes_no_write_after_one_has_failed() {
    let disk = FragileDisk::default();
    let mut storage = PRUNED.open(&disk).unwrap();
    let block = LogWrite::Save(child(&genesis().0, Hash::default(), 1));
    let mut write = || [storage.signing.write(&[]), storage.blocks.write(std::slice::from_ref(&block))];
    disk.fail(|operation| operation.is_sync);
    let failures = write();
    disk.fail(|_| false);
    assert!(failures.iter().all(Result::is_err) && write() == failures);
    assert!(storage.signing.read().is_err());
    assert_eq!(storage.blocks.unaccepted(), Ok(vec![]));
}

#[test]
fn a_write_that_votes_wait_for_is_one_write_and_one_sync() {
    let disk = FragileDisk::default();
    let (mut storage, block) = (PRUNED.open(&disk).unwrap(), child(&genesis().0, Hash::default(), 1));
    // The first makes the file grow.
    storage.blocks.write(&[LogWrite::Save(block.clone())]).unwrap();
    let before = disk.operations();
    storage.signing.write(&[]).unwrap();
    storage.blocks.write(&[accept(&[&block])]).unwrap();
    assert_eq!(disk.operations() - before, 2 * 2);
}

/// The plans' states are one page. This has enough that each save writes some of them, and trims the journal's start.
#[test]
fn a_power_cut_at_any_sync_spares_pages_of_mixed_ages() {
    const KEYS: u64 = 60;
    let change = |key: u64, value: u64| (sha256(&[&(key % KEYS).encode()]).encode(), Some(vec![value as u8; 3000]));
    let first = State::empty().apply(&(0..KEYS).map(|key| change(key, 0)).collect()).unwrap();
    let mut header = Header::genesis(first.root(), Hash::default());
    let (genesis, disk) = (header.clone(), FragileDisk::default());
    let open = |disk: &FragileDisk| {
        Storage::open(Disk::from_backends(|kind| disk.file(kind as usize)), &genesis, &first, 1 << 20).unwrap()
    };
    let (mut storage, mut roots, mut acknowledged) = (open(&disk), vec![first.root()], vec![disk.operations()]);
    for height in 1..=20 {
        if height == 13 {
            storage.closer().close().unwrap();
            storage = open(&disk);
        }
        let state = storage.state.state().apply(&[7, 11].map(|step| change(height * step, height)).into()).unwrap();
        let block = child(&header, state.root(), 0);
        storage.blocks.write(&[LogWrite::Save(block.clone()), accept(&[&block])]).unwrap();
        storage.state.save(&block.header, &state).unwrap();
        header = block.header;
        roots.push(state.root());
        acknowledged.push(disk.operations());
    }
    for moment in before_syncs(&disk).filter(|moment| moment.operations >= acknowledged[0]) {
        let saved = acknowledged.partition_point(|operations| *operations <= moment.operations) - 1;
        for survivors in seeds(&moment).map(Survivors::Random) {
            let state = open(&moment.after_power_cut(survivors)).state;
            let root = State::from_changes(contents(state.state()).unwrap()).unwrap().root();
            assert!(roots[saved..].iter().take(2).any(|it| *it == root), "{survivors:?} at {}", moment.operations);
        }
    }
}
