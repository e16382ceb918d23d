//! What the block log and the signing record keep.

use runoff_consensus::{ChainLog, Record, RecordWrite};
use runoff_primitives::Height;

use super::*;

#[test]
fn accepting_drops_rivals_and_keeps_what_is_above() {
    let directory = tempfile::tempdir().unwrap();
    let reopen = || open(Disk::directory(directory.path()).unwrap()).unwrap().blocks;
    let root = Hash::default();
    let [first, rival] = [1, 2].map(|tag| child(&genesis().0, root, tag));
    let second = child(&first.header, root, 3);
    let third = child(&second.header, root, 4);

    let mut log = reopen();
    log.write(&[&first, &rival, &second, &third, &third].map(|block| LogWrite::Save(block.clone()))).unwrap();
    assert_eq!((log.height(), log.unaccepted().unwrap().len()), (Height(0), 4));
    assert_eq!(log.reader().body(rival.header.hash()), Ok(Some(rival.body.clone())));
    log.write(&[accept(&[&first, &second]), LogWrite::Save(rival.clone())]).unwrap();
    drop(log);

    let mut log = reopen();
    let reader = log.reader().clone();
    assert_eq!((log.height(), log.unaccepted().unwrap()), (Height(2), vec![third.clone()]));
    assert_eq!(reader.header(rival.header.hash()), Ok(None));
    assert_eq!(reader.accepted_header(Height(0)), Ok(genesis().0));
    assert_eq!(reader.accepted_block(Height(1)), Ok(first));

    log.write(&[accept(&[&third])]).unwrap();
    let height = |proof: Result<Option<FinalityProof>, _>| proof.unwrap().map(|proof| proof.header.number.0);
    assert_eq!(height(reader.first_proof_from(Height(1))), Some(2));
    assert_eq!(height(reader.first_proof_from(Height(4))), None);
    assert_eq!(height(reader.last_proof_in(Height(1)..=Height(2))), Some(2));
    assert_eq!(height(reader.last_proof_in(Height(4)..=Height(9))), None);
    assert_eq!(height(reader.last_proof()), Some(3));
}

#[test]
fn a_block_that_is_unsaved_or_off_the_chain_is_not_accepted() {
    let directory = tempfile::tempdir().unwrap();
    let mut log = open(Disk::directory(directory.path()).unwrap()).unwrap().blocks;
    let [first, rival] = [1, 2].map(|tag| child(&genesis().0, Hash::default(), tag));
    let rivals_child = child(&rival.header, Hash::default(), 3);
    assert!(log.write(&[accept(&[&first])]).is_err());
    log.write(&[LogWrite::Save(first.clone()), LogWrite::Save(rivals_child.clone())]).unwrap();
    assert!(log.write(&[accept(&[&first, &rivals_child])]).is_err());
    assert_eq!((log.height(), log.reader().last_proof()), (Height(0), Ok(None)));
}

#[test]
fn the_record_removes_inclusive_ranges_before_it_adds() {
    let directory = tempfile::tempdir().unwrap();
    let mut signing = open(Disk::directory(directory.path()).unwrap()).unwrap().signing;
    let fill = RecordWrite { remove: vec![], put: (1..=5).map(|key| (vec![key], vec![0])).collect() };
    let change = RecordWrite { remove: vec![vec![2]..=vec![4], vec![9]..=vec![0]], put: vec![(vec![3], vec![7])] };
    signing.write(&[fill, change]).unwrap();
    assert_eq!(signing.read(), Ok(Record::from([(vec![1], vec![0]), (vec![3], vec![7]), (vec![5], vec![0])])));
}
