//! From SCALE to JSON.

use parity_scale_codec::{Compact, Decode};
use runoff_primitives::{AccountId, hex};
use serde_json::{Value, json};

use crate::shape::{Field, MAX_DEPTH, Shape, TypeId, Variant};
use crate::{Error, Metadata, prose};

/// Values that take no bytes could otherwise make a few bytes into any amount of work.
const STEPS_PER_BYTE: usize = 16;
const FREE_STEPS: usize = 4096;

const MAX_MESSAGE_CHARS: usize = 512;

/// Walks through encoded values, by their types.
pub(crate) struct Reader<'a> {
    metadata: &'a Metadata,
    pub(crate) rest: &'a [u8],
    steps_left: usize,
    depth: usize,
}

impl Metadata {
    /// The value of type `ty` that fills `bytes`.
    pub(crate) fn to_json(&self, ty: TypeId, bytes: &[u8]) -> Result<Value, Error> {
        let mut reader = Reader::new(self, bytes);
        let value = reader.value(ty)?;
        reader.finish().map(|()| value)
    }
}

impl<'a> Reader<'a> {
    pub(crate) fn new(metadata: &'a Metadata, bytes: &'a [u8]) -> Self {
        Self { metadata, rest: bytes, steps_left: FREE_STEPS + STEPS_PER_BYTE * bytes.len(), depth: 0 }
    }

    pub(crate) fn finish(self) -> Result<(), Error> {
        if self.rest.is_empty() { Ok(()) } else { Err(Error::Bytes(format!("{} are left over", self.rest.len()))) }
    }

