use bls12_381::Scalar;
use runoff_chain_spec::{ChainSpec, ChainType, Unkeyed, document};
use runoff_consensus::Params;
use runoff_consensus::crypto::{PublicKeys, SecretKeys, ValidatorKeys, Verifier};
use runoff_primitives::{Hash, ValidatorIndex};
use serde_json::json;

use crate::algebra::{Point, compress, decompress, evaluate, public};
use crate::dealing::DealingBody;
use crate::*;

fn identity(index: u8) -> Identity {
    Identity::new(&[index; 32])
}

fn cards(size: u8) -> Vec<Card> {
    (0..size).map(|index| identity(index).card("test", &format!("v{index}"), None).unwrap()).collect()
}

fn ceremony(size: u8) -> Ceremony {
    Ceremony::new(Hash::default(), cards(size)).unwrap()
}

fn honest(ceremony: &Ceremony, dealer: u8) -> Dealing {
    ceremony.deal(&identity(dealer)).unwrap()
}

/// What validator 3 signs if it cheats by `change`.
fn crooked(ceremony: &Ceremony, change: impl FnOnce(&mut DealingBody)) -> Dealing {
    let mut body = honest(ceremony, 3).0.body;
    change(&mut body);
    Dealing(identity(3).sign(Dealing::KIND, body))
}

fn by_post<F: PublicFile>(file: &F) -> F {
    F::from_bytes(file.to_json().as_bytes()).unwrap()
}

fn tally_of(ceremony: &Ceremony, dealings: impl IntoIterator<Item = Dealing>) -> Tally<'_> {
    let mut tally = ceremony.tally();
    dealings.into_iter().for_each(|dealing| tally.add(by_post(&dealing)).unwrap());
    tally
}

#[track_caller]
fn assert_says<T>(result: Result<T, impl ToString>, expected: &str) {
    let message = result.err().expect("a refusal").to_string();
    assert!(message.contains(expected), "{message:?} lacks {expected:?}");
}

#[test]
fn one_more_than_may_lie_can_flip_the_coin_and_no_fewer() {
    for size in [1, 4, 7] {
        let ceremony = ceremony(size);
        let tally = tally_of(&ceremony, (0..size).map(|dealer| honest(&ceremony, dealer)));
        let keys = tally.public_keys().unwrap();
        let shares = Vec::from_iter((0..size).map(|index| {
            let coin_share = *tally.coin_share(&identity(index)).unwrap();
            let signer = keys.signer(&SecretKeys { signing_seed: [index; 32], coin_share }).unwrap();
            assert_eq!(signer.index().get(), usize::from(index));
            (signer.index(), signer.share(b"round"))
        }));
        let flips = |shares: &[_]| keys.verify_coin(b"round", &keys.combine(shares).unwrap());
        let faulty = keys.committee().faulty();
        assert!(shares.windows(faulty + 1).all(flips) && !flips(&shares[..faulty]) && !too_few_can_flip(&keys));

        let reordered = tally_of(&ceremony, (0..size).rev().chain([0]).map(|dealer| honest(&ceremony, dealer)));
        assert_eq!(reordered.public_keys().unwrap().validators(), keys.validators());
    }
}

#[test]
fn a_coin_of_too_low_a_degree_is_noticed() {
    let line = [Scalar::from(5), Scalar::from(9)];
    let validator = |index: u8| ValidatorKeys {
        signing_key: identity(index).signing_key(),
        coin_key: compress(&public(&evaluate(&line, ValidatorIndex(index.into())))),
    };
    let keys = |size| PublicKeys::new(&Vec::from_iter((0..size).map(validator)), &compress(&public(&line[0]))).unwrap();
    assert_eq!([4, 7].map(|size| too_few_can_flip(&keys(size))), [false, true]);
}

