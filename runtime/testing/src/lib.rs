//! One test context for every pallet: a chain in memory, with no mock.
//!
//! [`TestChain`] runs the runtime that a node would run. Each call is a signed transaction, which passes the pool's
//! check and goes into a block of its own. Each such block is built as by its leader and then checked as by another
//! validator, so a pallet that is not deterministic is likely to fail its own tests. There is no consensus, network
//! or disk, and misuse panics with the reason.
//!
//! ```
//! use runoff_balances::{Call, Error};
//! use runoff_testing::{BOB, TestChain, account};
//!
//! let mut chain = TestChain::new(runoff_testing::basics().build());
//! let grace = account("Grace");
//! chain.fund(grace, 1_000);
//! let overdraft = Call::TransferAllowDeath { dest: BOB.into(), value: 1_001 };
//! assert_eq!(chain.call(grace, overdraft), Err(Error::InsufficientBalance.into()));
//! assert_eq!(chain.balance(grace), 1_000);
//! ```

mod accounts;
mod measure;

use std::time::Duration;

pub use accounts::{ALICE, BOB, CHARLIE, account};
pub use measure::Measurement;
use parity_scale_codec::{Decode, DecodeAll, Encode};
use runoff_balances::Balances;
use runoff_primitives::{
    AccountId, Extrinsic, Hash, Header, Height, SigningContext, Slot, SlotClaim, Terms, Transaction, ValidatorIndex,
};
use runoff_runtime::{
    At, Balance, BlockError, Built, Chain, Context, Development, Events, Executed, GenesisError, Origin, Pallet,
    PalletRuntime, Refusal, Result, Runtime, RuntimeBuilder, RuntimeCall, Storable, ValidatorKey, Validity,
};
use runoff_state::{Changes, State};
use runoff_system::System;
use runoff_timestamp::Timestamp;
use serde_json::Value;

const SLOT_MS: u64 = 100;
const MAX_BLOCK_BYTES: u32 = 2 << 20;

/// System, Timestamp and Balances, at indices 0 to 2. There are no fees, so balances are easy to predict.
pub fn basics() -> RuntimeBuilder {
    RuntimeBuilder::new::<System>("test", 1).with::<Timestamp>(1).with::<Balances>(2)
}

/// A chain in memory. A clone is a fork.
#[derive(Clone)]
pub struct TestChain {
    runtime: PalletRuntime,
    chain: Chain,
    /// The same chain with its own memory of signatures, as another node has.
    checker: Chain,
    hashes: Vec<Hash>,
    header: Header,
    last: Executed,
}

impl TestChain {
    /// The [`basics`] and `P`.
    #[track_caller]
    pub fn with<P: Pallet>() -> Self {
        Self::new(basics().with::<P>(100).build())
    }

    /// Any runtime, from its development genesis.
    #[track_caller]
    pub fn new(runtime: PalletRuntime) -> Self {
        match Self::with_genesis(runtime, &[], &serde_json::json!({})) {
            Ok(chain) => chain,
            Err(error) => panic!("the development genesis is wrong: {error}"),
        }
    }

    /// Any runtime, from its development genesis with the pallets' sections in `sections` replaced.
    pub fn with_genesis(
        runtime: PalletRuntime,
        validators: &[ValidatorKey],
        sections: &Value,
    ) -> Result<Self, GenesisError> {
        let mut genesis = runtime.development_genesis(&Development::new(validators.to_vec()));
        for (name, section) in sections.as_object().expect("the sections are an object") {
            genesis[name] = section.clone();
        }
        let changes = runtime.genesis(&genesis, validators)?;
        Ok(Self::starting_from(runtime, validators, &State::empty(), changes))
    }

    /// A new chain that carries on from this one's state, with these `validators` and pallets' `sections`.
    pub fn relaunch(&self, validators: &[ValidatorKey], sections: &Value) -> Result<Self, GenesisError> {
        let chain = Chain::new(Hash::default(), validators.to_vec(), MAX_BLOCK_BYTES);
        let changes = self.runtime.relaunch(At { chain: &chain, ..self.at() }, sections)?;
        Ok(Self::starting_from(self.runtime.clone(), validators, self.at().state, changes))
    }

