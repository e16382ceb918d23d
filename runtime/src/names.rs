//! From Rust's names to the ones that clients and chain specs use.

/// `TOTAL_ISSUANCE` gives `TotalIssuance`. A word with a digit keeps its capitals, as in `SS58Prefix`.
pub(crate) fn item(name: &str) -> String {
    let word = |word: &str| {
        let keep = if word.contains(|c: char| c.is_ascii_digit()) { word.len() } else { word.ceil_char_boundary(1) };
        format!("{}{}", &word[..keep], word[keep..].to_ascii_lowercase())
    };
    name.split('_').map(word).collect()
}

/// `TransferKeepAlive` gives `transfer_keep_alive`.
pub(crate) fn call(name: &str) -> String {
    let mut snake = String::new();
    for letter in name.chars() {
        if letter.is_ascii_uppercase() && !snake.is_empty() {
            snake.push('_');
        }
        snake.push(letter.to_ascii_lowercase());
    }
    snake
}

/// `TransactionPayment` gives `transactionPayment`.
pub(crate) fn section(pallet: &str) -> String {
    let (first, rest) = pallet.split_at(pallet.ceil_char_boundary(1));
    first.to_ascii_lowercase() + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_substrates() {
        assert_eq!(
            ["NOW", "TOTAL_ISSUANCE", "SS58_PREFIX", "_A"].map(item),
            ["Now", "TotalIssuance", "SS58Prefix", "A"]
        );
        assert_eq!(["AsMultiThreshold_1", "remark"].map(call), ["as_multi_threshold_1", "remark"]);
        assert_eq!(section("TransactionPayment"), "transactionPayment");
    }
}
