//! A ceremony that goes wrong: each fault gives one message that names the file or its author, and keeps nothing.

use parity_scale_codec::Encode;
use runoff_primitives::{Pair, Scheme, hex, sha256};
use serde_json::{Value, json};

use crate::harness::{Folder, files_in};

const NAMES: [&str; 4] = ["a", "b", "c", "d"];

/// Each validator has a base path of its name, and has dealt.
fn ready_to_finish() -> Folder {
    let folder = Folder::new();
    let each = |line: &str| NAMES.map(|name| folder.runoff(&line.replace('?', name)).succeeds());
    each("key insert -d ? --suri //?");
    each("key ceremony card -d ? --name ? --chain-id test -o ?.card");
    folder.write("genesis.json", "{}");
    folder.runoff("spec create --genesis genesis.json -o draft a.card b.card c.card d.card").succeeds();
    each("key ceremony deal -d ? --draft draft -o ?.dealing");
    folder
}

/// Signs a changed dealing as a cheating `d` would, by the layout that the docs give.
fn sign_as_d(dealing: &mut Value) {
    let bytes = |value: &Value| hex::decode(value.as_str().unwrap()).unwrap();
    let list = |value: &Value| {
        let items = value.as_array().unwrap();
        [vec![(); items.len()].encode(), items.iter().flat_map(bytes).collect()].concat()
    };
    let mut body = [(1u32, "dealing").encode(), bytes(&dealing["ceremony"]), "d".encode()].concat();
    body.extend(list(&dealing["commitments"]));
    body.extend(["secretProof", "ephemeralKey", "ephemeralProof"].iter().flat_map(|key| bytes(&dealing[key])));
    body.extend(list(&dealing["shares"]));
    let message = [&b"runoff ceremony"[..], &sha256(&[&body]).0].concat();
    let signature = Pair::from_uri(Scheme::Ed25519, "//d").unwrap().sign(&message).encode();
    dealing["signature"] = hex::encode(&signature[1..]).into();
}

#[test]
fn a_wrong_file_is_named_and_changes_nothing() {
    let folder = ready_to_finish();
    folder.edit("draft", "richer", |draft| draft["genesis"]["system"] = json!({ "blockBytes": 20_000 }));
    folder.runoff("key ceremony deal -d d --draft richer -o elsewhere").succeeds();
    folder.edit("d.dealing", "altered", |dealing| dealing["shares"][0] = dealing["shares"][1].clone());
    folder.edit("d.dealing", "unproved", |dealing| {
        dealing["commitments"][0] = folder.json("a.dealing")["commitments"][0].take();
        sign_as_d(dealing);
    });
    folder.write("cut", &folder.json("d.dealing").to_string()[..500]);
    folder.edit("d.card", "renamed.card", |card| card["name"] = json!("e"));
    folder.runoff("key insert -d alice --suri //Alice").succeeds();
    folder.runoff("key ceremony card -d alice --name alice --chain-id test -o alice.card").succeeds();

    let before = files_in(folder.path());
    let finish = "key ceremony finish -d a --draft draft -o spec a.dealing b.dealing c.dealing";
    let create = "spec create --genesis genesis.json -o new a.card";
    for (command, rest, cause) in [
        (finish, "", "there is no dealing from d"),
        (finish, "elsewhere", "elsewhere is refused: d made the dealing for another draft"),
        (finish, "altered", "altered is refused: the dealing is not as d signed it"),
        (finish, "altered unproved", "unproved is refused: d is at fault"),
        (finish, "cut", "cut short"),
        (finish, "d.card", "d.card: kind: it must be \"dealing\""),
        (create, "a.card", "a and a have the same signing key"),
        (create, "renamed.card", "the card is not as e signed it"),
        (create, "alice.card", "ceremony.cards[1].signingKey: it is a development key"),
        ("key ceremony deal", "-d alice --draft draft -o new", "no card in the draft has the signing key"),
        ("key ceremony deal", "-d nobody --draft draft -o new", "`key insert` makes it"),
        ("key ceremony deal", "-d a --draft a.dealing -o new", "not a draft"),
        ("key ceremony deal", "-d a --draft draft -o a/keystore/validator.json", "exists"),
        ("key ceremony card", "-d a --name a --chain-id test --public-addr host:1 -o new", "bad --public-addr"),
        ("run", "--chain draft -d a --port 0 --rpc-port 0", "`key ceremony finish` writes"),
    ] {
        folder.runoff(&format!("{command} {rest}")).fails_with(&[cause]);
    }
    assert_eq!(files_in(folder.path()), before);
}

#[test]
fn a_bad_share_is_shown_to_others_and_a_good_dealing_mends_it() {
    let folder = ready_to_finish();
    folder.edit("d.dealing", "crooked", |dealing| {
        dealing["shares"][1] = dealing["shares"][0].clone();
        sign_as_d(dealing);
    });
    let finish =
        |flags| folder.runoff(&format!("key ceremony finish --draft draft a.dealing b.dealing c.dealing {flags}"));
    let keystore = files_in(&folder.path().join("b"));
    finish("crooked -d b -o spec").fails_with(&["d is at fault", "complaint-against-d.json"]);
    assert!(files_in(&folder.path().join("b")) == keystore && !folder.path().join("spec").exists());
    let verdict = folder.runoff("key ceremony judge --draft draft complaint-against-d.json").json();
    assert_eq!(verdict, json!({ "at_fault": "d", "upheld": true }));
    finish("crooked d.dealing --observer -o spec").fails_with(&["d is at fault", "two different dealings"]);

    let hash = finish("d.dealing -d b -o spec").json()["genesis_hash"].take();
    assert_eq!(finish("d.dealing --observer -o spec").json()["genesis_hash"], hash);

    // The phrase and the public files bring back a lost keystore.
    folder.runoff("key insert -d restored --suri //b --chain spec").succeeds();
    finish("d.dealing -d restored -o spec").succeeds();
    let contents = |name| Vec::from_iter(files_in(&folder.path().join(name)).into_values());
    assert_eq!(contents("restored"), contents("b"));
}