    fn starting_from(runtime: PalletRuntime, validators: &[ValidatorKey], base: &State, changes: Changes) -> Self {
        let state = in_memory(base.apply(&changes));
        let header = Header::genesis(state.root(), Hash::default());
        let [chain, checker] = [(); 2].map(|()| Chain::new(header.hash(), validators.to_vec(), MAX_BLOCK_BYTES));
        let last = Executed { state, changes, events: Events::default(), receipts: Vec::new() };
        Self { runtime, chain, checker, hashes: vec![header.hash()], header, last }
    }

    /// Sends `call` from `who` in a new block, and says how it ended.
    ///
    /// # Panics
    /// If the transaction is refused. Test that with [`Self::refusal`].
    #[track_caller]
    pub fn call(&mut self, who: AccountId, call: impl Storable) -> Result {
        match self.submit(&self.sign(who, call)) {
            Ok(outcome) => outcome,
            Err(refusal) => panic!("{refusal}"),
        }
    }

    /// Why `call` from `who` would be kept out of the pool, if it would.
    #[track_caller]
    pub fn refusal(&self, who: AccountId, call: impl Storable) -> Option<String> {
        self.validate(&self.sign(who, call)).err().map(|refusal| refusal.to_string())
    }

    /// Runs `call` as root in a new block.
    #[track_caller]
    pub fn call_as_root(&mut self, call: impl Storable) -> Result {
        let call = self.nest(call);
        self.run(|ctx| ctx.dispatch(Origin::Root, &call))
    }

    /// Runs any code in a new block, all or nothing.
    #[track_caller]
    pub fn run<T>(&mut self, work: impl FnOnce(&mut Context) -> Result<T>) -> Result<T> {
        let (outcome, built) = valid(self.runtime.rehearse(self.at(), self.claim_after(1), work));
        self.accept(built);
        outcome
    }

    /// Mints `amount` for `who`, in a new block.
    #[track_caller]
    pub fn fund(&mut self, who: AccountId, amount: Balance) {
        if let Err(failure) = self.run(|ctx| Balances::mint(ctx, &who, amount)) {
            panic!("cannot fund {who}: {failure}");
        }
    }

    /// Makes `blocks` empty blocks, 100 ms apart.
    #[track_caller]
    pub fn advance(&mut self, blocks: u64) {
        for _ in 0..blocks {
            self.make_block(1, &[]);
        }
    }

    /// Makes one empty block, `time` after the last.
    #[track_caller]
    pub fn wait(&mut self, time: Duration) {
        self.make_block((time.as_millis() as u64).div_ceil(SLOT_MS).max(1), &[]);
    }

    /// Reads the state after the last block.
    #[track_caller]
    pub fn read<T>(&self, reader: impl FnOnce(&Context) -> T) -> T {
        in_memory(self.runtime.inspect(self.at(), |ctx| reader(ctx)))
    }

    /// The free balance of `who`.
    pub fn balance(&self, who: AccountId) -> Balance {
        self.read(|ctx| Balances::free(ctx, &who))
    }

    /// The last block's events of one pallet.
    #[track_caller]
    pub fn events<E: Decode + 'static>(&self) -> Vec<E> {
        self.runtime.events_of(&self.last)
    }

    /// Runs one of the runtime's functions, as `state_call` does.
    #[track_caller]
    pub fn query<O: Decode>(&self, name: &str, input: impl Encode) -> O {
        match self.runtime.call(self.at(), name, &input.encode()) {
            Ok(output) => O::decode_all(&mut &output[..]).expect("the function returns another type"),
            Err(error) => panic!("{error}"),
        }
    }

    /// The last block's height.
    pub fn height(&self) -> u64 {
        self.header.number.0
    }

    /// Some pallet's `call`, as an argument for another call.
    #[track_caller]
    pub fn nest(&self, call: impl Storable) -> RuntimeCall {
        self.runtime.call_of(call)
    }
}

/// Transactions and blocks, for tests that need several in a block, or bad ones.
impl TestChain {
    /// `call`, signed by `who` with their next nonce.
    #[track_caller]
    pub fn sign(&self, who: AccountId, call: impl Storable) -> Extrinsic {
        self.sign_bytes(who, &self.nest(call).encode(), Terms::immortal(self.nonce(who)))
    }

