use super::*;
use crate::{Pair, hex};

/// Every encoding of the eight points of small order on edwards25519; the last six are not canonical.
const SMALL_ORDER_POINTS: [&str; 14] = [
    "0100000000000000000000000000000000000000000000000000000000000000",
    "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
    "0000000000000000000000000000000000000000000000000000000000000080",
    "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
    "ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
    "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc85",
    "0000000000000000000000000000000000000000000000000000000000000000",
    "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03fa",
    "0100000000000000000000000000000000000000000000000000000000000080",
    "ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
    "edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
    "edffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
    "eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f",
    "eeffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff",
];

/// The order of the 25519 group, little-endian.
const GROUP_ORDER: &str = "edd3f55c1a631258d69cf7a2def9de1400000000000000000000000000000010";

fn good(scheme: Scheme, tag: u8) -> SignatureCheck {
    let pair = Pair::from_seed(scheme, &[tag / 2 + 1; 32]).unwrap();
    SignatureCheck { signer: pair.account(), signature: pair.sign(&[tag]), message: vec![tag] }
}

fn bytes_of(check: &mut SignatureCheck) -> &mut [u8] {
    match &mut check.signature {
        MultiSignature::Ed25519(bytes) | MultiSignature::Sr25519(bytes) => bytes,
        MultiSignature::Ecdsa(bytes) => bytes,
    }
}

/// Checks the verdict alone, and by the batch equation among good signatures.
#[track_caller]
fn assert_verdict(check: &SignatureCheck, expected: bool) {
    let scheme = check.signature.scheme();
    let batch = [good(scheme, 0), good(scheme, 1), check.clone(), good(scheme, 2)];
    assert_eq!(check.verify(), expected, "alone: {check:?}");
    assert_eq!(SignatureCheck::verify_batch(&batch), [true, true, expected, true], "in a batch: {check:?}");
    if scheme != Scheme::Ecdsa {
        assert_eq!(pass_together(&Vec::from_iter(batch.iter().enumerate())), expected, "by the equation: {check:?}");
    }
}

#[test]
fn zip_215_accepts_all_196_small_order_cases_alone_and_in_a_batch() {
    let mut refused_by_the_stricter_rule = 0;
    for key in SMALL_ORDER_POINTS.map(|point| hex::decode_array::<32>(point).unwrap()) {
        for commitment in SMALL_ORDER_POINTS {
            let signature = hex::decode_array(&format!("{commitment}{}", "00".repeat(32))).unwrap();
            let (signer, message) = (AccountId(key), b"Zcash".to_vec());
            assert_verdict(&SignatureCheck { signer, signature: MultiSignature::Ed25519(signature), message }, true);
            let strict = ed25519_dalek::VerifyingKey::from_bytes(&key)
                .and_then(|key| key.verify_strict(b"Zcash", &signature.into()));
            refused_by_the_stricter_rule += usize::from(strict.is_err());
        }
    }
    assert_eq!(refused_by_the_stricter_rule, 196);
}

#[test]
fn an_unreduced_scalar_is_refused() {
    for scheme in [Scheme::Ed25519, Scheme::Sr25519] {
        let mut check = good(scheme, 9);
        let mut carry = 0;
        for (byte, addend) in bytes_of(&mut check)[32..].iter_mut().zip(hex::decode(GROUP_ORDER).unwrap()) {
            [*byte, carry] = (u16::from(*byte) + u16::from(addend) + u16::from(carry)).to_le_bytes();
        }
        assert_verdict(&check, false);
    }
}

#[test]
fn a_key_or_commitment_off_the_curve_is_refused() {
    let mut off_curve = [0; 32];
    off_curve[0] = 2;
    for scheme in Scheme::ALL {
        assert_verdict(&SignatureCheck { signer: AccountId(off_curve), ..good(scheme, 9) }, false);
        let mut check = good(scheme, 9);
        bytes_of(&mut check)[..32].copy_from_slice(&off_curve);
        assert_verdict(&check, false);
    }
}

#[test]
fn sr25519_needs_its_marker_bit() {
    let mut check = good(Scheme::Sr25519, 9);
    bytes_of(&mut check)[63] &= 0x7f;
    assert_verdict(&check, false);
}

#[test]
fn the_mirror_image_of_an_ecdsa_signature_is_refused() {
    let mut check = good(Scheme::Ecdsa, 9);
    assert_verdict(&check, true);
    let bytes = bytes_of(&mut check);
    let (r, s) = k256::ecdsa::Signature::from_slice(&bytes[..64]).unwrap().split_scalars();
    bytes[..64].copy_from_slice(&k256::ecdsa::Signature::from_scalars(r, -s).unwrap().to_bytes());
    bytes[64] ^= 1;
    assert_verdict(&check, false);
}

#[test]
fn a_mixed_batch_picks_out_exactly_the_forgeries() {
    let forged = |tag: u8| tag % 71 == 5 || tag == 0;
    let checks = Vec::from_iter((0..240).map(|tag| {
        let scheme = if tag % 40 == 36 { Scheme::Ecdsa } else { Scheme::ALL[usize::from(tag % 2)] };
        SignatureCheck { message: vec![tag ^ u8::from(forged(tag))], ..good(scheme, tag) }
    }));
    assert_eq!(SignatureCheck::verify_batch(&checks), Vec::from_iter((0..240).map(|tag| !forged(tag))));
    assert!(SignatureCheck::verify_batch(&[]).is_empty());
}

#[test]
fn every_flipped_bit_of_a_key_or_signature_gets_one_verdict_whether_or_not_the_key_is_remembered() {
    for bit in 0..8 * (32 + 64) {
        let mut check = good(Scheme::Ed25519, 9);
        match (bit / 8usize).checked_sub(32) {
            None => check.signer.0[bit / 8] ^= 1 << (bit % 8),
            Some(byte) => bytes_of(&mut check)[byte] ^= 1 << (bit % 8),
        }
        assert_verdict(&check, false);
    }
}

#[test]
fn two_forgeries_that_cancel_each_other_do_not_pass_together() {
    let mut checks = [0, 1, 2, 3].map(|tag| good(Scheme::Ed25519, tag));
    let shifted = |check: &mut SignatureCheck, by: curve25519_dalek::Scalar| {
        let s = &mut bytes_of(check)[32..];
        let sum = curve25519_dalek::Scalar::from_bytes_mod_order(s[..].try_into().unwrap()) + by;
        s.copy_from_slice(sum.as_bytes());
    };
    shifted(&mut checks[0], curve25519_dalek::Scalar::ONE);
    shifted(&mut checks[1], -curve25519_dalek::Scalar::ONE);
    assert_eq!(SignatureCheck::verify_batch(&checks), [false, false, true, true]);
}
