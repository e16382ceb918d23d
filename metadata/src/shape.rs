//! What each type of the registry is, as far as reading and writing it go. Worked out once.

use frame_metadata::v14::RuntimeMetadataV14;
use scale_info::form::PortableForm;
use scale_info::{PortableRegistry, TypeDef, TypeDefPrimitive};

use crate::{Error, Metadata};

pub(crate) type TypeId = u32;
pub(crate) type Field = scale_info::Field<PortableForm>;
pub(crate) type Variant = scale_info::Variant<PortableForm>;
type Type = scale_info::Type<PortableForm>;

/// Deeper than any call that a runtime admits, and shallow enough for a thread's stack.
pub(crate) const MAX_DEPTH: usize = 100;

#[derive(Debug)]
pub(crate) enum Shape {
    Bool,
    Text,
    Integer {
        bytes: usize,
        signed: bool,
    },
    /// An unsigned integer of at most this many bytes, in the compact form.
    Compact {
        bytes: usize,
    },
    /// With no length, the encoding starts with one.
    Bytes {
        length: Option<usize>,
    },
    List {
        item: TypeId,
        length: Option<usize>,
    },
    Tuple(Vec<TypeId>),
    Struct(Vec<Field>),
    /// The variants of these four are in the registry.
    Enum,
    Option,
    Call,
    Address,
    Account,
    ModuleError,
    Unsupported,
}

pub(crate) fn shapes(registry: &PortableRegistry) -> Vec<Shape> {
    registry.types.iter().map(|registered| shape(registry, &registered.ty)).collect()
}

/// The names that can appear in a decoded value.
pub(crate) fn names(described: &RuntimeMetadataV14) -> impl Iterator<Item = &String> {
    let in_types = described.types.types.iter().flat_map(|registered| {
        let (fields, variants) = match &registered.ty.type_def {
            TypeDef::Composite(composite) => (&composite.fields[..], &[][..]),
            TypeDef::Variant(enumeration) => (&[][..], &enumeration.variants[..]),
            _ => Default::default(),
        };
        let fields = fields.iter().chain(variants.iter().flat_map(|variant| &variant.fields));
        fields.flat_map(|field| &field.name).chain(variants.iter().map(|variant| &variant.name))
    });
    in_types.chain(described.pallets.iter().map(|pallet| &pallet.name))
}

fn shape(registry: &PortableRegistry, ty: &Type) -> Shape {
    let list = |item: TypeId, length| match registry.resolve(item).map(|item| &item.type_def) {
        Some(TypeDef::Primitive(TypeDefPrimitive::U8)) => Shape::Bytes { length },
        _ => Shape::List { item, length },
    };
    let path = Vec::from_iter(ty.path.segments.iter().map(String::as_str));
    match (&ty.type_def, &path[..]) {
        (TypeDef::Composite(_), ["sp_core", .., "AccountId32"]) => Shape::Account,
        (TypeDef::Composite(_), ["sp_runtime", "ModuleError"]) => Shape::ModuleError,
        (TypeDef::Composite(composite), _) => Shape::Struct(composite.fields.clone()),
        (TypeDef::Variant(_), ["Option"]) => Shape::Option,
        (TypeDef::Variant(_), [_, "RuntimeCall"]) => Shape::Call,
        (TypeDef::Variant(_), ["sp_runtime", .., "MultiAddress"]) => Shape::Address,
        (TypeDef::Variant(_), _) => Shape::Enum,
        (TypeDef::Sequence(sequence), _) => list(sequence.type_param.id, None),
        (TypeDef::Array(array), _) => list(array.type_param.id, Some(array.len as usize)),
        (TypeDef::Tuple(tuple), _) => Shape::Tuple(tuple.fields.iter().map(|field| field.id).collect()),
        (TypeDef::Primitive(primitive), _) => primitive_shape(primitive),
        (TypeDef::Compact(compact), _) => compact_shape(registry, compact.type_param.id),
        (TypeDef::BitSequence(_), _) => Shape::Unsupported,
    }
}

fn primitive_shape(primitive: &TypeDefPrimitive) -> Shape {
    use TypeDefPrimitive::*;
    let bytes = match primitive {
        Bool => return Shape::Bool,
        Str => return Shape::Text,
        Char | U256 | I256 => return Shape::Unsupported,
        U8 | I8 => 1,
        U16 | I16 => 2,
        U32 | I32 => 4,
        U64 | I64 => 8,
        U128 | I128 => 16,
    };
    Shape::Integer { bytes, signed: matches!(primitive, I8 | I16 | I32 | I64 | I128) }
}

/// A compact number may be wrapped in structs of one field.
fn compact_shape(registry: &PortableRegistry, mut inner: TypeId) -> Shape {
    for _ in 0..MAX_DEPTH {
        match registry.resolve(inner).map(|ty| &ty.type_def) {
            Some(TypeDef::Composite(wrapper)) if wrapper.fields.len() == 1 => inner = wrapper.fields[0].ty.id,
            Some(TypeDef::Primitive(primitive)) => match primitive_shape(primitive) {
                Shape::Integer { bytes, signed: false } => return Shape::Compact { bytes },
                _ => break,
            },
            _ => break,
        }
    }
    Shape::Unsupported
}

impl Metadata {
    pub(crate) fn shape(&self, ty: TypeId) -> &Shape {
        self.shapes.get(ty as usize).unwrap_or(&Shape::Unsupported)
    }

    /// Empty unless `ty` is an enum.
    pub(crate) fn variants(&self, ty: TypeId) -> &[Variant] {
        match self.described.types.resolve(ty).map(|ty| &ty.type_def) {
            Some(TypeDef::Variant(enumeration)) => &enumeration.variants,
            _ => &[],
        }
    }

    pub(crate) fn unsupported(&self, ty: TypeId) -> Error {
        Error::Metadata(format!("type {ty}, {}, has no form in JSON", self.type_name(ty)))
    }

    /// A short name for people, such as `Vec<AccountId>`.
    pub(crate) fn type_name(&self, ty: TypeId) -> String {
        self.name_within(ty, 3)
    }

    fn name_within(&self, ty: TypeId, depth: usize) -> String {
        let (Some(depth), Some(described)) = (depth.checked_sub(1), self.described.types.resolve(ty)) else {
            return "…".into();
        };
        let names = |types: &mut dyn Iterator<Item = TypeId>| {
            Vec::from_iter(types.take(8).map(|ty| self.name_within(ty, depth))).join(", ")
        };
        match self.shape(ty) {
            Shape::Bool => "bool".into(),
            Shape::Text => "text".into(),
            Shape::Integer { bytes, signed: true } => format!("i{}", bytes * 8),
            Shape::Integer { bytes, .. } | Shape::Compact { bytes } => format!("u{}", bytes * 8),
            Shape::Bytes { length: None } => "bytes".into(),
            Shape::Bytes { length: Some(length) } => format!("{length} bytes"),
            Shape::List { item, .. } => format!("[{}]", self.name_within(*item, depth)),
            Shape::Tuple(items) => format!("({})", names(&mut items.iter().copied())),
            Shape::Account | Shape::Address => "address".into(),
            Shape::Call => "call".into(),
            _ => {
                let name = described.path.ident().unwrap_or_else(|| "?".into());
                let parameters =
                    names(&mut described.type_params.iter().filter_map(|parameter| Some(parameter.ty?.id)));
                if parameters.is_empty() { name } else { format!("{name}<{parameters}>") }
            }
        }
    }
}
