//! What people type.

/// An address, a hash, or the secret of an account.
pub mod keys {
    use runoff_primitives::{AccountId, DEV_PHRASE, Hash, Pair, Scheme};
    use runoff_testing::BOB;

    /// Each form.
    pub fn seeds() -> Vec<Vec<u8>> {
        let seed = Hash([7; 32]);
        let secrets = ["//Bob".into(), format!("{DEV_PHRASE}//1///password"), format!("{seed}//hard/soft")];
        [BOB.to_ss58(0), BOB.to_ss58(5000), seed.to_string()].into_iter().chain(secrets).map(Vec::from).collect()
    }

    /// An address is written as it was read.
    pub fn run(bytes: &[u8]) -> bool {
        let Ok(text) = str::from_utf8(bytes) else { return false };
        if let Ok((account, prefix)) = AccountId::from_ss58(text) {
            assert_eq!(AccountId::from_ss58(&account.to_ss58(prefix)), Ok((account, prefix)));
        }
        let scheme = Scheme::ALL[bytes.len() % Scheme::ALL.len()];
        let is_secret = Pair::from_uri(scheme, text).or_else(|_| Pair::from_uri(Scheme::Sr25519, text)).is_ok();
        is_secret | text.parse::<AccountId>().is_ok() | text.parse::<Hash>().is_ok()
    }
}