#[test]
fn a_share_opens_only_with_its_recipients_key() {
    let ceremony = ceremony(4);
    let checked = ceremony.check(honest(&ceremony, 0)).unwrap();
    let open =
        |by: u8| checked.share(ValidatorIndex(1), &(checked.ephemeral_key * identity(by).decryption_key("test")));
    assert!(open(2).is_none());
    assert!(!checked.dealing.0.body.shares.contains(&open(1).unwrap().to_bytes()));
}

#[test]
fn a_signed_dealing_that_breaks_a_rule_names_its_author() {
    let ceremony = ceremony(4);
    let other = honest(&ceremony, 0).0.body;
    let cancelling = compress(&(Point::generator() - decompress(&other.commitments[0]).unwrap()));
    let refused = |change: &dyn Fn(&mut DealingBody), expected: &str| {
        let outcome = ceremony.tally().add(by_post(&crooked(&ceremony, change)));
        assert_says(outcome, &format!("v3 is at fault: it signed a dealing {expected}"));
    };
    refused(&|body| body.commitments.clear(), "with 0 commitments, where 2");
    refused(&|body| body.commitments.push(cancelling), "with 3 commitments");
    refused(&|body| body.shares.truncate(3), "with 3 shares, where 4");
    refused(&|body| body.commitments[1] = [7; 96], "with a point");
    refused(&|body| body.ephemeral_key = compress(&Point::identity()), "with a point");
    let no_secret = "that does not prove knowledge of its secret";
    refused(&|body| body.commitments[0] = cancelling, no_secret);
    refused(&|body| body.secret_proof = [0xff; 64], no_secret);
    refused(&|body| *body = DealingBody { dealer: "v3".into(), ..other.clone() }, no_secret);
    refused(
        &|body| (body.ephemeral_key, body.ephemeral_proof) = (other.ephemeral_key, other.ephemeral_proof),
        "that does not prove knowledge of its ephemeral key",
    );

    let second = crooked(&ceremony, |body| body.shares.swap(0, 1));
    assert_says(tally_of(&ceremony, [honest(&ceremony, 3)]).add(second), "v3 is at fault: it signed two");
}

#[test]
fn nobody_is_blamed_for_a_file_that_is_altered_misplaced_or_late() {
    let ceremony = ceremony(4);
    let mut altered = honest(&ceremony, 1);
    altered.0.body.shares.clear();
    assert_says(ceremony.tally().add(altered), "not as v1 signed it");
    assert_says(ceremony.tally().add(crooked(&ceremony, |body| body.dealer = "v0".into())), "not as v0 signed it");
    assert_says(ceremony.tally().add(crooked(&ceremony, |body| body.dealer = "v9".into())), "v9, who has no card");

    let earlier = honest(&Ceremony::new(Hash([1; 32]), cards(4)).unwrap(), 2);
    assert_ne!(earlier.0.body.commitments, honest(&ceremony, 2).0.body.commitments);
    assert_says(ceremony.tally().add(earlier), "v2 made the dealing for another draft");

    let partial = tally_of(&ceremony, [0, 2].map(|dealer| honest(&ceremony, dealer)));
    assert_says(partial.public_keys(), "no dealing from v1, v3");
    assert_says(partial.coin_share(&identity(0)), "no dealing from v1, v3");
    assert_says(ceremony.deal(&identity(9)), "no card in the draft has the signing key");
}

#[test]
fn a_bad_share_is_shown_to_everyone() {
    let ceremony = ceremony(4);
    for rubbish in [[1; 32], [0xff; 32]] {
        let bad = crooked(&ceremony, |body| body.shares[1] = rubbish);
        let tally = tally_of(&ceremony, (0..3).map(|dealer| honest(&ceremony, dealer)).chain([bad]));
        assert!(tally.coin_share(&identity(0)).is_ok());
        let Err(CeremonyError::BadShare { author, complaint }) = tally.coin_share(&identity(1)) else { panic!() };
        assert_eq!(author, "v3");
        let verdict = ceremony.judge(&by_post(&*complaint)).unwrap();
        assert_eq!(verdict, Verdict { culprit: author, fault: Some(Fault::Share) });
    }
}

