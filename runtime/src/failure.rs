//! How a call fails: as a pallet returns it, and as clients read it.

use std::fmt;

use parity_scale_codec::{Decode, Encode};
use scale_info::{MetaType, TypeDef, TypeInfo};

/// What pallets return. `?` works on any pallet's error.
pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

/// Why a call failed.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Failure {
    /// A pallet's own error. Make one with `.into()` or `?`.
    Pallet(PalletError),
    /// The caller may not do this.
    BadOrigin,
    /// A number grew too large.
    Overflow,
    /// A number fell below zero.
    Underflow,
    /// Calls ran inside each other more than [`MAX_NESTING`](crate::MAX_NESTING) deep.
    TooDeep,
    /// The pallet panicked, with this message.
    Panicked(String),
}

/// One variant of some pallet's error enum.
#[derive(Clone, Copy, Eq)]
pub struct PalletError {
    pub(crate) enumeration: MetaType,
    pub(crate) index: u8,
    /// Known only once the runtime has seen the error.
    pub(crate) pallet: Option<&'static str>,
}

impl PartialEq for PalletError {
    fn eq(&self, other: &Self) -> bool {
        (self.enumeration, self.index) == (other.enumeration, other.index)
    }
}

impl PalletError {
    /// The variant's name, then its doc comment.
    fn describe(&self) -> String {
        let TypeDef::Variant(enumeration) = self.enumeration.type_info().type_def else {
            return "an error that is no enum".into();
        };
        match enumeration.variants.iter().find(|variant| variant.index == self.index) {
            Some(variant) if variant.docs.is_empty() => variant.name.into(),
            Some(variant) => format!("{}: {}", variant.name, variant.docs.join(" ")),
            None => format!("error {}", self.index),
        }
    }
}

impl<E: Encode + TypeInfo + 'static> From<E> for Failure {
    fn from(error: E) -> Self {
        let index = error.using_encoded(|bytes| bytes.first().copied().unwrap_or_default());
        Self::Pallet(PalletError { enumeration: MetaType::new::<E>(), index, pallet: None })
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pallet(error @ PalletError { pallet: Some(pallet), .. }) => {
                write!(f, "{pallet}.{}", error.describe())
            }
            Self::Pallet(error) => f.write_str(&error.describe()),
            Self::BadOrigin => f.write_str("BadOrigin: The caller may not do this."),
            Self::Overflow => f.write_str("Overflow: A number grew too large."),
            Self::Underflow => f.write_str("Underflow: A number fell below zero."),
            Self::TooDeep => f.write_str("TooDeep: Calls are nested too deeply."),
            Self::Panicked(message) => write!(f, "the pallet panicked: {message}"),
        }
    }
}

impl fmt::Debug for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Failure {}

/// A [`Failure`] as events carry it, with Substrate's indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum DispatchError {
    /// The pallet panicked.
    #[codec(index = 0)]
    Other,
    /// The caller may not do this.
    #[codec(index = 2)]
    BadOrigin,
    /// A pallet's own error.
    #[codec(index = 3)]
    Module(ModuleError),
    /// A number left its range.
    #[codec(index = 8)]
    Arithmetic(ArithmeticError),
    /// Calls are nested too deeply.
    #[codec(index = 9)]
    Transactional(TransactionalError),
}

/// A pallet's error, by number. The metadata has the names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct ModuleError {
    /// The pallet's index.
    pub index: u8,
    /// The error's index, then zeros.
    pub error: [u8; 4],
}

/// Which way a number left its range.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum ArithmeticError {
    /// Below zero.
    Underflow,
    /// Too large.
    Overflow,
}

/// Why a nested call did not start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum TransactionalError {
    /// It is nested too deeply.
    LimitReached,
}
