//! How long a job still takes, in words.

use std::time::Duration;

/// From the work `done` in the last `elapsed`, and the work `left`.
pub(super) fn time_left(done: u64, elapsed: Duration, left: u64) -> String {
    match (elapsed.as_millis() * u128::from(left)).checked_div(done.into()).map(|millis| millis.div_ceil(1000)) {
        None => "no estimate yet".into(),
        Some(seconds @ ..120) => format!("about {seconds} s left"),
        Some(seconds @ ..7200) => format!("about {} min left", seconds / 60),
        Some(seconds) => format!("about {} h left", seconds / 3600),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unit_suits_the_time() {
        let estimates =
            [(0, 5), (10, 25), (1, 100), (1, 10_000)].map(|(done, left)| time_left(done, Duration::from_secs(3), left));
        assert_eq!(estimates, ["no estimate yet", "about 8 s left", "about 5 min left", "about 8 h left"]);
    }
}
