//! Honest validators hold a dishonest one to the pallets' rules.

#[path = "../../node/src/standard.rs"]
pub(crate) mod standard;

use std::slice;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use parity_scale_codec::Decode;
use runoff_balances::{Balances, EXISTENTIAL_DEPOSIT};
use runoff_chain_spec::ChainSpec;
use runoff_consensus::crypto::Signer;
use runoff_consensus::wire::{Ballot, Basis, Delivery, Message, Opening, SentVote, links_digest};
use runoff_network::{Channel, Config, Events, Limits, Network, NodeKey};
use runoff_offences::{Kind, Offences};
use runoff_primitives::{
    AccountId, Block, Body, Digest, DigestItem, Extrinsic, Hash, Header, Height, Pair, Round, Scheme, hex,
};
use runoff_runtime::{At, Context, PalletRuntime, Runtime};
use runoff_state::State;
use serde_json::{Value, json};

use crate::harness::{Chain, Rpc, read_json, wait_for, wait_until};

/// The fourth validator: it executes the honest nodes' blocks for itself, and builds on them by rules of its choice.
struct Traitor {
    network: Network,
    events: Events,
    signer: Arc<dyn Signer>,
    consensus: Arc<runoff_consensus::Chain>,
    spec: ChainSpec,
    chain: runoff_runtime::Chain,
    runtime: PalletRuntime,
    head: (Header, State),
}

impl Traitor {
    fn join(runtime: PalletRuntime) -> (Chain, Self) {
        let mut honest = Chain::create(4, &[]);
        honest.start_nodes(0..3);
        honest.rpc(0).transfer("//Alice", "//Bob", 1).succeeds();
        let spec = ChainSpec::load(&honest.spec()).unwrap();
        let signer = spec.consensus.keys.signer(&honest.secrets(3)).unwrap();
        let (network, events) = Network::start(Config {
            key: NodeKey::from_seed([9; 32]),
            genesis_hash: honest.rpc(0).block_hash(0),
            listen: ([127, 0, 0, 1], 0).into(),
            boot_nodes: spec.boot_nodes[..3].iter().map(|node| node.parse().unwrap()).collect(),
            joining: Default::default(),
            limits: Limits::default(),
        })
        .unwrap();
        let (params, keys) = (spec.consensus.params.clone(), &spec.consensus.keys);
        let validators = Vec::from_iter(keys.validators().iter().map(|keys| keys.signing_key));
        let genesis = runtime.genesis(&read_json(&honest.spec())["genesis"], &validators).unwrap();
        let head = (block_at(honest.rpc(0), 0).header, State::empty().apply(&genesis).unwrap());
        let chain = runoff_runtime::Chain::new(head.0.hash(), validators, params.max_block_bytes);
        let consensus = runoff_consensus::Chain::new(head.0.clone(), params, keys.committee(), Arc::new(keys.clone()));
        (honest, Self { network, events, signer, consensus, spec, chain, runtime, head })
    }

    fn at(&self) -> At<'_> {
        At { chain: &self.chain, header: &self.head.0, state: &self.head.1 }
    }

    fn catch_up(&mut self, node: Rpc) {
        for height in self.head.0.number.0 + 1..=node.height() {
            let Block { header, body } = block_at(node, height);
            let state = self.runtime.check_block(self.at(), &header, &body).unwrap().state;
            self.head = (header, state);
        }
    }

    /// Reads the state that `node` has reached.
    fn read<T>(&mut self, node: Rpc, reader: impl FnOnce(&Context) -> T) -> T {
        self.catch_up(node);
        self.runtime.inspect(self.at(), |ctx| reader(ctx)).unwrap()
    }

    /// Sends one block for each of `bodies`, all for its next slot and each correct by its own rules.
    fn propose(&mut self, node: Rpc, bodies: &[&[Extrinsic]]) {
        self.catch_up(node);
        let (params, author) = (self.spec.consensus.params.clone(), self.signer.index());
        let now = || params.slot_at(SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64);
        let slot =
            (1..).map(|ahead| now().plus(ahead)).find(|slot| self.consensus.leader_rank(*slot, author).is_some());
        for transactions in bodies {
            let mut builder = self.runtime.build_block(self.at(), params.claim(slot.unwrap(), author)).unwrap();
            if transactions.iter().all(|transaction| builder.push(transaction).unwrap().is_ok()) {
                let Block { header, body } = builder.finish().unwrap().block;
                let header = self.consensus.seal(header, &*self.signer);
                self.send(Channel::Blocks, &Message::Block(Block { header, body }));
            }
        }
        // Trying again within the slot would be an offence of its own.
        wait_until("the slot to start", || now() >= slot.unwrap());
    }

    fn send(&mut self, channel: Channel, message: &Message) {
        while self.events.try_recv().is_ok() {}
        for node in self.network.peers() {
            self.network.send(node, channel, message.to_bytes());
        }
    }

    /// Commits an offence until the chain records it, and checks that exactly its own bond was burnt.
    fn assert_slashed_for(mut self, honest: &Chain, kind: Kind, mut offend: impl FnMut(&mut Self)) {
        let (node, index) = (honest.rpc(1), self.signer.index());
        let accounts = Vec::from_iter(self.chain.validators().iter().copied().map(AccountId));
        let bonds = |ctx: &Context| Vec::from_iter(accounts.iter().map(|who| Balances::reserved(ctx, who)));
        let (mut expected, issuance) = self.read(node, |ctx| (bonds(ctx), Balances::total_issuance(ctx)));
        let report = wait_for("the offence to be recorded", || {
            offend(&mut self);
            self.read(node, |ctx| Offences::report(ctx, index))
        });
        let bond = std::mem::take(&mut expected[index.get()]);
        assert!(bond > 0 && self.read(node, Balances::total_issuance) <= issuance - bond);
        assert_eq!((report.kind, report.slashed, self.read(node, bonds)), (kind, bond, expected));
        assert_goes_on(honest);
    }
}

