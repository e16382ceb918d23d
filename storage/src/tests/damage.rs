//! Flipped bits, wiped sectors and lost ends, all over the files of a workload.

use runoff_fragile_disk::{FragileDisk, SECTOR_BYTES};

use super::workload::{JOURNAL_PAGES, PRUNED, Workload};
use crate::FileKind;
use crate::file::PANICKED;
use crate::pages::PAGE_BYTES;

/// Spoils a copy of the workload's disk. The files must then show all that they did, or name the damaged one.
fn is_reported(work: &Workload, kind: FileKind, case: &str, spoil: impl FnOnce(&FragileDisk)) -> bool {
    let (disk, case) = (work.disk.now().after_kill(), format!("{case} of {kind:?}"));
    spoil(&disk);
    let Err(error) = work.recover(&disk, PRUNED.steps.len(), &case) else { return false };
    let message = error.to_string();
    assert!(message.contains(&format!("{} is damaged", kind.file_name())), "{case}: {message}");
    assert!(!message.contains(PANICKED), "{case}: {message}");
    true
}

fn flip(work: &Workload, kind: FileKind, bit: usize) -> bool {
    is_reported(work, kind, &format!("bit {bit}"), |disk| {
        let (file, offset, mut byte) = (disk.file(kind as usize), bit as u64 / 8, [0]);
        file.read(offset, &mut byte).unwrap();
        file.write(offset, &[byte[0] ^ 1 << (bit % 8)]).unwrap();
    })
}

/// Where the sectors are that hold anything.
fn used_sectors(work: &Workload, kind: FileKind) -> Vec<usize> {
    let bytes = work.disk.bytes(kind as usize);
    (0..bytes.len()).step_by(SECTOR_BYTES).filter(|at| bytes[*at..][..SECTOR_BYTES] != [0; SECTOR_BYTES]).collect()
}

#[test]
fn a_flipped_bit_is_harmless_or_reported() {
    let work = Workload::run(&PRUNED);
    for kind in FileKind::ALL {
        // Pages start with what says where the rest is, so each is hit there, and some further on.
        let sectors = used_sectors(&work, kind).into_iter().filter(|at| at % PAGE_BYTES == 0 || at % 11 == 0);
        let bits = sectors.zip((0..400).step_by(37).cycle()).map(|(sector, bit)| sector * 8 + bit);
        let outcomes = Vec::from_iter(bits.map(|bit| flip(&work, kind, bit)));
        let reported = outcomes.iter().filter(|is_reported| **is_reported).count();
        println!("{kind:?}: {} bits were flipped, and {reported} reported", outcomes.len());
        assert!(reported > 3, "only {reported} flips in {kind:?} hit anything");
    }
}

/// One of these bits chooses between redb's last two commits.
#[test]
fn a_flipped_bit_in_a_header_undoes_no_commit() {
    let work = Workload::run(&PRUNED);
    for kind in FileKind::ALL {
        let journal_pages = if kind.journal_bytes() > 0 { JOURNAL_PAGES.into() } else { 0 };
        let flags = (1 + journal_pages) * PAGE_BYTES + 9;
        let label = (0..58).step_by(3).map(|byte| byte * 8);
        assert!(label.chain(flags * 8..flags * 8 + 8).all(|bit| flip(&work, kind, bit)));
    }
}

#[test]
fn a_wiped_sector_or_a_lost_end_is_harmless_or_reported() {
    let work = Workload::run(&PRUNED);
    for kind in FileKind::ALL {
        let pages = Vec::from_iter(used_sectors(&work, kind).into_iter().filter(|at| at % PAGE_BYTES == 0));
        let mut reported = [0; 2];
        for at in pages.iter().map(|at| *at as u64) {
            let wipe = |disk: &FragileDisk| disk.file(kind as usize).write(at, &[0; SECTOR_BYTES]).unwrap();
            reported[0] += usize::from(is_reported(&work, kind, &format!("the sector at {at}"), wipe));
            let cut = |disk: &FragileDisk| disk.file(kind as usize).set_len(at + PAGE_BYTES as u64).unwrap();
            reported[1] += usize::from(is_reported(&work, kind, &format!("the end after {at}"), cut));
        }
        println!("{kind:?}: {} sectors were wiped and as many ends cut off, and {reported:?} reported", pages.len());
        assert!(reported.iter().all(|count| *count > 3), "only {reported:?} hit anything in {kind:?}");
    }
}