    /// Any bytes as a call, signed by `who` on any terms.
    #[track_caller]
    pub fn sign_bytes(&self, who: AccountId, call: &[u8], terms: Terms) -> Extrinsic {
        let (version, Height(birth)) = (self.runtime.version(), terms.era.birth(self.header.number));
        let context = SigningContext {
            spec_version: version.spec_version,
            transaction_version: version.transaction_version,
            genesis_hash: self.hashes[0],
            birth_hash: self.hashes.get(birth as usize).copied().unwrap_or_default(),
        };
        Transaction::sign(&accounts::key_of(&who), call, terms, &context).to_extrinsic()
    }

    /// `call` with no signature.
    #[track_caller]
    pub fn unsigned(&self, call: impl Storable) -> Extrinsic {
        Transaction::unsigned(&self.nest(call).encode()).to_extrinsic()
    }

    /// The next nonce of `who`.
    pub fn nonce(&self, who: AccountId) -> u32 {
        in_memory(self.runtime.nonce(self.at(), &who))
    }

    /// What the pool would be told of `extrinsic`.
    pub fn validate(&self, extrinsic: &Extrinsic) -> Result<Validity, Refusal> {
        in_memory(self.runtime.validate(self.at(), std::slice::from_ref(extrinsic))).remove(0)
    }

    /// Passes `extrinsic` through the pool's check and into a new block.
    #[track_caller]
    pub fn submit(&mut self, extrinsic: &Extrinsic) -> Result<Result, Refusal> {
        self.validate(extrinsic)?;
        self.block(std::slice::from_ref(extrinsic)).remove(0)
    }

    /// Offers `candidates` to a leader, and says how each ended or why it was left out of the new block.
    #[track_caller]
    pub fn block(&mut self, candidates: &[Extrinsic]) -> Vec<Result<Result, Refusal>> {
        self.make_block(1, candidates)
    }

    /// The last block, as a node would give it to the runtime.
    pub fn at(&self) -> At<'_> {
        At { chain: &self.chain, header: &self.header, state: &self.last.state }
    }

    /// What the last block did.
    pub fn last_block(&self) -> &Executed {
        &self.last
    }

    /// The runtime.
    pub fn runtime(&self) -> &PalletRuntime {
        &self.runtime
    }

    /// What the leader of the slot `slots` after the last block's would claim.
    pub fn claim_after(&self, slots: u64) -> SlotClaim {
        let slot @ Slot(number) = self.header.slot().plus(slots);
        SlotClaim { slot, time_ms: number * SLOT_MS, author: ValidatorIndex(0) }
    }

    #[track_caller]
    fn make_block(&mut self, slots: u64, candidates: &[Extrinsic]) -> Vec<Result<Result, Refusal>> {
        let mut builder = valid(self.runtime.build_block(self.at(), self.claim_after(slots)));
        let pushed = Vec::from_iter(candidates.iter().map(|candidate| in_memory(builder.push(candidate))));
        let built = valid(builder.finish());
        let elsewhere = At { chain: &self.checker, ..self.at() };
        let checked = valid(self.runtime.check_block(elsewhere, &built.block.header, &built.block.body));
        let mut receipts = checked.receipts.into_iter();
        let verdicts = Vec::from_iter(candidates.iter().zip(pushed).map(|(candidate, pushed)| {
            pushed?;
            match built.left_out.iter().find(|(hash, _)| *hash == candidate.hash()) {
                Some((_, refusal)) => Err(refusal.clone()),
                None => Ok(receipts.next().expect("each transaction of a block has a receipt").outcome),
            }
        }));
        self.accept(built);
        verdicts
    }

    fn accept(&mut self, built: Built) {
        self.hashes.push(built.block.header.hash());
        (self.header, self.last) = (built.block.header, built.executed);
    }
}

/// A state in memory cannot fail to be read, so any fault is a panic in the test's own code.
#[track_caller]
fn in_memory<T>(result: Result<T, impl std::fmt::Display>) -> T {
    match result {
        Ok(value) => value,
        Err(fault) => panic!("{fault}"),
    }
}

#[track_caller]
fn valid<T>(block: Result<T, BlockError>) -> T {
    in_memory(block.map_err(|error| format!("the block is invalid: {error}")))
}
