//! The life of a network, by the commands of docs/operators.md. Each operator has a folder, and only files that the
//! page says to send pass between them.

use std::fs;

use runoff_primitives::{Pair, Scheme};
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::harness::{Folder, Invocation, Ports, Process, Rpc, Turn, account, runoff, runoff_upgraded, wait_until};

const PAGE: &str = include_str!("../../docs/operators.md");

/// The page's one command that holds each of `marks`, without the program's name.
#[track_caller]
fn documented(marks: &[&str]) -> String {
    let page = PAGE.replace("\\\n", " ");
    let commands = page.lines().filter_map(|line| line.trim().strip_prefix("runoff "));
    let commands = commands.map(|command| Vec::from_iter(command.split_whitespace()).join(" "));
    let found = Vec::from_iter(commands.filter(|command| marks.iter().all(|mark| command.contains(mark))));
    assert_eq!(found.len(), 1, "{marks:?} picks {found:?}");
    found[0].clone()
}

struct Operator {
    name: &'static str,
    folder: Folder,
    peer_port: u16,
    rpc: Rpc,
    has_new_binary: bool,
    node: Option<Process>,
}

impl Operator {
    fn new(name: &'static str, ports: &Ports, index: usize) -> Self {
        let (peer_port, rpc) = (ports.peer(index), Rpc(ports.rpc(index)));
        Self { name, folder: Folder::new(), peer_port, rpc, has_new_binary: false, node: None }
    }

    /// One of north's commands, with this operator's name, an address on loopback, and a shell's `*`.
    fn types(&self, command: &str) -> Invocation {
        let word = |word: &str| match word.strip_prefix('*') {
            Some(ending) => {
                let names = fs::read_dir(self.folder.path()).unwrap().map(|file| file.unwrap().file_name());
                names.map(|name| name.into_string().unwrap()).filter(|name| name.ends_with(ending)).collect()
            }
            None if word.contains("/tcp/") => vec![format!("/ip4/127.0.0.1/tcp/{}", self.peer_port)],
            None => vec![word.replace("north", self.name)],
        };
        let words = command.split(' ').flat_map(word);
        if self.has_new_binary { runoff_upgraded(words) } else { runoff(words) }.in_folder(self.folder.path())
    }

    fn asks_node(&self, command: &str) -> Invocation {
        self.types(command).flag("--url", self.rpc.url())
    }

    fn send(&self, file: &str, to: &Self) {
        to.folder.write(file, fs::read(self.folder.path().join(file)).unwrap());
    }

    fn make_keys(&self) {
        self.folder.write("password", format!("only {} knows\n", self.name));
        let phrase = self.types(&documented(&["key generate"])).json()["secretPhrase"].take();
        let mut insert = self.types(&documented(&["key insert"])).spawn();
        insert.type_in(phrase.as_str().unwrap());
        insert.succeeds();
        self.types(&documented(&["ceremony card"])).succeeds();
    }

    fn start(&mut self, command: &str) {
        let run = self.types(command).flag("--rpc-port", self.rpc.0.to_string()).args(["--exit-with-stdin"]);
        self.node.insert(run.spawn()).wait_for_output("Serving JSON-RPC");
    }

    fn stop(&mut self) {
        let mut node = self.node.take().unwrap();
        node.signal(Signal::TERM);
        node.succeeds();
    }

    fn upgrade(&mut self, command: &str) {
        self.has_new_binary = true;
        self.start(command);
    }

    fn runtime_version(&self) -> u32 {
        self.rpc.signing_context().spec_version
    }
}

/// The first of `validators` has written `draft`. Gives the genesis hash that all of them derive.
fn hold_ceremony(validators: &[Operator], draft: &str, ending: &str) -> Value {
    for dealer in validators {
        validators[0].send(draft, dealer);
        dealer.types(&documented(&["ceremony deal", draft])).succeeds();
        validators.iter().for_each(|other| dealer.send(&format!("{}{ending}", dealer.name), other));
    }
    let finish = documented(&["ceremony finish", draft]);
    let hashes = Vec::from_iter(validators.iter().map(|each| each.types(&finish).json()["genesis_hash"].take()));
    assert!(hashes.iter().all(|hash| *hash == hashes[0]), "{hashes:?}");
    hashes[0].clone()
}

