//! Seeds and checks for fuzzing the frames that peers exchange, and the addresses in them.

use std::sync::Arc;

use parity_scale_codec::{DecodeAll, Encode};
use runoff_primitives::{Hash, ValidatorIndex};

use crate::directory::Directory;
use crate::exchange::Frame;
use crate::{BootNode, Config, Endpoint, Joining, Limits, NodeKey, Validators};

/// Takes any listing for signed, so that a fuzzer reaches what lies behind the check.
struct Credulous(ValidatorIndex);

impl Validators for Credulous {
    fn verify(&self, validator: ValidatorIndex, _: &[u8], _: &[u8; 64]) -> bool {
        validator.0 < 4
    }

    fn own_index(&self) -> Option<ValidatorIndex> {
        Some(self.0)
    }

    fn sign(&self, _: &[u8]) -> Option<[u8; 64]> {
        Some([0; 64])
    }
}

fn directory(validator: u8) -> Directory {
    let validators: Arc<dyn Validators> = Arc::new(Credulous(ValidatorIndex(validator.into())));
    Directory::new(&Config {
        key: NodeKey::from_seed([validator; 32]),
        genesis_hash: Hash::default(),
        listen: ([127, 0, 0, 1], 0).into(),
        boot_nodes: Vec::new(),
        joining: Joining { validators: Some(validators), clock: || std::time::UNIX_EPOCH, ..Joining::default() },
        limits: Limits::default(),
    })
}

/// A list of every kind of frame, and addresses as text.
pub fn seeds() -> Vec<Vec<u8>> {
    let addresses = ["/ip4/127.0.0.1/tcp/1", "/ip6/::1/tcp/1", "/dns4/localhost/tcp/1"];
    let mut theirs = directory(1);
    theirs.advertise(addresses.map(|text| text.parse().unwrap()).iter());
    let records = theirs.since(0).0.into_iter().map(Frame::Record);
    let frames = Vec::from_iter(records.chain([Frame::AskTime, Frame::Time { unix_ms: 1 }]));
    let boot_nodes = addresses.map(|text| format!("{text}/p2p/{}", NodeKey::from_seed([1; 32]).peer_id()).into());
    [frames.encode()].into_iter().chain(boot_nodes).collect()
}

/// Whether `bytes` are accepted. Frames have one encoding, no record is news twice, and an address reads back.
pub fn run(bytes: &[u8]) -> bool {
    if let Some(text) = str::from_utf8(bytes).ok().filter(|text| text.starts_with('/')) {
        let endpoint = text.parse::<Endpoint>().inspect(|read| assert_eq!(read.to_string().parse().as_ref(), Ok(read)));
        let node = text.parse::<BootNode>().inspect(|read| assert_eq!(read.to_string().parse().as_ref(), Ok(read)));
        return endpoint.is_ok() || node.is_ok();
    }
    let Ok(frames) = Vec::<Frame>::decode_all(&mut &*bytes) else { return false };
    assert_eq!(frames.encode(), bytes);
    let mut ours = directory(0);
    for frame in frames {
        let Frame::Record(record) = frame else { continue };
        if ours.take(record.clone()).is_err() {
            return false;
        }
        assert_eq!(ours.take(record), Ok(false));
    }
    drop(ours.colleagues());
    true
}

#[test]
fn seeds_are_accepted_whole_and_not_halved() {
    assert!(seeds().iter().all(|seed| run(seed) && !run(&seed[..seed.len() / 2])));
}
