//! Splits a JSON array or object with no room taken for items past a limit.
//!
//! Parsed in full, a request of many tiny items takes a hundred times its size.

use std::fmt;

use serde::Deserializer;
use serde::de::{IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

/// The first items of an array or an object, not yet parsed.
pub(crate) struct Items<'a> {
    /// An object's keys, one for each of `values`.
    pub(crate) keys: Vec<String>,
    pub(crate) values: Vec<&'a RawValue>,
    /// How many items there are in all.
    pub(crate) count: usize,
}

impl<'a> Items<'a> {
    /// Keeps at most `limit` of the items in `json`.
    pub(crate) fn read(json: &'a [u8], limit: usize) -> serde_json::Result<Self> {
        let mut reader = serde_json::Deserializer::from_slice(json);
        let items = reader.deserialize_any(AtMost(limit))?;
        reader.end().map(|()| items)
    }
}

struct AtMost(usize);

impl<'de> Visitor<'de> for AtMost {
    type Value = Items<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array or an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Items<'de>, A::Error> {
        let (mut values, mut count) = (Vec::new(), 0);
        while let Some(value) = input.next_element()? {
            count += 1;
            values.extend((count <= self.0).then_some::<&RawValue>(value));
        }
        Ok(Items { keys: Vec::new(), values, count })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Items<'de>, A::Error> {
        let mut items = Items { keys: Vec::new(), values: Vec::new(), count: 0 };
        while items.count < self.0 {
            let Some((key, value)) = input.next_entry()? else { return Ok(items) };
            items.keys.push(key);
            items.values.push(value);
            items.count += 1;
        }
        while input.next_entry::<IgnoredAny, IgnoredAny>()?.is_some() {
            items.count += 1;
        }
        Ok(items)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_past_the_limit_are_only_counted() {
        let outline = |json: &str| {
            let Items { keys, values, count } = Items::read(json.as_bytes(), 2).ok()?;
            Some((keys.concat(), String::from_iter(values.into_iter().map(RawValue::get)), count))
        };
        assert_eq!(outline("[1, [2], 3, 4]"), Some((String::new(), "1[2]".into(), 4)));
        assert_eq!(outline(r#"{"a": 1, "b": 2, "c": 3}"#), Some(("ab".into(), "12".into(), 3)));
        assert_eq!(outline(r#"{"a": 1, "b": 2}"#), Some(("ab".into(), "12".into(), 2)));
        assert_eq!(["[1, 2, 3,]", "[] x", "7"].map(outline), [None, None, None]);
    }
}
