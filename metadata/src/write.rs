//! From JSON, or from words on a command line, to SCALE.

use parity_scale_codec::{Compact, Encode};
use runoff_primitives::{Scheme, hex};
use serde_json::Value;

use crate::shape::{Field, MAX_DEPTH, Shape, TypeId, Variant};
use crate::{Error, Metadata, find, parse_account};

struct Writer<'a> {
    metadata: &'a Metadata,
    bytes: Vec<u8>,
    depth: usize,
}

impl Metadata {
    /// Encodes one word as a `ty`. A word needs to be JSON only if it is a list, an object or `null`.
    pub(crate) fn encode_word(&self, ty: TypeId, word: &str) -> Result<Vec<u8>, Error> {
        let encode = |value: &Value| {
            let mut writer = Writer { metadata: self, bytes: Vec::new(), depth: 0 };
            writer.value(ty, value).map(|()| writer.bytes)
        };
        let as_text = || encode(&word.into());
        if !word.starts_with(['[', '{']) && word != "null" {
            return as_text();
        }
        let json = serde_json::from_str(word).map_err(|error| Error::Value(format!("bad JSON: {error}")));
        // A remark may well start with a bracket.
        json.and_then(|json| encode(&json)).or_else(|error| as_text().map_err(|_| error))
    }
}

fn mismatch(expected: impl std::fmt::Display, found: &Value) -> Error {
    Error::Value(format!("expected {expected}, found {}", String::from_iter(found.to_string().chars().take(80))))
}

impl<'a> Writer<'a> {
    fn value(&mut self, ty: TypeId, value: &Value) -> Result<(), Error> {
        if self.depth == MAX_DEPTH {
            return Err(Error::Value("it is nested too deeply".into()));
        }
        self.depth += 1;
        self.unnested_value(ty, value)?;
        self.depth -= 1;
        Ok(())
    }

