//! A bad transaction gets one message that names the cause, and changes nothing.

use runoff_primitives::{Extrinsic, Hash, Pair, Scheme, SigningContext, Terms, Transaction};

use crate::harness::{Chain, Rpc, account, wait_until};

#[track_caller]
fn assert_refused(node: Rpc, encoded: &[u8], cause: &str) {
    let error = node.submit(encoded).expect_err("a refusal").to_string();
    assert!(error.contains(cause), "{error} lacks {cause:?}");
}

#[test]
fn forged_replayed_foreign_and_undecodable_transactions_change_nothing() {
    let chain = Chain::start(1, &[]);
    let (node, context) = (chain.rpc(0), chain.rpc(0).signing_context());
    let (call, before) = (node.transfer_call("//Bob", 1000), node.stored_balance("//Bob"));
    let mut accepted = Vec::new();

    for scheme in [Scheme::Sr25519, Scheme::Ed25519] {
        let [alice, eve] = ["//Alice", "//Eve"].map(|uri| Pair::from_uri(scheme, uri).unwrap());
        let good = Transaction::sign(&alice, &call, Terms::immortal(0), &context);

        let mut by_another = Transaction::sign(&eve, &call, Terms::immortal(0), &context);
        by_another.signed.as_mut().unwrap().signer = alice.account();
        assert_refused(node, by_another.to_extrinsic().encoded(), "bad signature");

        let raised = node.transfer_call("//Bob", 9000);
        assert_refused(node, Transaction { call: &raised, ..good }.to_extrinsic().encoded(), "bad signature");

        let elsewhere = SigningContext { genesis_hash: Hash([1; 32]), birth_hash: Hash([1; 32]), ..context };
        let foreign = Transaction::sign(&alice, &call, Terms::immortal(0), &elsewhere);
        assert_refused(node, foreign.to_extrinsic().encoded(), "another chain");

        let good = good.to_extrinsic();
        assert_refused(node, &good.encoded()[..50], "decode");
        assert_refused(node, Extrinsic::from_content(&[0xff; 40]).encoded(), "decode");

        node.submit(good.encoded()).unwrap();
        accepted.push(good.clone());
        wait_until("the good transfer", || node.transactions().len() == accepted.len());
        wait_until("the pool to let go of it", || {
            !node.submit(good.encoded()).unwrap_err().to_string().contains("1013")
        });
        assert_refused(node, good.encoded(), "already used");
    }
    assert_refused(node, Transaction::unsigned(&call).to_extrinsic().encoded(), "unsigned");

    // Anything that had slipped into the pool would be in a block by the time this one is.
    node.transfer("//Dave", "//Bob", 1).succeeds();
    let on_chain = Vec::from_iter(node.transactions().into_iter().map(|(_, transfer)| transfer));
    assert_eq!(on_chain[..on_chain.len() - 1], accepted);
    assert_eq!(node.stored_balance("//Bob"), before + 2001);
}

#[test]
fn an_overdraft_moves_no_money_and_transfer_says_why() {
    let chain = Chain::start(1, &[]);
    let node = chain.rpc(0);
    let [alice, bob] = ["//Alice", "//Bob"].map(|name| node.balance(name));

    for amount in [alice + 1, u128::MAX] {
        node.transfer("//Alice", "//Bob", amount).fails_with(&["InsufficientBalance"]);
    }
    assert_eq!(["//Alice", "//Bob"].map(|name| node.balance(name)), [alice, bob]);

    node.transfer("//Nobody", "//Bob", 1).fails_with(&["too low to pay the fee"]);
    assert_eq!((node.balance("//Bob"), node.next_nonce(account("//Nobody"))), (bob, 0));
}
