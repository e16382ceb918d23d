//! A client of one node, which shares no code with the node's own wallet.

use std::io::{Read, Write};
use std::net::TcpStream;

use frame_metadata::{RuntimeMetadata, RuntimeMetadataPrefixed};
use parity_scale_codec::{Compact, Decode, Encode};
use runoff_primitives::{
    AccountId, Extrinsic, Hash, MultiAddress, Pair, Scheme, SigningContext, Terms, Transaction, blake2_128, hex,
    twox_128,
};
use scale_info::TypeDef;
use serde_json::{Value, json};

use super::process::Invocation;
use super::{PATIENCE, runoff, wait_until};

/// The node with this RPC port on loopback.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rpc(pub(crate) u16);

/// The sr25519 account of a secret URI such as `//Bob`.
pub(crate) fn account(uri: &str) -> AccountId {
    Pair::from_uri(Scheme::Sr25519, uri).unwrap().account()
}

impl Rpc {
    pub(crate) fn url(&self) -> String {
        format!("ws://127.0.0.1:{}", self.0)
    }

    pub(crate) fn is_listening(&self) -> bool {
        TcpStream::connect(("127.0.0.1", self.0)).is_ok()
    }

    /// The result or the error object of one call over HTTP.
    #[track_caller]
    pub(crate) fn try_call(&self, method: &str, params: Value) -> Result<Value, Value> {
        let body = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string();
        let head = format!("POST / HTTP/1.0\r\nHost: 127.0.0.1:{}\r\nContent-Type: application/json", self.0);
        let mut socket = TcpStream::connect(("127.0.0.1", self.0)).expect("a node on the port");
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes()).unwrap();
        let mut response = String::new();
        socket.read_to_string(&mut response).unwrap();
        let body = response.split_once("\r\n\r\n").and_then(|(_, body)| serde_json::from_str::<Value>(body).ok());
        let mut reply = body.unwrap_or_else(|| panic!("not JSON over HTTP: {response:?}"));
        reply.get_mut("result").map(Value::take).ok_or(reply["error"].take())
    }

    #[track_caller]
    pub(crate) fn call(&self, method: &str, params: Value) -> Value {
        self.try_call(method, params).unwrap_or_else(|error| panic!("{method} failed: {error}"))
    }

    fn bytes(&self, method: &str, params: Value) -> Option<Vec<u8>> {
        self.call(method, params).as_str().map(|digits| hex::decode(digits).unwrap())
    }

    /// The height of the last final block.
    pub(crate) fn height(&self) -> u64 {
        let header = self.call("chain_getHeader", json!([self.call("chain_getFinalizedHead", json!([]))]));
        u64::from_str_radix(&header["number"].as_str().unwrap()[2..], 16).unwrap()
    }

    pub(crate) fn block_hash(&self, height: u64) -> Hash {
        serde_json::from_value(self.call("chain_getBlockHash", json!([height]))).expect("a block at that height")
    }

    /// Every transaction of the chain, with its block's hash.
    pub(crate) fn transactions(&self) -> Vec<(Hash, Extrinsic)> {
        let of_block = |hash: Hash| {
            let listed = self.call("chain_getBlock", json!([hash]))["block"]["extrinsics"].take();
            let decode = move |digits: String| (hash, Extrinsic::from_encoded(&hex::decode(&digits).unwrap()).unwrap());
            serde_json::from_value::<Vec<String>>(listed).unwrap().into_iter().map(decode)
        };
        (1..=self.height()).map(|height| self.block_hash(height)).flat_map(of_block).collect()
    }

    pub(crate) fn wait_for_peers(&self, count: u64) {
        wait_until(&format!("{count} peers"), || self.call("system_health", json!([]))["peers"] == count);
    }

    /// The free balance of `uri`'s account, straight from storage.
    pub(crate) fn stored_balance(&self, uri: &str) -> u128 {
        let who = account(uri).0;
        let key = (twox_128(b"System"), twox_128(b"Account"), blake2_128(&who), who).encode();
        let stored = self.bytes("state_getStorage", json!([hex::encode(key)]));
        stored.map_or(0, |bytes| <([u32; 4], u128)>::decode(&mut &bytes[..]).unwrap().1)
    }

    pub(crate) fn next_nonce(&self, who: AccountId) -> u32 {
        serde_json::from_value(self.call("system_accountNextIndex", json!([who.to_ss58(42)]))).unwrap()
    }

    /// The free balance that `runoff balance` shows.
    pub(crate) fn balance(&self, address: &str) -> u128 {
        let shown = runoff(["balance", address, "--url", &self.url()]).json();
        shown["free"].as_str().expect("an amount as a string").parse().unwrap()
    }

    /// The `runoff transfer` command.
    pub(crate) fn transfer(&self, from: &str, to: &str, amount: u128) -> Invocation {
        runoff(["transfer", "--from", from, "--to", to, "--amount", &amount.to_string(), "--url", &self.url()])
    }

    /// What an immortal transaction on this chain signs besides its call.
    pub(crate) fn signing_context(&self) -> SigningContext {
        let (version, genesis_hash) = (self.call("state_getRuntimeVersion", json!([])), self.block_hash(0));
        let [spec_version, transaction_version] =
            ["specVersion", "transactionVersion"].map(|key| version[key].as_u64().unwrap() as u32);
        SigningContext { spec_version, transaction_version, genesis_hash, birth_hash: genesis_hash }
    }

    /// The call that pays `amount` to `uri`'s account.
    pub(crate) fn transfer_call(&self, uri: &str, amount: u128) -> Vec<u8> {
        let metadata = RuntimeMetadataPrefixed::decode(&mut &self.bytes("state_getMetadata", json!([])).unwrap()[..]);
        let RuntimeMetadata::V14(metadata) = metadata.unwrap().1 else { panic!("metadata V14") };
        let pallet = metadata.pallets.iter().find(|pallet| pallet.name == "Balances").unwrap();
        let calls = &metadata.types.resolve(pallet.calls.as_ref().unwrap().ty.id).unwrap().type_def;
        let TypeDef::Variant(calls) = calls else { panic!("an enum of calls") };
        let call = calls.variants.iter().find(|call| call.name == "transfer_keep_alive").unwrap();
        (pallet.index, call.index, MultiAddress::Id(account(uri)), Compact(amount)).encode()
    }

    /// A transfer with `from`'s next nonce, not yet submitted.
    pub(crate) fn signed_transfer(&self, from: &Pair, to: &str, amount: u128) -> Extrinsic {
        let terms = Terms::immortal(self.next_nonce(from.account()));
        Transaction::sign(from, &self.transfer_call(to, amount), terms, &self.signing_context()).to_extrinsic()
    }

    /// The hash that the node gives back, or its error.
    pub(crate) fn submit(&self, encoded: &[u8]) -> Result<Value, Value> {
        self.try_call("author_submitExtrinsic", json!([hex::encode(encoded)]))
    }
}
