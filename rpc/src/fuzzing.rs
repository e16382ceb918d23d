//! Seeds and checks for fuzzing what clients send. Each `run` says whether its input was accepted.

/// A JSON-RPC message, to a method that reads its parameters as every type that the real ones take.
pub mod request {
    use futures::FutureExt;
    use runoff_primitives::{AccountId, Hash};
    use serde_json::value::RawValue;
    use serde_json::{Value, json};

    use crate::error::{Code, RpcResult};
    use crate::params::{Hex, Params, Scalar, height};
    use crate::{RpcLimits, jsonrpc};

    const MAX_RESPONSE_BYTES: usize = 2048;
    const MAX_ITEMS: usize = 8;

    fn method(name: &str, given: Option<&RawValue>) -> RpcResult {
        let params = Params::new(&["extrinsic", "start_key"], given)?;
        Ok(match name {
            "extrinsic" => json!(params.extrinsic()?.hash()),
            "account" => json!(params.required::<AccountId>("start_key")?),
            "hash" => json!(params.optional::<Hash>("start_key")?),
            "height" => json!(height(&params.required::<Scalar>("start_key")?.0)?),
            "keys" => {
                let keys: Vec<Hex> = params.required("start_key")?;
                assert_eq!(params.list_length("start_key"), Some(keys.len()));
                json!(keys.len())
            }
            _ => json!(params.required::<String>("start_key")?.repeat(params.required::<u8>("extrinsic")?.into())),
        })
    }

    /// A call for each type, and a batch with a notification.
    pub fn seeds() -> Vec<Vec<u8>> {
        let call = |method, params| json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
        let calls = [
            call("extrinsic", json!(["0x0c040000"])),
            call("account", json!([null, AccountId([1; 32])])),
            call("hash", json!({ "startKey": Hash([1; 32]) })),
            call("height", json!({ "start_key": "0x10" })),
            call("keys", json!([null, ["0x00", "ab"]])),
            call("text", json!([9, "é\n"])),
        ];
        let batch = json!([calls[0], { "jsonrpc": "2.0", "method": "hash" }, calls[5]]);
        calls.iter().chain([&batch]).map(|message| message.to_string().into()).collect()
    }

    /// Every reply is JSON-RPC, and its results keep within the limit.
    pub fn run(bytes: &[u8]) -> bool {
        thread_local! {
            static LIMITS: RpcLimits =
                RpcLimits { max_response_bytes: MAX_RESPONSE_BYTES, max_batch_calls: MAX_ITEMS, ..RpcLimits::default() };
        }
        let limits = LIMITS.with(|limits| *limits);
        let reply = jsonrpc::respond(bytes, &limits, async |name, given| method(name, given)).now_or_never().unwrap();
        let Some(reply) = reply else { return true };
        let responses: Vec<&RawValue> = match reply.starts_with('[') {
            true => serde_json::from_str(&reply).unwrap(),
            false => vec![serde_json::from_str(&reply).unwrap()],
        };
        let (mut result_bytes, mut errors) = (0, 0);
        for response in &responses {
            let members: std::collections::BTreeMap<&str, &RawValue> = serde_json::from_str(response.get()).unwrap();
            match Vec::from_iter(members.keys().copied())[..] {
                ["id", "jsonrpc", "result"] => result_bytes += response.get().len(),
                ["error", "id", "jsonrpc"] => {
                    let code = serde_json::from_str::<Value>(members["error"].get()).unwrap()["code"].as_i64();
                    assert_ne!(code.unwrap(), Code::Internal as i64, "the method panicked");
                    errors += 1;
                }
                _ => panic!("not a response: {response}"),
            }
        }
        assert!(result_bytes <= MAX_RESPONSE_BYTES && (1..=MAX_ITEMS).contains(&responses.len()));
        errors == 0
    }
}

/// The headers `Host` and `Origin`, a line each.
pub mod headers {
    use std::net::IpAddr;

    use crate::Origins;
    use crate::guard::Guard;

    /// Requests from this machine.
    pub fn seeds() -> Vec<Vec<u8>> {
        ["localhost:9944\nhttp://127.0.0.1:80", "[::1]:9944\nhttps://localhost"].map(Vec::from).into()
    }

    /// Judged by a reading that shares no code with the guard's.
    fn is_this_machine(authority: &str) -> bool {
        let host = authority.trim_end_matches(|c: char| c.is_ascii_digit() || c == '+').strip_suffix(':');
        [host.unwrap_or(authority), authority].into_iter().any(|host| {
            let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
            host.eq_ignore_ascii_case("localhost") || address.is_ok_and(|address| address.is_loopback())
        })
    }

    /// By default, only this machine's names and pages pass.
    pub fn run(bytes: &[u8]) -> bool {
        let Some((host, origin)) = str::from_utf8(bytes).ok().and_then(|text| text.split_once('\n')) else {
            return false;
        };
        drop(origin.parse::<Origins>());
        let passes = Guard { origins: Origins::default(), any_host: false }.check(Some(host), Some(origin)).is_ok();
        assert!(!passes || (is_this_machine(host) && is_this_machine(origin.split_once("://").unwrap().1)));
        passes
    }
}

#[test]
fn seeds_are_accepted_whole_and_not_halved() {
    assert!(request::seeds().iter().all(|seed| request::run(seed) && !request::run(&seed[..seed.len() / 2])));
    assert!(headers::seeds().iter().all(|seed| headers::run(seed) && !headers::run(&seed[..seed.len() / 2])));
}
