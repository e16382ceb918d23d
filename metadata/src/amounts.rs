//! Which fields of calls and events are amounts, so that a page can show them with a token's decimals.

use std::collections::{BTreeMap, BTreeSet};

use crate::Metadata;
use crate::shape::{Field, Shape, TypeId};

impl Metadata {
    /// For each call and event, as `Pallet.name`, the names of the fields at any depth whose type is written as
    /// `Balance`, or as an option or list of it. Those with none are left out.
    pub fn amount_fields(&self) -> BTreeMap<String, BTreeSet<&str>> {
        let mut all = BTreeMap::new();
        for pallet in &self.described.pallets {
            let types =
                [pallet.calls.as_ref().map(|calls| calls.ty.id), pallet.event.as_ref().map(|event| event.ty.id)];
            for variant in types.into_iter().flatten().flat_map(|ty| self.variants(ty)) {
                let names = self.amounts_in(&variant.fields);
                if !names.is_empty() {
                    all.insert(format!("{}.{}", pallet.name, variant.name), names);
                }
            }
        }
        all
    }

    fn amounts_in<'a>(&'a self, fields: &'a [Field]) -> BTreeSet<&'a str> {
        let (mut fields, mut types, mut seen) = (Vec::from_iter(fields), Vec::<TypeId>::new(), BTreeSet::new());
        let mut names = BTreeSet::new();
        loop {
            for field in fields.drain(..) {
                let written = field.type_name.as_deref().unwrap_or_default().trim_end_matches('>');
                names.extend(field.name.as_deref().filter(|_| written.rsplit(['<', ':']).next() == Some("Balance")));
                types.push(field.ty.id);
            }
            let Some(ty) = types.pop() else { return names };
            match self.shape(ty) {
                _ if !seen.insert(ty) => {}
                Shape::List { item, .. } => types.push(*item),
                Shape::Tuple(items) => types.extend(items),
                Shape::Struct(inner) => fields.extend(inner),
                Shape::Enum | Shape::Option => {
                    fields.extend(self.variants(ty).iter().flat_map(|variant| &variant.fields))
                }
                // A call within a call has its own entry.
                _ => {}
            }
        }
    }
}
