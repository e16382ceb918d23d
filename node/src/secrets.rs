//! Secrets that a user gives: in a file, on stdin, or at a prompt.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use runoff_chain_spec::document::decode_text;
use zeroize::Zeroizing;

const MAX_SECRET_BYTES: usize = 4096;

pub(crate) type Secret = Zeroizing<String>;

#[derive(clap::Args, Default, PartialEq)]
#[group(multiple = false)]
pub(crate) struct PasswordFlags {
    /// The password. Others on this machine can see a command line, so prefer one of the next two
    #[arg(long)]
    password: Option<String>,
    /// A file whose one line is the password
    #[arg(long, value_name = "FILE")]
    password_filename: Option<PathBuf>,
    /// Ask for the password
    #[arg(long)]
    password_interactive: bool,
}

impl PasswordFlags {
    pub(crate) fn new(password_filename: Option<PathBuf>, password_interactive: bool) -> Self {
        Self { password: None, password_filename, password_interactive }
    }

    /// A password that `is_new` is asked for twice.
    pub(crate) fn read(&self, is_new: bool) -> Result<Option<Secret>> {
        let password = match (&self.password, &self.password_filename) {
            (Some(password), _) => Zeroizing::new(password.clone()),
            (_, Some(path)) => read_line(path)?,
            _ if !self.password_interactive => return Ok(None),
            _ => {
                let password = ask(if is_new { "New password" } else { "Password" })?;
                ensure!(!is_new || ask("The same again")? == password, "the two passwords differ");
                password
            }
        };
        ensure!(!password.trim().is_empty(), "the password is empty");
        Ok(Some(password))
    }
}

/// A secret URI: `given` itself, or the line in the file of that name, or else a line of stdin.
pub(crate) fn secret_uri(given: Option<&str>) -> Result<Secret> {
    match given {
        None if io::stdin().is_terminal() => ask("Secret phrase or URI"),
        None => one_line(io::stdin()).context("cannot read a secret from stdin"),
        Some(path) if Path::new(path).exists() => read_uri(Path::new(path)),
        // A mistyped path would pass for derivation steps, and give a key that anyone can work out.
        Some(uri) if uri.starts_with("//") || uri.starts_with("0x") || is_phrase(uri) => Ok(Zeroizing::new(uri.into())),
        Some(_) => bail!("the secret is not a phrase, a 0x seed or a name such as //Alice, and no file has that name"),
    }
}

fn is_phrase(uri: &str) -> bool {
    uri.split('/').next().is_some_and(|root| root.split_whitespace().count() > 1)
}

pub(crate) fn ask(what: &str) -> Result<Secret> {
    let answer = rpassword::prompt_password(format!("{what}: "));
    Ok(Zeroizing::new(answer.context("there is no terminal to ask on: give the secret in a file")?))
}

/// The one line of a file. A stray character would give another key, so whatever editors add around it is dropped.
pub(crate) fn read_line(path: &Path) -> Result<Secret> {
    let line = File::open(path).map_err(Into::into).and_then(one_line);
    line.with_context(|| format!("cannot read a secret from {}", path.display()))
}

/// As [`read_line`], for a secret URI. Its bytes make the key, as in Substrate's tools, so they cannot be normalised.
pub(crate) fn read_uri(path: &Path) -> Result<Secret> {
    let uri = read_line(path)?;
    let problem = "has accents saved apart from their letters, which gives another key: save it in Unicode NFC";
    ensure!(unicode_normalization::is_nfc(&uri), "the secret in {} {problem}", path.display());
    Ok(uri)
}

fn one_line(source: impl Read) -> Result<Secret> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(MAX_SECRET_BYTES + 1));
    source.take(MAX_SECRET_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= MAX_SECRET_BYTES, "it is longer than {MAX_SECRET_BYTES} bytes");
    let text = Zeroizing::new(decode_text(&bytes).map_err(|_| anyhow!("it is not Unicode text: save it as UTF-8"))?);
    let line = text.trim();
    ensure!(!line.is_empty(), "it is empty");
    ensure!(!line.contains(['\r', '\n']), "it has more than one line");
    let is_invisible = |c: char| (c.is_control() && c != '\t') || matches!(c, '\u{200b}' | '\u{feff}');
    ensure!(!line.contains(is_invisible), "it holds an invisible character: type it again, and save it as UTF-8");
    Ok(Zeroizing::new(line.to_owned()))
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| anyhow!("the system gives no random numbers: {error}"))?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_gives_its_one_line_however_it_was_saved() {
        let line =
            |bytes: &[u8]| one_line(bytes).map(|secret| secret.to_string()).unwrap_or_else(|error| error.to_string());
        for text in ["//Zoë", "//Zoë \n", "\u{feff}//Zoë\r\n\r\n"] {
            assert_eq!(line(text.as_bytes()), "//Zoë");
            assert_eq!(line(&Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes))), "//Zoë");
        }
        assert_eq!(line(b"//Alice\n//Bob\n"), "it has more than one line");
        assert_eq!(line(b"//Zo\xeb"), "it is not Unicode text: save it as UTF-8");
        assert_eq!(line(b" \n"), "it is empty");
        assert_eq!(line(&[b'/'; 5000]), "it is longer than 4096 bytes");
        assert!(line("//Alice\u{200b}".as_bytes()).contains("invisible"));
    }

    #[test]
    fn a_mistyped_path_is_not_taken_for_a_secret() {
        for path in ["/no/such/phrase.txt", "phrase.txt", "/my keys/phrase.txt"] {
            assert!(secret_uri(Some(path)).is_err(), "{path}");
        }
    }
}
