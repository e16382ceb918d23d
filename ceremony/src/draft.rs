//! A chain spec that still lacks its coin.

use parity_scale_codec::Encode;
use runoff_chain_spec::document::Field;
use runoff_chain_spec::{CEREMONY_KEY, ChainSpec, Consensus, FORMAT_VERSION, SpecError, Unkeyed};
use runoff_consensus::crypto::PublicKeys;
use runoff_primitives::{Hash, hex, sha256};
use serde::Serialize;
use serde_json::{Value, json};
use unicode_normalization::UnicodeNormalization;

use crate::{Card, Ceremony, CeremonyError, PublicFile};

/// A chain spec with the validators' cards in place of their keys. Anyone may write it; a dealing is consent to it.
#[derive(Clone, Debug)]
pub struct Draft {
    /// All but the keys.
    pub spec: ChainSpec<Unkeyed>,
    /// Random, so that a chain launched twice on the same terms has two genesis hashes.
    pub nonce: [u8; 32],
    /// In the validators' order.
    pub cards: Vec<Card>,
}

impl Draft {
    /// Reads a parsed file.
    pub fn from_document(mut document: Value) -> Result<Self, SpecError> {
        let root = Field::root(&document);
        root.object()?;
        root.get("formatVersion").version(FORMAT_VERSION)?;
        let section = root.get(CEREMONY_KEY);
        if section.optional().is_none() || root.get("kind").optional().is_some() {
            return Err(section.error("this file is not a draft, which `spec create` writes"));
        }
        section.only_keys(&["nonce", "cards"])?;
        let (nonce, cards) = (section.get("nonce").bytes()?, section.get("cards").list(Card::from_fields)?);
        document.as_object_mut().expect("it is an object").remove(CEREMONY_KEY);
        Ok(Self { spec: ChainSpec::without_keys(document, cards.len())?, nonce, cards })
    }

    /// The draft as a file holds it.
    pub fn to_json(&self) -> String {
        #[derive(Serialize)]
        struct File<'a> {
            #[serde(flatten)]
            spec: &'a ChainSpec<Unkeyed>,
            ceremony: Value,
        }
        let cards = Vec::from_iter(self.cards.iter().map(Card::fields));
        let file = File { spec: &self.spec, ceremony: json!({ "nonce": hex::encode(self.nonce), "cards": cards }) };
        runoff_chain_spec::document::write(&file)
    }

    /// The validators' signing keys, in order.
    pub fn signing_keys(&self) -> Vec<[u8; 32]> {
        self.cards.iter().map(Card::signing_key).collect()
    }

    /// The cards' addresses, then the draft's own boot nodes.
    pub fn boot_nodes(&self) -> Vec<String> {
        let addresses = self.cards.iter().filter_map(Card::address).map(str::to_owned);
        addresses.chain(self.spec.boot_nodes.iter().cloned()).collect()
    }

    /// The ceremony for this draft, whose `genesis` section gives `state_root`. Its id covers every value of the
    /// draft and the coin's keys follow from the id, so equal genesis hashes mean equal drafts.
    pub fn ceremony(&self, state_root: Hash) -> Result<Ceremony, CeremonyError> {
        let ChainSpec { name, id, chain_type, boot_nodes, properties, consensus: Unkeyed(params), genesis: _ } =
            &self.spec;
        self.cards.iter().try_for_each(|card| card.check(id).map(drop))?;
        let mut properties = json!(properties);
        properties.sort_all_objects();
        // Some systems take accented letters apart when they save a file.
        let [name, properties] = [name, &properties.to_string()].map(|text| String::from_iter(text.nfc()));
        let terms = (self.nonce, name, id, chain_type.name(), boot_nodes, properties, params, state_root);
        Ceremony::new(sha256(&[&terms.encode()]), self.cards.clone())
    }

    /// The chain spec, given the keys that the ceremony made.
    pub fn complete(mut self, keys: PublicKeys) -> ChainSpec {
        self.spec.boot_nodes = self.boot_nodes();
        self.spec.map_consensus(|Unkeyed(params)| Consensus { params, keys })
    }
}
