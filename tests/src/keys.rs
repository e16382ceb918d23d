//! `key`, and a node's use of its keystore.

use std::fs;

use runoff_primitives::DEV_PHRASE;

use crate::harness::{Chain, Folder, files_in};

#[test]
fn inspect_prints_what_substrates_tools_print() {
    let folder = Folder::new();
    let alice = folder.runoff("key inspect //Alice --output-type json").spawn().json();
    assert_eq!(alice["secretSeed"], "0xe5be9a5092b81bca64be81d212e7f2f9eba183bb7a90954f7b76361f6edb5c0a");
    assert_eq!(alice["publicKey"], "0xd43593c715fdd31c61141abd04a99fd6822c8558854ccde39a5684e7a56da27d");

    folder.write("secret", format!("\u{feff}{DEV_PHRASE}//Alice\r\n"));
    let ecdsa_key = "0x020a1091341fe5664bfa1782d5e04779689068c916b04cb365ec3153755684d9a1";
    for (arguments, address) in [
        ("secret", "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY"),
        ("//Alice --scheme Ed25519", "5FA9nQDVg267DEd8m1ZypXLBnvN7SFxYwV7ndqSYGiN9TTpu"),
        ("//Alice --password secret", "5CG3XDcCtcNkdzTHbNqL1nwesNYqTWHbsq1PzuAkAcQf2BDU"),
        (&format!("--public {ecdsa_key} --scheme ecdsa"), "5C7C2Z5sWbytvHpuLTvzKunnnRwQxft1jiqrLD5rhucQ5S9X"),
        (
            "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY -n polkadot",
            "15oF4uVJwmo4TdGW7VfQxNLavjCXviqxT9S1MgbjMNHr6Sp5",
        ),
    ] {
        assert_eq!(folder.runoff(&format!("key inspect {arguments}")).json()["ss58Address"], address, "{arguments}");
    }
    folder.write("decomposed", "//Zoe\u{308}");
    folder.runoff("key inspect decomposed").fails_with(&["accents saved apart"]);
    folder.runoff("key inspect /no/secret").fails_with(&["no file has that name"]);
    folder.runoff("key inspect").args([DEV_PHRASE.replace("obey", "obay")]).fails_with(&["word 3"]);
}

#[test]
fn a_generated_phrase_gives_the_same_key_in_a_keystore() {
    let folder = Folder::new();
    let generate = || folder.runoff("key generate --scheme ed25519 --words 24").json();
    let (first, second) = (generate(), generate());
    let phrase = first["secretPhrase"].as_str().unwrap();
    assert_eq!(phrase.split(' ').count(), 24);
    let insert = || folder.runoff("key insert --base-path node");
    assert_eq!(insert().flag("--suri", phrase).json()["publicKey"], first["publicKey"]);

    let before = files_in(folder.path());
    insert().flag("--suri", first["secretSeed"].as_str().unwrap()).succeeds();
    insert().flag("--suri", second["secretPhrase"].as_str().unwrap()).fails_with(&["holds another key"]);
    insert().flag("--suri", phrase).flag("--chain", "dev").fails_with(&["no validator in dev"]);
    assert_eq!(files_in(folder.path()), before);
}

#[test]
fn a_node_runs_under_a_generated_node_key() {
    let (folder, chain) = (Folder::new(), Chain::create(1, &[]));
    let mut generated = folder.runoff("key generate-node-key --file node.key").spawn();
    assert_eq!(generated.succeeds(), "");
    assert_eq!(folder.runoff("key inspect-node-key --file node.key").succeeds(), generated.stderr());
    folder.runoff("key generate-node-key --file node.key").fails_with(&["node.key", "exists"]);

    let run = chain.run(1).args(chain.ports.flags(1)).flag("--node-key-file", folder.path().join("node.key"));
    run.spawn().wait_for_output(generated.stderr().trim());
}

#[test]
fn an_encrypted_keystore_validates_only_with_its_password() {
    let (folder, chain) = (Folder::new(), Chain::create(1, &[]));
    folder.write("password", "correct horse\r\n");
    folder.write("empty", "\n");
    let change = |flags| folder.runoff(flags).flag("--base-path", chain.base_path(0));
    change("key change-password --new-password-filename empty").fails_with(&["empty: it is empty"]);
    assert!(change("key change-password --new-password-filename password").succeeds().contains("3 keys"));

    let before = files_in(chain.folder.path());
    let run = || chain.run(0).args(chain.ports.flags(0));
    run().fails_with(&["validator.json", "is encrypted", "--password-filename"]);
    run().flag("--password", "wrong horse").fails_with(&["validator.json", "the password is wrong"]);
    change("key change-password --password wrong --remove-password").fails_with(&["the password is wrong"]);
    assert_eq!(files_in(chain.folder.path()), before);

    let mut node = run().flag("--password", "correct horse").spawn();
    node.wait_for_output("Serving JSON-RPC");
    chain.rpc(0).transfer("//Alice", "//Bob", 1).succeeds();
    let stored = fs::read_to_string(chain.base_path(0).join("keystore/validator.json")).unwrap();
    assert!(stored.contains("ciphertext"));
}

#[test]
fn bash_completes_the_commands() {
    let folder = Folder::new();
    folder.write("script", folder.runoff("completions bash").succeeds());
    let session = r#"source ./script; set -- $(complete -p); function=${@: -2:1}; name=${@: -1}
        COMP_WORDS=("$name" key cer); COMP_CWORD=2; "$function" "$name" cer key; echo "${COMPREPLY[@]}""#;
    let output = std::process::Command::new("bash").args(["-c", session]).current_dir(folder.path()).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "ceremony\n", "{output:?}");
}