    pub(crate) fn decode<T: Decode>(&mut self) -> Result<T, Error> {
        T::decode(&mut self.rest).map_err(|error| Error::Bytes(error.to_string()))
    }

    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8], Error> {
        self.rest.split_off(..count).ok_or_else(|| Error::Bytes("they end too soon".into()))
    }

    pub(crate) fn length(&mut self, fixed: Option<usize>) -> Result<usize, Error> {
        fixed.map_or_else(|| Ok(self.decode::<Compact<u32>>()?.0 as usize), Ok)
    }

    fn variant(&mut self, ty: TypeId) -> Result<&'a Variant, Error> {
        let index: u8 = self.decode()?;
        let found = self.metadata.variants(ty).iter().find(|variant| variant.index == index);
        found.ok_or_else(|| Error::Bytes(format!("{} has no variant {index}", self.metadata.type_name(ty))))
    }

    /// For a call or an event: the pallet's variant, and the variant of that pallet's own enum.
    pub(crate) fn pallet_variant(&mut self, ty: TypeId) -> Result<(&'a Variant, &'a Variant), Error> {
        let pallet = self.variant(ty)?;
        let [own] = &pallet.fields[..] else { return Err(self.metadata.unsupported(ty)) };
        Ok((pallet, self.variant(own.ty.id)?))
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        if self.depth == MAX_DEPTH || self.steps_left == 0 {
            return Err(Error::Bytes("they are nested too deeply, or hold too many values".into()));
        }
        (self.depth, self.steps_left) = (self.depth + 1, self.steps_left - 1);
        let value = read(self);
        self.depth -= 1;
        value
    }

    /// Passes over a value without building it, and adds the accounts in it to `accounts`.
    pub(crate) fn skip(&mut self, ty: TypeId, accounts: &mut Vec<AccountId>) -> Result<(), Error> {
        let metadata = self.metadata;
        self.nested(|reader| match metadata.shape(ty) {
            Shape::Account => reader.decode().map(|account| accounts.push(account)),
            Shape::Integer { bytes, .. } => reader.take(*bytes).map(drop),
            Shape::Compact { .. } => reader.decode::<Compact<u128>>().map(drop),
            Shape::Bytes { length } => reader.length(*length).and_then(|length| reader.take(length)).map(drop),
            Shape::List { item, length } => (0..reader.length(*length)?).try_for_each(|_| reader.skip(*item, accounts)),
            Shape::Tuple(items) => items.iter().try_for_each(|item| reader.skip(*item, accounts)),
            Shape::Struct(fields) => fields.iter().try_for_each(|field| reader.skip(field.ty.id, accounts)),
            Shape::Enum | Shape::Option | Shape::Call | Shape::Address => {
                reader.variant(ty)?.fields.iter().try_for_each(|field| reader.skip(field.ty.id, accounts))
            }
            Shape::Bool | Shape::Text | Shape::ModuleError | Shape::Unsupported => reader.unnested_value(ty).map(drop),
        })
    }

    pub(crate) fn value(&mut self, ty: TypeId) -> Result<Value, Error> {
        self.nested(|reader| reader.unnested_value(ty))
    }

    fn unnested_value(&mut self, ty: TypeId) -> Result<Value, Error> {
        let metadata = self.metadata;
        Ok(match metadata.shape(ty) {
            Shape::Bool => self.decode::<bool>()?.into(),
            Shape::Text => self.decode::<String>()?.into(),
            Shape::Integer { bytes, signed } => integer(self.take(*bytes)?, *signed),
            Shape::Compact { bytes } => {
                let all = self.decode::<Compact<u128>>()?.0.to_le_bytes();
                let (number, excess) = all.split_at(*bytes);
                if excess.iter().any(|byte| *byte != 0) {
                    return Err(Error::Bytes(format!("a number is too large for {}", metadata.type_name(ty))));
                }
                integer(number, false)
            }
            Shape::Bytes { length } => hex::encode(self.length(*length).and_then(|length| self.take(length))?).into(),
            Shape::List { item, length } => {
                (0..self.length(*length)?).map(|_| self.value(*item)).collect::<Result<_, _>>()?
            }
            Shape::Tuple(items) => items.iter().map(|item| self.value(*item)).collect::<Result<_, _>>()?,
            Shape::Struct(fields) => self.fields(fields)?,
            Shape::Account => metadata.address(&self.decode()?).into(),
            Shape::ModuleError => module_error(metadata, self.decode()?),
            Shape::Call => {
                let (pallet, call) = self.pallet_variant(ty)?;
                json!({ "pallet": pallet.name, "name": call.name, "args": self.fields(&call.fields)? })
            }
            shape @ (Shape::Enum | Shape::Option | Shape::Address) => {
                let Variant { name, fields, .. } = self.variant(ty)?;
                match (shape, name.as_str()) {
                    (Shape::Option, "None") => Value::Null,
                    (Shape::Option, _) | (Shape::Address, "Id") => self.fields(fields)?,
                    _ if fields.is_empty() => name.as_str().into(),
                    _ => json!({ name: self.fields(fields)? }),
                }
            }
            Shape::Unsupported => return Err(metadata.unsupported(ty)),
        })
    }

    pub(crate) fn fields(&mut self, fields: &[Field]) -> Result<Value, Error> {
        match fields {
            [Field { name: None, ty, .. }] => self.value(ty.id),
            [Field { name: None, .. }, ..] => fields.iter().map(|field| self.value(field.ty.id)).collect(),
            _ => fields
                .iter()
                .map(|field| Ok((field.name.clone().unwrap_or_default(), self.value(field.ty.id)?)))
                .collect(),
        }
    }
}

fn integer(little_endian: &[u8], signed: bool) -> Value {
    let negative = signed && little_endian.last().is_some_and(|top| top & 0x80 != 0);
    let mut wide = [if negative { 0xff } else { 0 }; 16];
    wide[..little_endian.len()].copy_from_slice(little_endian);
    match little_endian.len() {
        ..=4 => (i128::from_le_bytes(wide) as i64).into(),
        _ if negative => i128::from_le_bytes(wide).to_string().into(),
        _ => u128::from_le_bytes(wide).to_string().into(),
    }
}

fn module_error(metadata: &Metadata, (index, error): (u8, [u8; 4])) -> Value {
    let pallet = metadata.described.pallets.iter().find(|pallet| pallet.index == index);
    let errors =
        pallet.and_then(|pallet| pallet.error.as_ref()).map_or(&[][..], |errors| metadata.variants(errors.ty.id));
    let variant = errors.iter().find(|variant| variant.index == error[0]);
    json!({
        "pallet": pallet.map_or_else(|| index.to_string(), |pallet| pallet.name.clone()),
        "name": variant.map_or_else(|| error[0].to_string(), |variant| variant.name.clone()),
        "message": variant.map(|variant| message(&variant.docs)).unwrap_or_default(),
    })
}

/// The start of an error's `docs`, at a cost that does not depend on their length.
fn message(docs: &[String]) -> String {
    let characters = docs.iter().flat_map(|line| line.chars().chain([' ']));
    prose(&[characters.take(MAX_MESSAGE_CHARS).collect()])
}