fn block_at(node: Rpc, height: u64) -> Block {
    let block = node.call("chain_getBlock", json!([node.block_hash(height)]))["block"].take();
    fn decoded<T: Decode>(json: &Value) -> T {
        T::decode(&mut &hex::decode(json.as_str().unwrap()).unwrap()[..]).unwrap()
    }
    let (header, list) = (&block["header"], |json: &Value| json.as_array().unwrap().clone());
    let header = Header {
        parent_hash: decoded(&header["parentHash"]),
        number: Height(height),
        state_root: decoded(&header["stateRoot"]),
        extrinsics_root: decoded(&header["extrinsicsRoot"]),
        digest: Digest { logs: list(&header["digest"]["logs"]).iter().map(decoded::<DigestItem>).collect() },
    };
    Block { header, body: Body::from(Vec::from_iter(list(&block["extrinsics"]).iter().map(decoded))) }
}

fn assert_goes_on(honest: &Chain) {
    honest.rpc(0).transfer("//Alice", "//Bob", 1).succeeds();
    honest.assert_agreement();
}

fn pair(uri: &str) -> Pair {
    Pair::from_uri(Scheme::Sr25519, uri).unwrap()
}

#[test]
fn the_majority_refuses_a_leaders_block_that_breaks_a_pallets_rule() {
    // A fee must leave the existential deposit in the account. This leader's rules ask for none.
    let (mut honest, mut leader) = Traitor::join(standard::pallets(1).set(&EXISTENTIAL_DEPOSIT, 0).build());
    let node = honest.rpc(0);
    let [allowed, forbidden] = ["//Eve", "//Grace"].map(|from| node.signed_transfer(&pair(from), "//Bob", 1));
    let fee = leader.runtime.validate(leader.at(), slice::from_ref(&allowed)).unwrap()[0].as_ref().unwrap().fee;
    node.transfer("//Alice", "//Grace", fee + 1).succeeds();
    let on_chain = |transaction: &Extrinsic| node.transactions().iter().any(|(_, other)| other == transaction);

    // No pool has seen this transfer, so its acceptance shows that the leader's blocks are otherwise good.
    wait_until("a block of the leader's to be accepted", || {
        leader.propose(node, &[slice::from_ref(&allowed)]);
        on_chain(&allowed)
    });
    wait_until("all three to refuse the bad block", || {
        leader.propose(node, &[slice::from_ref(&forbidden)]);
        (0..3).all(|index| honest.node(index).process.stderr().contains("TransactionPayment.CannotPayFee"))
    });
    assert_goes_on(&honest);
    assert!(!on_chain(&forbidden));
    assert_eq!(node.stored_balance("//Grace"), fee + 1);
}

#[test]
fn a_leader_that_signs_two_blocks_for_one_slot_is_slashed() {
    let (honest, traitor) = Traitor::join(standard::runtime());
    let node = honest.rpc(0);
    traitor.assert_slashed_for(&honest, Kind::DoubleBlock, |traitor| {
        traitor.propose(node, &[&[], &[node.signed_transfer(&pair("//Eve"), "//Ferdie", 1)]]);
    });
}

#[test]
fn a_validator_that_votes_twice_in_one_round_is_slashed() {
    let (honest, traitor) = Traitor::join(standard::runtime());
    traitor.assert_slashed_for(&honest, Kind::DoubleVote, |traitor| {
        let (genesis, signer) = (traitor.chain.genesis_hash(), &*traitor.signer);
        let vote = |block: Hash| {
            let (voters, digest) = (Default::default(), links_digest(&[]));
            let basis =
                Basis::Opening(Opening { voters, digest, certifies: Some(genesis), stalled: false, coin: None });
            let ballot = Ballot { voter: signer.index(), round: Round(1), block, basis };
            SentVote { vote: ballot.sign(genesis, signer), filter: None }
        };
        let votes = vec![vote(genesis), vote(honest.rpc(0).block_hash(1))];
        traitor.send(Channel::Votes, &Message::Votes { delivery: Delivery::Fresh, votes });
    });
}
