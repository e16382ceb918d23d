//! Seeds and checks for fuzzing the files of a keystore.

use runoff_chain_spec::document;
use runoff_primitives::hex;

use super::cipher::{Cipher, Sealed};
use super::file::KeyFile;

const SECRET: [u8; 32] = [0xab; 32];
const SALT: [u8; 16] = [1; 16];

thread_local! {
    /// It remembers its key for `SALT`, which takes long to derive.
    static CIPHER: Cipher = {
        let cipher = Cipher::new("password");
        drop(cipher.open("", &Sealed { salt: SALT, nonce: [0; 24], ciphertext: [0; 32], tag: [0; 16] }));
        cipher
    };
}

fn file() -> KeyFile {
    KeyFile::node("".as_ref())
}

/// A plain file and an encrypted one.
pub fn seeds() -> Vec<Vec<u8>> {
    CIPHER
        .with(|cipher| [None, Some(cipher)].map(|cipher| file().contents(&SECRET, cipher).unwrap().as_bytes().into()))
        .into()
}

/// Whether `bytes` are accepted. A plain secret is the one in the file, and an encrypted one opens only unchanged.
pub fn run(bytes: &[u8]) -> bool {
    let contents = document::parse(bytes).unwrap_or_default();
    if contents["nodeKey"]["salt"] == hex::encode(SALT) {
        let opened = CIPHER.with(|cipher| file().decode(bytes, Some(cipher)));
        return opened.inspect(|secret| assert_eq!(**secret, SECRET)).is_ok();
    }
    let written = contents["nodeKey"].as_str().unwrap_or_default().to_lowercase();
    file().decode(bytes, None).inspect(|secret| assert!(written.contains(&hex::encode(**secret)[2..]))).is_ok()
}

#[test]
fn seeds_are_accepted_whole_and_not_halved() {
    assert!(seeds().iter().all(|seed| run(seed) && !run(&seed[..seed.len() / 2])));
}
