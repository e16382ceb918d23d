//! Typed storage: its keys, and its order.

use runoff_primitives::hex;
use runoff_testing::ALICE;

use crate::chain;
use crate::probe::{GRID, NOTES, QUEUE};

#[test]
fn an_accounts_key_is_substrates() {
    let expected = [
        "0x26aa394eea5630e07c48ae0c9558cef7b99d880ec681799c0cf30e8886371da9de1e86a9a8c739864cf3cc5ec2bea59f",
        "d43593c715fdd31c61141abd04a99fd6822c8558854ccde39a5684e7a56da27d",
    ];
    assert_eq!(hex::encode(runoff_system::ACCOUNT.storage_key(&ALICE)), expected.concat());
}

#[test]
fn iteration_follows_the_keys_and_sees_this_blocks_writes() {
    let mut chain = chain();
    chain
        .run(|ctx| {
            [256, 1, 70_000].iter().for_each(|key| QUEUE.set(ctx, key, &0));
            (0..20).for_each(|key| NOTES.set(ctx, &key, &key));
            [(1, 300), (2, 5), (1, 7)].iter().for_each(|(row, column)| GRID.set(ctx, row, column, &0));
            Ok(())
        })
        .unwrap();
    chain
        .run(|ctx| {
            QUEUE.remove(ctx, &1);
            QUEUE.set(ctx, &255, &1);
            QUEUE.set(ctx, &70_000, &2);
            assert_eq!(Vec::from_iter(QUEUE.iter(ctx)), [(255, 1), (256, 0), (70_000, 2)]);
            assert_eq!(Vec::from_iter(QUEUE.iter_from(ctx, &256)), [(256, 0), (70_000, 2)]);

            assert_eq!(Vec::from_iter(GRID.iter_prefix(ctx, &1)), [(7, 0), (300, 0)]);
            GRID.remove(ctx, &1, &7);
            assert!(!GRID.contains(ctx, &1, &7) && GRID.iter(ctx).any(|entry| entry == ((2, 5), 0)));

            let keys = Vec::from_iter(NOTES.iter(ctx).map(|(key, _)| NOTES.storage_key(&key)));
            assert!(keys.len() == 20 && keys.is_sorted());
            Ok(())
        })
        .unwrap();
}
