//! Reading typed values out of JSON, with errors that name the field.

use std::fmt;
use std::ops::RangeInclusive;

use runoff_primitives::hex;
use serde_json::{Map, Value};

use crate::SpecError;

/// Where a value stands, as in `consensus.validators[2].coinKey`.
#[derive(Clone, Copy)]
pub(crate) enum Path<'a> {
    Root,
    Key(&'a Path<'a>, &'a str),
    Index(&'a Path<'a>, usize),
}

impl fmt::Display for Path<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Root => f.write_str("the top level"),
            Self::Key(Self::Root, key) => write!(f, "{}", key.escape_debug()),
            Self::Key(parent, key) => write!(f, "{parent}.{}", key.escape_debug()),
            Self::Index(parent, index) => write!(f, "{parent}[{index}]"),
        }
    }
}

/// A place in a file, and its value if it has one.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    path: Path<'a>,
    value: Option<&'a Value>,
}

impl<'a> Field<'a> {
    /// The whole file.
    pub fn root(value: &'a Value) -> Self {
        Self::at(Path::Root, value)
    }

    pub(crate) fn at(path: Path<'a>, value: &'a Value) -> Self {
        Self { path, value: Some(value) }
    }

    /// What this object has under `key`.
    pub fn get<'b>(&'b self, key: &'b str) -> Field<'b> {
        Field { path: Path::Key(&self.path, key), value: self.value.and_then(|value| value.get(key)) }
    }

    /// `None` if it is absent or null.
    pub fn optional(self) -> Option<Self> {
        self.value.is_some_and(|value| !value.is_null()).then_some(self)
    }

    /// An error about this place.
    pub fn error(&self, problem: impl fmt::Display) -> SpecError {
        SpecError::field(self.path, problem)
    }

    fn expect<T>(&self, wanted: &str, read: impl FnOnce(&'a Value) -> Option<T>) -> Result<T, SpecError> {
        let value = self.value.ok_or_else(|| self.error(format_args!("it is missing, and must be {wanted}")))?;
        read(value).ok_or_else(|| self.error(format_args!("it must be {wanted}, not {}", describe(value))))
    }

    /// The object here.
    pub fn object(&self) -> Result<&'a Map<String, Value>, SpecError> {
        self.expect("an object", Value::as_object)
    }

    /// Checks that this is an object with no keys but the `known` ones.
    pub fn only_keys(&self, known: &[&str]) -> Result<(), SpecError> {
        let Some(key) = self.object()?.keys().find(|key| !known.contains(&key.as_str())) else { return Ok(()) };
        self.no_misspelt_keys(known)?;
        Err(self.get(key).error(format_args!("unknown key; the keys here are {}", known.join(", "))))
    }

    /// Checks that this is an object in which no key is nearly a `known` one.
    pub(crate) fn no_misspelt_keys(&self, known: &[&str]) -> Result<(), SpecError> {
        for key in self.object()?.keys().filter(|key| !known.contains(&key.as_str())) {
            if let Some(meant) = near_miss(key, known) {
                return Err(self.get(key).error(format_args!("unknown key; did you mean {meant}?")));
            }
        }
        Ok(())
    }

    /// The list here, with `read` applied to each item.
    pub fn list<T>(&self, read: impl Fn(Field<'_>) -> Result<T, SpecError>) -> Result<Vec<T>, SpecError> {
        let items = self.expect("a list", Value::as_array)?.iter().enumerate();
        items.map(|(index, item)| read(Field { path: Path::Index(&self.path, index), value: Some(item) })).collect()
    }

    /// The string here.
    pub fn text(&self) -> Result<&'a str, SpecError> {
        self.expect("a string", Value::as_str)
    }

    /// Text that is safe to print in a log or a terminal.
    pub fn label(&self) -> Result<&'a str, SpecError> {
        let fits = |text: &&str| !text.trim().is_empty() && text.len() <= 128 && !text.contains(char::is_control);
        self.expect("one line of text, of 1 to 128 bytes", |value| value.as_str().filter(fits))
    }

    pub(crate) fn number<T>(&self, range: RangeInclusive<T>) -> Result<T, SpecError>
    where
        T: TryFrom<u64> + PartialOrd + fmt::Display,
    {
        let wanted = format!("a whole number from {} to {}", range.start(), range.end());
        self.expect(&wanted, |value| T::try_from(value.as_u64()?).ok().filter(|number| range.contains(number)))
    }

    /// The one of `choices` whose `name` is the string here.
    pub fn one_of<T: Copy>(&self, choices: &[T], name: impl Fn(T) -> &'static str) -> Result<T, SpecError> {
        let names = Vec::from_iter(choices.iter().map(|choice| format!("{:?}", name(*choice))));
        let find = |value: &Value| choices.iter().copied().find(|choice| value == name(*choice));
        self.expect(&format!("{}{}", if names.len() > 1 { "one of " } else { "" }, names.join(", ")), find)
    }

    /// Checks that this is the number of a format from 1 to `latest`.
    pub fn version(&self, latest: u32) -> Result<(), SpecError> {
        match self.number(latest + 1..=u32::MAX) {
            Ok(newer) => {
                Err(self.error(format_args!("it is {newer}, and this binary reads only {latest}: upgrade it")))
            }
            Err(_) => self.number(1..=latest).map(drop),
        }
    }

    /// The `N` bytes that are here in hex.
    pub fn bytes<const N: usize>(&self) -> Result<[u8; N], SpecError> {
        let text = self.expect(&format!("a string of {N} bytes in hex"), Value::as_str)?;
        hex::decode_array(text.trim()).map_err(|error| self.error(error))
    }
}

fn describe(value: &Value) -> String {
    match value {
        Value::Array(_) => "a list".into(),
        Value::Object(_) => "an object".into(),
        Value::String(text) if text.len() > 80 => format!("a string of {} bytes", text.len()),
        Value::String(text) => format!("the string {text:?}"),
        _ => value.to_string(),
    }
}

pub(crate) fn near_miss<'k>(key: &str, known: &[&'k str]) -> Option<&'k str> {
    let plain = |key: &str| String::from_iter(key.chars().filter(char::is_ascii_alphanumeric).take(64)).to_lowercase();
    let distances = known.iter().map(|meant| (strsim::damerau_levenshtein(&plain(key), &plain(meant)), *meant));
    distances.min().filter(|(distance, meant)| *distance <= (meant.len() / 4).clamp(1, 3)).map(|(_, meant)| meant)
}
