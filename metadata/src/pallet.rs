//! A pallet, with its calls and constants.

use std::fmt;

use frame_metadata::v14::{PalletConstantMetadata, PalletMetadata};
use scale_info::form::PortableForm;
use serde_json::Value;

use crate::shape::Variant;
use crate::{Error, Item, Metadata, find, prose};

/// One pallet of a runtime.
#[derive(Clone, Copy, Debug)]
pub struct Pallet<'a> {
    pub(crate) metadata: &'a Metadata,
    pub(crate) described: &'a PalletMetadata<PortableForm>,
}

impl<'a> Pallet<'a> {
    /// Its name.
    pub fn name(self) -> &'a str {
        &self.described.name
    }

    /// Its calls.
    pub fn calls(self) -> impl Iterator<Item = Call<'a>> + Clone {
        let variants = self.described.calls.iter().flat_map(|calls| self.metadata.variants(calls.ty.id));
        variants.map(move |variant| Call { pallet: self, variant })
    }

    /// Its call `name`.
    pub fn call(self, name: &str) -> Result<Call<'a>, Error> {
        find("call", name, self.calls(), |call| call.name())
    }

    /// Its storage items.
    pub fn items(self) -> impl Iterator<Item = Item<'a>> + Clone {
        self.described.storage.iter().flat_map(move |storage| {
            storage.entries.iter().map(move |described| Item {
                metadata: self.metadata,
                prefix: &storage.prefix,
                described,
            })
        })
    }

    /// Its storage item `name`.
    pub fn item(self, name: &str) -> Result<Item<'a>, Error> {
        find("storage item", name, self.items(), |item| item.name())
    }

    /// Its constants.
    pub fn constants(self) -> impl Iterator<Item = Constant<'a>> + Clone {
        self.described.constants.iter().map(move |described| Constant { metadata: self.metadata, described })
    }

    /// Its constant `name`.
    pub fn constant(self, name: &str) -> Result<Constant<'a>, Error> {
        find("constant", name, self.constants(), |constant| constant.name())
    }
}

/// One of a pallet's calls. It prints as its name and parameters.
#[derive(Clone, Copy, Debug)]
pub struct Call<'a> {
    pallet: Pallet<'a>,
    variant: &'a Variant,
}

impl<'a> Call<'a> {
    /// Its name.
    pub fn name(self) -> &'a str {
        &self.variant.name
    }

    /// What its pallet says of it.
    pub fn docs(self) -> String {
        prose(&self.variant.docs)
    }

    /// The call with these arguments: a word for each, which is JSON if it is a list, an object or `null`.
    pub fn encode(self, arguments: &[impl AsRef<str>]) -> Result<Vec<u8>, Error> {
        let fields = &self.variant.fields;
        if arguments.len() != fields.len() {
            return Err(Error::Value(format!("{self} takes {} arguments, not {}", fields.len(), arguments.len())));
        }
        let mut call = vec![self.pallet.described.index, self.variant.index];
        for (field, word) in fields.iter().zip(arguments) {
            let argument = self.pallet.metadata.encode_word(field.ty.id, word.as_ref());
            call.extend(argument.map_err(|error| error.within(field.name.as_deref().unwrap_or(self.name())))?);
        }
        Ok(call)
    }
}

impl fmt::Display for Call<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parameters = self.variant.fields.iter().map(|field| {
            let ty = self.pallet.metadata.type_name(field.ty.id);
            field.name.as_ref().map_or_else(|| ty.clone(), |name| format!("{name}: {ty}"))
        });
        write!(f, "{}({})", self.name(), Vec::from_iter(parameters).join(", "))
    }
}

/// One of a pallet's constants. It prints as its name and type.
#[derive(Clone, Copy, Debug)]
pub struct Constant<'a> {
    metadata: &'a Metadata,
    described: &'a PalletConstantMetadata<PortableForm>,
}

impl<'a> Constant<'a> {
    /// Its name.
    pub fn name(self) -> &'a str {
        &self.described.name
    }

    /// What its pallet says of it.
    pub fn docs(self) -> String {
        prose(&self.described.docs)
    }

    /// Its value in SCALE.
    pub fn bytes(self) -> &'a [u8] {
        &self.described.value
    }

    /// Its value.
    pub fn value(self) -> Result<Value, Error> {
        self.metadata.to_json(self.described.ty.id, self.bytes())
    }
}

impl fmt::Display for Constant<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.name(), self.metadata.type_name(self.described.ty.id))
    }
}
