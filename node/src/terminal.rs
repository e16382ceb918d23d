//! What a command prints, and the signals that end it.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};

/// Prints a line on stdout. Unlike `println!`, it does not mind a reader that has gone, such as `head`.
pub(crate) fn print(line: impl Display) -> Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error).context("cannot print"),
        _ => Ok(()),
    }
}

/// "1 peer", "3 peers".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// `word` as a shell must be given it, for commands that the user will paste.
pub(crate) fn shell_word(word: impl Display) -> String {
    let word = word.to_string();
    let is_plain = word.chars().all(|c| c.is_ascii_alphanumeric() || "/._-+:=@".contains(c));
    if is_plain && !word.is_empty() { word } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// Runs `work` on this thread.
pub(crate) fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}

/// Takes over Ctrl-C and SIGTERM at once, and gives a future that ends at the first of them.
pub(crate) fn stop_signal() -> Result<impl Future<Output = ()>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn a_shell_reads_each_word_back_unchanged() {
        for word in ["/tmp/plain", "", "two words", "it's", "$HOME;*\n`true`"] {
            let echoed = Command::new("sh").arg("-c").arg(format!("printf '[%s]' {}", shell_word(word))).output();
            assert_eq!(echoed.unwrap().stdout, format!("[{word}]").as_bytes());
        }
    }
}