#[test]
fn an_honest_dealer_cannot_be_framed() {
    let ceremony = ceremony(4);
    let groundless = ceremony.complain(&identity(1), &ceremony.check(honest(&ceremony, 0)).unwrap()).unwrap().0.body;
    let (mut wrong_key, mut altered_dealing) = (groundless.clone(), groundless.clone());
    wrong_key.shared_key = compress(&Point::generator());
    altered_dealing.dealing.0.body.shares[1] = [1; 32];
    for body in [groundless, wrong_key, altered_dealing] {
        let signed_by = |signer| ceremony.judge(&Complaint(identity(signer).sign(Complaint::KIND, body.clone())));
        assert_eq!(signed_by(1).unwrap(), Verdict { culprit: "v1".into(), fault: None });
        assert_says(signed_by(2), "not as v1 signed it");
    }
}

#[test]
fn bad_cards_are_named() {
    let with = |card: Card| Ceremony::new(Hash::default(), [cards(2), vec![by_post(&card)]].concat());
    let card = |index, chain, name| identity(index).card(chain, name, None).unwrap();
    assert_says(with(card(1, "test", "twin")), "v1 and twin have the same signing key");
    assert_says(with(card(2, "test", "V0")), "v0 and V0 have the same name");
    assert_says(with(card(2, "other", "v2")), "the card of v2 is for the chain \"other\"");
    assert_says(identity(2).card("test", "v\u{1b}[2J", None), "\"v\\u{1b}[2J\" cannot name a validator");
    assert_says(Ceremony::new(Hash::default(), Vec::new()), "from 1 to 1024 validators");

    let mut redirected = card(2, "test", "v2");
    redirected.0.body.encryption_key = compress(&Point::generator());
    assert_says(with(redirected.clone()), "not as v2 signed it");
    redirected.0.body.encryption_key = compress(&Point::identity());
    assert_says(with(Card(identity(2).sign(Card::KIND, redirected.0.body))), "encryption key that is not usable");

    let file = card(2, "test", "v2").to_json();
    assert_says(Dealing::from_bytes(file.as_bytes()), "kind: it must be \"dealing\", not the string \"card\"");
    assert_says(Card::from_bytes(file.replace("\": 1", "\": 2").as_bytes()), "formatVersion: it is 2");
}

#[test]
fn the_id_covers_every_value_of_a_draft() {
    let spec = ChainSpec {
        name: "Café".into(),
        id: "test".into(),
        chain_type: ChainType::Live,
        boot_nodes: vec!["a".into()],
        properties: json!({ "tokenSymbol": "T" }).as_object().unwrap().clone(),
        consensus: Unkeyed(Params::default()),
        genesis: json!({}),
    };
    let draft = Draft { spec, nonce: [0; 32], cards: cards(2) };
    let original = draft.ceremony(Hash::default()).unwrap().id();
    let id_with = |pointer, value| {
        let mut file = document::parse(draft.to_json().as_bytes()).unwrap();
        *file.pointer_mut(pointer).unwrap() = value;
        Draft::from_document(file).unwrap().ceremony(Hash::default()).map(|ceremony| ceremony.id())
    };
    assert_eq!(id_with("/name", json!("Cafe\u{301}")).unwrap(), original);
    assert_ne!(draft.ceremony(Hash([1; 32])).unwrap().id(), original);
    assert_says(id_with("/id", json!("other")), "is for the chain \"test\"");
    for (pointer, value) in [
        ("/name", json!("Other")),
        ("/chainType", json!("Local")),
        ("/bootNodes/0", json!("b")),
        ("/properties/tokenSymbol", json!("U")),
        ("/consensus/slotMs", json!(200)),
        ("/ceremony/nonce", json!(Hash([1; 32]))),
        ("/ceremony/cards", json!([draft.cards[1].fields(), draft.cards[0].fields()])),
    ] {
        assert_ne!(id_with(pointer, value).unwrap(), original, "{pointer}");
    }
}
