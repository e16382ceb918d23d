//! `key generate` and `key inspect`, which print what Substrate's tools print.

use anyhow::{Context, Result, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use runoff_primitives::{AccountId, DEFAULT_SS58_PREFIX, MAX_SS58_PREFIX, Pair, Scheme, blake2_256, hex};
use serde_json::{Map, Value};
use zeroize::Zeroizing;

use crate::secrets::{PasswordFlags, random, secret_uri};
use crate::terminal::print;

/// Make a secret phrase, and show its key and address. A password becomes part of the secret
#[derive(clap::Args)]
pub(crate) struct Generate {
    /// The length of the phrase
    #[arg(long, short = 'w', default_value = "12", value_parser =
        PossibleValuesParser::new(["12", "15", "18", "21", "24"]).try_map(|words| words.parse::<usize>()))]
    words: usize,
    #[command(flatten)]
    view: View,
}

/// Show the key and address of a secret, or another form of an address
#[derive(clap::Args)]
pub(crate) struct Inspect {
    /// A secret URI such as "PHRASE//hard/soft///password", a file that holds one, or an address [default: ask]
    uri: Option<String>,
    /// Take URI for a public key in hex
    #[arg(long, requires = "uri")]
    public: bool,
    #[command(flatten)]
    view: View,
}

#[derive(clap::Args)]
struct View {
    /// The kind of key: sr25519, ed25519 or ecdsa. A validator's signing key is ed25519
    #[arg(long, default_value_t)]
    scheme: Scheme,
    /// The prefix of the address: a number, substrate, polkadot or kusama [default: 42]
    #[arg(long, short = 'n', value_parser = parse_network)]
    network: Option<u16>,
    #[command(flatten)]
    password: PasswordFlags,
    /// How to print
    #[arg(long, value_name = "FORMAT", default_value = "text", value_parser = ["text", "json"], ignore_case = true)]
    output_type: String,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

/// Its label, its key in JSON, and its value.
type Row = (&'static str, &'static str, String);

impl Generate {
    pub(super) fn run(self) -> Result<()> {
        let entropy = Zeroizing::new(random::<32>()?);
        let phrase = Zeroizing::new(bip39::Mnemonic::from_entropy(&entropy[..self.words / 3 * 4])?.to_string());
        self.view.show_secret(&phrase, true)
    }
}

impl Inspect {
    pub(super) fn run(self) -> Result<()> {
        match self.uri.as_deref() {
            Some(digits) if self.public => {
                let key = hex::decode(digits).context("bad public key")?;
                let account = match (self.view.scheme, <[u8; 32]>::try_from(&key[..])) {
                    (Scheme::Ecdsa, _) if key.len() == 33 => AccountId(blake2_256(&key).0),
                    (Scheme::Sr25519 | Scheme::Ed25519, Ok(key)) => AccountId(key),
                    _ => bail!("bad public key: it has {} bytes, where ecdsa has 33 and the others 32", key.len()),
                };
                self.view.show(vec![public_key_row(&key)], account, DEFAULT_SS58_PREFIX)
            }
            Some(address) if looks_like_address(address) => {
                let (account, prefix) = AccountId::from_ss58(address)?;
                self.view.show(Vec::new(), account, prefix)
            }
            uri => self.view.show_secret(&secret_uri(uri)?, false),
        }
    }
}

fn looks_like_address(text: &str) -> bool {
    (46..=50).contains(&text.len()) && !text.starts_with("0x") && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

fn public_key_row(key: &[u8]) -> Row {
    ("Public key (hex)", "publicKey", hex::encode(key))
}

impl View {
    fn show_secret(&self, uri: &str, is_new: bool) -> Result<()> {
        let full = Zeroizing::new(match self.password.read(is_new)? {
            Some(password) => format!("{}///{}", uri.split_once("///").map_or(uri, |(rest, _)| rest), *password),
            None => uri.to_owned(),
        });
        let pair = Pair::from_uri(self.scheme, &full)?;
        let is_phrase = !uri.contains('/') && !uri.starts_with("0x");
        let (label, key) =
            if is_phrase { ("Secret phrase", "secretPhrase") } else { ("Secret key URI", "secretKeyUri") };
        let seed = Pair::seed_of_uri(self.scheme, &full)?.map_or("n/a".into(), |seed| hex::encode(*seed));
        let rows =
            vec![(label, key, uri.into()), ("Secret seed", "secretSeed", seed), public_key_row(&pair.public_key())];
        self.show(rows, pair.account(), DEFAULT_SS58_PREFIX)
    }

    fn show(&self, mut rows: Vec<Row>, account: AccountId, usual_prefix: u16) -> Result<()> {
        let prefix = self.network.unwrap_or(usual_prefix);
        rows.extend([
            ("Account ID", "accountId", hex::encode(account)),
            ("Network ID", "networkId", prefix.to_string()),
            ("SS58 Address", "ss58Address", account.to_ss58(prefix)),
        ]);
        if self.json || self.output_type.eq_ignore_ascii_case("json") {
            return print(Value::from(Map::from_iter(
                rows.into_iter().map(|(_, key, value)| (key.into(), value.into())),
            )));
        }
        rows.iter().try_for_each(|(label, _, value)| print(format_args!("{:18}{value}", format!("{label}:"))))
    }
}

fn parse_network(text: &str) -> Result<u16, String> {
    let named = [("polkadot", 0), ("kusama", 2), ("substrate", 42)].into_iter().find(|(name, _)| *name == text);
    let prefix = named.map(|(_, prefix)| prefix).or(text.parse().ok()).filter(|prefix| *prefix <= MAX_SS58_PREFIX);
    prefix.ok_or_else(|| format!("give a number up to {MAX_SS58_PREFIX}, substrate, polkadot or kusama"))
}