    fn unnested_value(&mut self, ty: TypeId, value: &Value) -> Result<(), Error> {
        let metadata = self.metadata;
        let text = || value.as_str().ok_or_else(|| mismatch(metadata.type_name(ty), value));
        match metadata.shape(ty) {
            Shape::Bool => {
                let truth = value.as_bool().or_else(|| value.as_str()?.parse().ok());
                truth.ok_or_else(|| mismatch("true or false", value))?.encode_to(&mut self.bytes);
            }
            Shape::Text => text()?.encode_to(&mut self.bytes),
            Shape::Integer { bytes, signed } => {
                self.bytes.extend(&integer(value, *bytes, *signed)?.to_le_bytes()[..*bytes])
            }
            Shape::Compact { bytes } => Compact(integer(value, *bytes, false)?).encode_to(&mut self.bytes),
            Shape::Bytes { length } => {
                let bytes = match text()? {
                    text if text.starts_with("0x") => {
                        hex::decode(text).map_err(|error| Error::Value(error.to_string()))?
                    }
                    text => text.into(),
                };
                self.length(*length, bytes.len(), "bytes")?;
                self.bytes.extend(bytes);
            }
            Shape::List { item, length } => {
                let values = value.as_array().ok_or_else(|| mismatch("a JSON list", value))?;
                self.length(*length, values.len(), "items")?;
                self.items(std::iter::repeat_n(*item, values.len()), value)?;
            }
            Shape::Tuple(items) => self.items(items.iter().copied(), value)?,
            Shape::Struct(fields) => self.fields(fields, value)?,
            Shape::Account => parse_account(text()?, Scheme::default())?.encode_to(&mut self.bytes),
            Shape::Option if value.is_null() => self.bytes.push(0),
            Shape::Option => self.variant(ty, "Some", value)?,
            Shape::Address if value.is_string() => self.variant(ty, "Id", value)?,
            Shape::Enum | Shape::Address => match value {
                Value::String(name) => self.variant(ty, name, &Value::Null)?,
                Value::Object(object) if object.len() == 1 => {
                    object.iter().try_for_each(|(name, fields)| self.variant(ty, name, fields))?;
                }
                _ => return Err(mismatch(r#""Variant" or {"Variant": …}"#, value)),
            },
            Shape::Call => self.call(ty, value)?,
            Shape::ModuleError | Shape::Unsupported => return Err(metadata.unsupported(ty)),
        }
        Ok(())
    }

    fn length(&mut self, fixed: Option<usize>, found: usize, unit: &str) -> Result<(), Error> {
        match fixed {
            None => Compact(found as u64).encode_to(&mut self.bytes),
            Some(fixed) if fixed != found => {
                return Err(Error::Value(format!("expected {fixed} {unit}, found {found}")));
            }
            Some(_) => {}
        }
        Ok(())
    }

    fn items(&mut self, types: impl ExactSizeIterator<Item = TypeId>, value: &Value) -> Result<(), Error> {
        let values = value.as_array().filter(|values| values.len() == types.len());
        let values = values.ok_or_else(|| mismatch(format_args!("a JSON list of {}", types.len()), value))?;
        types.zip(values).enumerate().try_for_each(|(index, (ty, value))| {
            self.value(ty, value).map_err(|error| error.within(format_args!("item {index}")))
        })
    }

    fn fields(&mut self, fields: &[Field], value: &Value) -> Result<(), Error> {
        let name_of = |field: &Field| field.name.clone().unwrap_or_default();
        match (fields, value) {
            ([], Value::Null) => Ok(()),
            ([Field { name: None, ty, .. }], _) => self.value(ty.id, value),
            (_, Value::Array(_)) | ([Field { name: None, .. }, ..], _) => {
                self.items(fields.iter().map(|field| field.ty.id), value)
            }
            (_, Value::Object(object))
                if object.len() == fields.len() && fields.iter().all(|field| object.contains_key(&name_of(field))) =>
            {
                fields.iter().try_for_each(|field| {
                    self.value(field.ty.id, &object[&name_of(field)]).map_err(|error| error.within(name_of(field)))
                })
            }
            _ => {
                let names = Vec::from_iter(fields.iter().map(name_of)).join(", ");
                Err(mismatch(format_args!("a JSON object with the fields {{{names}}}"), value))
            }
        }
    }

    fn choose(&mut self, kind: &'static str, ty: TypeId, name: &str) -> Result<&'a Variant, Error> {
        let variant = find(kind, name, self.metadata.variants(ty).iter(), |variant| &variant.name)?;
        self.bytes.push(variant.index);
        Ok(variant)
    }

    fn variant(&mut self, ty: TypeId, name: &str, fields: &Value) -> Result<(), Error> {
        let variant = self.choose("variant", ty, name)?;
        self.fields(&variant.fields, fields)
    }

    fn call(&mut self, ty: TypeId, value: &Value) -> Result<(), Error> {
        if let Some(text) = value.as_str().filter(|text| text.starts_with("0x")) {
            let call = hex::decode(text).map_err(|error| Error::Value(error.to_string()))?;
            return self.metadata.to_json(ty, &call).map(|_| self.bytes.extend(call));
        }
        let (Some(pallet), Some(name)) = (value["pallet"].as_str(), value["name"].as_str()) else {
            return Err(mismatch(r#"a call, as {"pallet": …, "name": …, "args": …} or as hex"#, value));
        };
        let [calls] = &self.choose("pallet", ty, pallet)?.fields[..] else { return Err(self.metadata.unsupported(ty)) };
        let call = self.choose("call", calls.ty.id, name)?;
        self.fields(&call.fields, &value["args"]).map_err(|error| error.within(&call.name))
    }
}

/// The number in two's complement, if it fits in `bytes`.
fn integer(value: &Value, bytes: usize, signed: bool) -> Result<u128, Error> {
    let digits = match value {
        Value::String(digits) => digits.clone(),
        // JSON's parser has rounded it already.
        Value::Number(number) if number.is_f64() => return Err(mismatch("a whole number, in quotes if large", value)),
        _ => value.to_string(),
    };
    let spare_bits = 128 - 8 * bytes;
    if signed {
        let range = i128::MIN >> spare_bits..=i128::MAX >> spare_bits;
        let number = digits.parse().ok().filter(|number| range.contains(number)).map(i128::cast_unsigned);
        number.ok_or_else(|| mismatch(format_args!("a whole number from {} to {}", range.start(), range.end()), value))
    } else {
        let most = u128::MAX >> spare_bits;
        let number = digits.parse().ok().filter(|number| *number <= most);
        number.ok_or_else(|| mismatch(format_args!("a whole number from 0 to {most}"), value))
    }
}
