//! Seeds and checks for fuzzing the files of a ceremony. Each file is signed anew, as a hostile validator would.

use std::sync::LazyLock;

use runoff_chain_spec::{ChainSpec, ChainType, Unkeyed, document};
use runoff_consensus::Params;
use runoff_primitives::Hash;
use serde_json::json;

use crate::{Card, Ceremony, Complaint, Dealing, Draft, Identity, PublicFile};

const CHAIN: &str = "fuzz";
const HOSTILE: u8 = 0;

static CEREMONY: LazyLock<Ceremony> = LazyLock::new(|| {
    let card = |index| identity(index).card(CHAIN, &format!("v{index}"), Some("/dns/localhost/tcp/1".into())).unwrap();
    Ceremony::new(Hash::default(), (0..4).map(card).collect()).unwrap()
});

/// The only dealing of another validator that the hostile one holds.
static HONEST: LazyLock<Dealing> = LazyLock::new(|| CEREMONY.deal(&identity(1)).unwrap());

fn identity(index: u8) -> Identity {
    Identity::new(&[index; 32])
}

/// One file of each kind.
pub fn seeds() -> Vec<Vec<u8>> {
    let spec = ChainSpec {
        name: "Fuzz".into(),
        id: CHAIN.into(),
        chain_type: ChainType::Local,
        boot_nodes: Vec::new(),
        properties: [("tokenSymbol".to_owned(), json!("UNIT"))].into_iter().collect(),
        consensus: Unkeyed(Params::default()),
        genesis: json!({}),
    };
    let draft = Draft { spec, nonce: [1; 32], cards: CEREMONY.cards[..1].to_vec() };
    let (hostile, honest) = (identity(HOSTILE), CEREMONY.check(HONEST.clone()).unwrap());
    let (dealing, complaint) = (CEREMONY.deal(&hostile).unwrap(), CEREMONY.complain(&hostile, &honest).unwrap());
    [CEREMONY.cards[0].to_json(), dealing.to_json(), complaint.to_json(), draft.to_json()].map(Vec::from).into()
}

fn read<F: PublicFile + PartialEq + std::fmt::Debug>(bytes: &[u8]) -> Option<F> {
    F::from_bytes(bytes).ok().inspect(|file| assert_eq!(&F::from_bytes(file.to_json().as_bytes()).unwrap(), file))
}

/// Whether `bytes` are accepted. A file reads back, and no complaint convicts an honest dealer.
pub fn run(bytes: &[u8]) -> bool {
    let Ok(document) = document::parse(bytes) else { return false };
    if let Some(Card(card)) = read(bytes) {
        Card(identity(HOSTILE).sign(Card::KIND, card.body)).check(CHAIN).is_ok()
    } else if let Some(Dealing(dealing)) = read(bytes) {
        CEREMONY.tally().add(Dealing(identity(HOSTILE).sign(Dealing::KIND, dealing.body))).is_ok()
    } else if let Some(Complaint(complaint)) = read(bytes) {
        let verdict = CEREMONY.judge(&Complaint(identity(HOSTILE).sign(Complaint::KIND, complaint.body)));
        verdict.inspect(|verdict| assert_ne!(verdict.culprit, HONEST.dealer())).is_ok()
    } else if let Ok(draft) = Draft::from_document(document) {
        let again = Draft::from_document(document::parse(draft.to_json().as_bytes()).unwrap()).unwrap();
        let id = |draft: &Draft| draft.ceremony(Hash::default()).ok().map(|ceremony| ceremony.id());
        id(&draft).inspect(|first| assert_eq!(Some(*first), id(&again))).is_some()
    } else {
        false
    }
}

#[test]
fn seeds_are_accepted_whole_and_not_halved() {
    assert!(seeds().iter().all(|seed| run(seed) && !run(&seed[..seed.len() / 2])));
}