#[test]
fn four_strangers_launch_upgrade_and_relaunch_a_chain() {
    let (_turn, ports) = (Turn::wait(), Ports::reserve());
    let names = ["north", "east", "south", "west"].into_iter().enumerate();
    let mut validators = Vec::from_iter(names.map(|(index, name)| Operator::new(name, &ports, index)));
    let (mut fifth, centre) = (Operator::new("fifth", &ports, 4), Operator::new("centre", &ports, 5));

    // Keys, the draft and the ceremony.
    for validator in &validators {
        validator.make_keys();
        validator.send(&format!("{}.card.json", validator.name), &validators[0]);
    }
    let north = &validators[0];
    let treasury = north.types("key generate").json();
    let phrase = treasury["secretPhrase"].as_str().unwrap();
    let genesis = PAGE.split("```json").nth(1).unwrap().split("```").next().unwrap();
    north.folder.write("treasury.txt", phrase);
    north.folder.write("genesis.json", genesis.replace("TREASURY_ADDRESS", treasury["ss58Address"].as_str().unwrap()));
    north.types(&documented(&["spec create", "genesis.json"])).succeeds();
    // So that heights come quickly.
    north.folder.edit("draft.json", "draft.json", |draft| draft["consensus"]["maxIdleMs"] = json!(200));
    assert!(north.types(&documented(&["spec show"])).succeeds().contains(" west\n"));
    let genesis_hash = hold_ceremony(&validators, "draft.json", ".dealing.json");

    // The launch, and a transfer.
    let launch = documented(&["run --validator", "compass.json"]);
    validators.iter_mut().for_each(|validator| validator.start(&launch));
    assert_eq!(json!(validators[3].rpc.block_hash(0)), genesis_hash);
    let for_payee = |marks| documented(marks).replace("ADDRESS", &account("//Payee").to_string());
    let (transfer, balance) = (for_payee(&["transfer"]), for_payee(&["balance"]));
    let wait_for_balance = |operator: &Operator, amount: &str| {
        wait_until("the transfer to show", || operator.asks_node(&balance).json()["free"] == amount);
    };
    validators[0].asks_node(&transfer).succeeds();
    wait_for_balance(&validators[3], "1000000");

    // A fifth node joins, and never has the first block.
    wait_until("some history", || validators.iter().all(|validator| validator.rpc.height() >= 10));
    validators[1].send("compass.json", &fifth);
    let join = format!("{} --port {}", documented(&["--sync fast"]), fifth.peer_port);
    fifth.start(&join);
    wait_for_balance(&fifth, "1000000");
    let first_block = fifth.rpc.try_call("chain_getBlock", json!([validators[0].rpc.block_hash(1)]));
    assert!(!first_block.is_ok_and(|block| block.is_object()));

    // A rolling upgrade, for which west is late.
    for (operator, command) in validators[..3].iter_mut().map(|each| (each, &launch)).chain([(&mut fifth, &join)]) {
        operator.stop();
        operator.upgrade(command);
    }
    let (north, height) = (&validators[0], validators[3].rpc.height() + 20);
    let call = north.asks_node(&documented(&["schedule_upgrade"]).replace("HEIGHT", &height.to_string())).succeeds();
    north.asks_node(&documented(&["call Sudo"]).replace("CALL", call.trim())).succeeds();
    wait_until("the upgrade", || [north, &fifth].iter().all(|operator| operator.runtime_version() == 2));
    north.asks_node(&transfer).succeeds();
    let west = &mut validators[3];
    let mut halted = west.node.take().unwrap();
    assert!(!halted.wait().success() && halted.stderr().lines().last().unwrap().contains("version 2"));
    west.upgrade(&launch);
    wait_for_balance(west, "2000000");
    fifth.stop();

    // The last block. Each restart needs west's votes for the chain to go on.
    let unsent = validators[0].rpc.signed_transfer(&Pair::from_uri(Scheme::Sr25519, phrase).unwrap(), "//Payee", 7);
    let last = validators[0].rpc.height() + 10;
    validators.iter_mut().for_each(Operator::stop);
    validators.iter_mut().for_each(|validator| validator.start(&format!("{launch} --halt-at {last}")));
    let export = documented(&["spec export"]).replace("HEIGHT", &last.to_string());
    let exports = Vec::from_iter(validators.iter_mut().map(|validator| {
        validator.node.take().unwrap().succeeds();
        validator.types(&export).json()
    }));
    assert!(exports.iter().all(|export| *export == exports[0] && export["height"] == last), "{exports:?}");

    // The relaunch, with centre in place of west.
    validators[3] = Operator { has_new_binary: true, ..centre };
    validators[3].make_keys();
    validators[3].send("centre.card.json", &validators[0]);
    let north = &validators[0];
    north.folder.edit("genesis.json", "bonds.json", |genesis| *genesis = json!({ "offences": genesis["offences"] }));
    assert_eq!(north.types(&documented(&["spec create", "exported.json"])).json()["relaunched_from"], exports[0]);
    assert_ne!(hold_ceremony(&validators, "draft-2.json", ".dealing-2.json"), genesis_hash);

    // South stays away, so there is no quorum without the newcomer.
    let relaunch = documented(&["run --validator", "compass-2.json"]);
    [0, 1, 3].into_iter().for_each(|index| validators[index].start(&relaunch));
    let north = &validators[0];
    assert_eq!((north.rpc.balance("//Payee"), north.runtime_version()), (2_000_000, 2));
    let refusal = north.rpc.submit(unsent.encoded()).unwrap_err();
    assert!(refusal.to_string().contains("signature"), "{refusal}");
    north.asks_node(&transfer).succeeds();
    wait_for_balance(&validators[3], "3000000");
}
