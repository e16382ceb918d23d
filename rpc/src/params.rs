//! A call's parameters, given by position or by name.

use runoff_primitives::{Extrinsic, Height, hex};
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::error::{Code, RpcError, RpcResult, excerpt};
use crate::items::Items;

/// More than any method takes, as some clients pad theirs with `null`.
const MAX_PARAMS: usize = 16;

/// The parameters of one call. One that is `null` counts as left out.
pub(crate) struct Params<'a>(Vec<(&'static str, &'a RawValue)>);

impl<'a> Params<'a> {
    /// Pairs what was `given` with a method's parameter `names`.
    pub(crate) fn new(names: &[&'static str], given: Option<&'a RawValue>) -> RpcResult<Self> {
        let Some(given) = given.map(RawValue::get) else { return Ok(Self(Vec::new())) };
        let unexpected =
            |what: String| RpcError::invalid_params(format!("{what}; the method takes [{}]", names.join(", ")));
        let Items { keys, values, count } =
            Items::read(given.as_bytes(), MAX_PARAMS).map_err(RpcError::invalid_params)?;
        let has_extras = keys.is_empty() && values.iter().skip(names.len()).any(|extra| extra.get() != "null");
        if count > MAX_PARAMS || has_extras {
            return Err(unexpected(format!("{count} were given")));
        }
        let name_of = |key: &String| {
            // Substrate takes both `start_key` and `startKey`.
            let name = names.iter().find(|name| *name == key || name.replace('_', "").eq_ignore_ascii_case(key));
            name.copied().ok_or_else(|| unexpected(format!("{:?} is unknown", excerpt(key))))
        };
        let mut named: Vec<_> = if keys.is_empty() {
            names.iter().copied().zip(values).collect()
        } else {
            keys.iter().zip(values).map(|(key, value)| Ok((name_of(key)?, value))).collect::<RpcResult<_>>()?
        };
        named.retain(|(_, value)| value.get() != "null");
        Ok(Self(named))
    }

    fn raw(&self, name: &str) -> Option<&'a RawValue> {
        self.0.iter().rfind(|(given, _)| *given == name).map(|(_, value)| *value)
    }

    /// How many items the parameter has, if it is a list. To be asked before it is parsed.
    pub(crate) fn list_length(&self, name: &str) -> Option<usize> {
        let list = self.raw(name).map(RawValue::get).filter(|json| json.starts_with('['))?;
        Items::read(list.as_bytes(), 0).ok().map(|items| items.count)
    }

    pub(crate) fn optional<T: DeserializeOwned>(&self, name: &str) -> RpcResult<Option<T>> {
        let Some(value) = self.raw(name) else { return Ok(None) };
        serde_json::from_str(value.get()).map(Some).map_err(|error| {
            // The position would count from the start of the parameter, which only confuses.
            let problem = error.to_string();
            let problem = problem.rsplit_once(" at line ").map_or(&*problem, |(problem, _)| problem);
            RpcError::invalid_params(format_args!("{name}: {}", excerpt(problem)))
        })
    }

    pub(crate) fn required<T: DeserializeOwned>(&self, name: &str) -> RpcResult<T> {
        self.optional(name)?.ok_or_else(|| RpcError::invalid_params(format_args!("{name} is missing")))
    }

    pub(crate) fn extrinsic(&self) -> RpcResult<Extrinsic> {
        let Hex(bytes) = self.required("extrinsic")?;
        Extrinsic::from_encoded(&bytes).map_err(|_| {
            Code::BadExtrinsic.because(format_args!(
                "The extrinsic cannot be decoded: its {} bytes are not a compact length followed by a transaction of \
                 that length",
                bytes.len()
            ))
        })
    }
}

/// Bytes, written as hex in either letter case.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Hex(pub(crate) Vec<u8>);

impl<'de> Deserialize<'de> for Hex {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        hex::decode(&String::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
    }
}

/// A parameter that may be a number or a string. Anything else is kept only as the start of its text.
pub(crate) struct Scalar(pub(crate) Value);

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let json = <&RawValue>::deserialize(deserializer)?.get();
        if json.starts_with(['[', '{']) {
            return Ok(Self(excerpt(json).into()));
        }
        serde_json::from_str(json).map(Self).map_err(D::Error::custom)
    }
}

/// A height, written as a number, or as a string in `0x` hex or decimal.
pub(crate) fn height(value: &Value) -> RpcResult<Height> {
    let from_text = |text: &str| match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    };
    let height = value.as_u64().or_else(|| from_text(value.as_str()?));
    height
        .map(Height)
        .ok_or_else(|| RpcError::invalid_params(format!("{} is not a block number", excerpt(&value.to_string()))))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn start_key(given: &str) -> Result<Option<Hex>, String> {
        let params = Params::new(&["count", "start_key"], Some(serde_json::from_str(given).unwrap()));
        params.and_then(|params| params.optional("start_key")).map_err(|error| error.message)
    }

    #[test]
    fn parameters_come_by_position_or_by_name() {
        for given in [r#"[1, "0xaB"]"#, r#"[null, "0xAB", null]"#, r#"{"start_key": "0xab"}"#, r#"{"startKey": "ab"}"#]
        {
            assert_eq!(start_key(given), Ok(Some(Hex(vec![0xab]))), "{given}");
        }
        assert_eq!((start_key("[1]"), start_key("[1, null]")), (Ok(None), Ok(None)));
    }

    #[test]
    fn a_huge_parameter_is_measured_without_being_parsed() {
        // No float holds this number, so parsing it fails.
        let list = format!("[{}1e999]", r#"{"":0},"#.repeat(1000));
        let given = format!("[{list}]");
        let params = Params::new(&["hash"], Some(serde_json::from_str(&given).unwrap())).unwrap();
        assert!(params.required::<Value>("hash").is_err());
        assert_eq!(params.list_length("hash"), Some(1001));
        assert_eq!(params.required::<Scalar>("hash").unwrap().0, excerpt(&list));
        assert!(start_key(&format!("[{}null]", "null,".repeat(MAX_PARAMS))).unwrap_err().contains("17 were given"));
    }

    #[test]
    fn each_fault_is_named() {
        let fault = |given| start_key(given).unwrap_err();
        assert_eq!(fault(r#"[1, "0xzz"]"#), "Invalid params: start_key: bad hex: 'z' is not a hex digit");
        assert_eq!(fault("[1, 2, 3]"), "Invalid params: 3 were given; the method takes [count, start_key]");
        assert_eq!(fault(r#"{"at": 1}"#), r#"Invalid params: "at" is unknown; the method takes [count, start_key]"#);
    }
}
