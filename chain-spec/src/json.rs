//! From text to JSON. A repeated key is an error, as two readers could each take a different one of its values.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::SpecError;
use crate::field::Path;

pub(crate) fn parse(text: &str) -> Result<Value, SpecError> {
    if text.trim().is_empty() {
        return Err(SpecError::Json("the file is empty".into()));
    }
    let mut reader = serde_json::Deserializer::from_str(text);
    let value = UniqueKeys(&Path::Root).deserialize(&mut reader).and_then(|value| reader.end().map(|()| value));
    value.map_err(|error| SpecError::Json(format!("{error}{}", hint(text, &error))))
}

/// Names the habits from other formats that JSON does not allow.
fn hint(text: &str, error: &serde_json::Error) -> &'static str {
    if error.is_eof() {
        return " (the file is cut short)";
    }
    let line = text.split('\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
    let found = line[line.floor_char_boundary(error.column().saturating_sub(1))..].chars().next();
    match found.filter(|_| error.is_syntax()) {
        Some('`') => " (remove the ``` lines around it)",
        Some('/' | '#') => " (JSON has no comments)",
        Some('\'' | '‘' | '’' | '“' | '”') => " (JSON needs straight double quotes)",
        Some('\u{a0}' | '\u{200b}' | '\u{feff}') => " (an invisible character stands there)",
        _ => "",
    }
}

struct UniqueKeys<'a>(&'a Path<'a>);

impl<'de> DeserializeSeed<'de> for UniqueKeys<'_> {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident($scalar:ty)),*) => {$(
        fn $method<E>(self, value: $scalar) -> Result<Value, E> {
            Ok(value.into())
        }
    )*};
}

impl<'de> Visitor<'de> for UniqueKeys<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    scalars!(visit_bool(bool), visit_u64(u64), visit_i64(i64), visit_f64(f64), visit_str(&str));

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Value, A::Error> {
        // A spec may list a million pairs.
        let mut items = Vec::with_capacity(2);
        while let Some(item) = input.next_element_seed(UniqueKeys(&Path::Index(self.0, items.len())))? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Value, A::Error> {
        let mut object = Map::new();
        while let Some(key) = input.next_key::<String>()? {
            let path = Path::Key(self.0, &key);
            if object.contains_key(&key) {
                return Err(de::Error::custom(format_args!("the key {path} is repeated")));
            }
            let value = input.next_value_seed(UniqueKeys(&path))?;
            object.insert(key, value);
        }
        Ok(object.into())
    }
}
