//! JSON-RPC 2.0: requests, notifications, batches and responses. It knows no method and no transport.

use std::borrow::Cow;
use std::cell::Cell;
use std::panic::AssertUnwindSafe;

use futures::FutureExt;
use futures::future::join_all;
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::RpcLimits;
use crate::error::{Code, RpcError, RpcResult, excerpt};
use crate::items::Items;

const NO_ID: &str = "null";

#[derive(Deserialize)]
struct Members<'a> {
    #[serde(borrow)]
    jsonrpc: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "even_if_null")]
    id: Option<&'a RawValue>,
    method: Option<&'a RawValue>,
    params: Option<&'a RawValue>,
}

fn even_if_null<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(deserializer).map(Some)
}

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

fn text(json: Option<&RawValue>) -> Option<Cow<'_, str>> {
    serde_json::from_str(json?.get()).ok().map(|Text(text)| text)
}

struct Request<'a> {
    /// As the client wrote it, so that a number of any size comes back unchanged. A notification has none.
    id: Option<&'a str>,
    method: Cow<'a, str>,
    params: Option<&'a RawValue>,
}

impl<'a> Request<'a> {
    /// On failure, gives the response.
    fn read(json: &'a RawValue) -> Result<Self, String> {
        let invalid = |id: Option<&str>, problem: &str| {
            let error = Code::InvalidRequest.because(format_args!("Invalid Request: {}", excerpt(problem)));
            response(id.unwrap_or(NO_ID), &Err(error))
        };
        if !json.get().starts_with('{') {
            return Err(invalid(None, "it is not an object"));
        }
        let members: Members = serde_json::from_str(json.get()).map_err(|error| invalid(None, &error.to_string()))?;
        let id = members.id.map(RawValue::get);
        if id.is_some_and(|id| id.starts_with(['{', '[', 't', 'f'])) {
            return Err(invalid(None, "id must be a string, a number or null"));
        }
        if text(members.jsonrpc).as_deref() != Some("2.0") {
            return Err(invalid(id, r#"jsonrpc must be "2.0""#));
        }
        let method = text(members.method).ok_or_else(|| invalid(id, "method must be a string"))?;
        if members.params.is_some_and(|params| !params.get().starts_with(['[', '{'])) {
            return Err(invalid(id, "params must be an array or an object"));
        }
        Ok(Self { id, method, params: members.params })
    }
}

fn response(id: &str, outcome: &RpcResult) -> String {
    let (member, value) = match outcome {
        Ok(result) => ("result", serde_json::to_string(result)),
        Err(error) => ("error", serde_json::to_string(error)),
    };
    format!(r#"{{"jsonrpc":"2.0","{member}":{},"id":{id}}}"#, value.expect("JSON values and errors serialize"))
}

/// The response to a message that could not be read at all.
pub(crate) fn refusal(error: RpcError) -> String {
    response(NO_ID, &Err(error))
}

/// Whether `message` would be a batch, if it is well formed.
fn is_batch(message: &[u8]) -> bool {
    message.trim_ascii_start().starts_with(b"[")
}

/// Whether `message` is a batch whose responses could add up to much more than its own size.
pub(crate) fn is_batch_with_large_reply(message: &[u8]) -> bool {
    #[derive(Deserialize)]
    struct Submission {
        #[serde(rename = "method")]
        _method: Method,
    }
    #[derive(Deserialize)]
    enum Method {
        #[serde(rename = "author_submitExtrinsic")]
        Submit,
    }
    is_batch(message) && serde_json::from_slice::<Vec<Submission>>(message).is_err()
}

/// Runs the calls in `message` through `call`, and gives the reply; `None` if all were notifications.
pub(crate) async fn respond(
    message: &[u8],
    limits: &RpcLimits,
    call: impl AsyncFn(&str, Option<&RawValue>) -> RpcResult,
) -> Option<String> {
    let parse_error = |error| Some(refusal(Code::Parse.because(format_args!("Parse error: {error}"))));
    // `None` once a response has not fitted, after which the rest of a batch is not run.
    let room = Cell::new(Some(limits.max_response_bytes));
    let too_large = || Err(RpcError::response_too_large(limits.max_response_bytes));
    let respond_to = async |json| {
        let Request { id, method, params } = match Request::read(json) {
            Ok(request) => request,
            Err(response) => return Some(response),
        };
        // Lets other clients in during a long run of calls.
        tokio::task::consume_budget().await;
        let outcome = if room.get().is_some() {
            // A panic would otherwise end the connection, with its other calls and its subscriptions.
            AssertUnwindSafe(call(&method, params)).catch_unwind().await.unwrap_or_else(|_| Err(RpcError::panicked()))
        } else {
            too_large()
        };
        let whole = response(id.unwrap_or(NO_ID), &outcome);
        room.set(room.get().and_then(|room| room.checked_sub(whole.len())));
        id.map(|id| if room.get().is_some() { whole } else { response(id, &too_large()) })
    };

    if !is_batch(message) {
        return match serde_json::from_slice(message) {
            Ok(json) => respond_to(json).await,
            Err(error) => parse_error(error),
        };
    }
    let Items { values: batch, count, .. } = match Items::read(message, limits.max_batch_calls) {
        Ok(batch) => batch,
        Err(error) => return parse_error(error),
    };
    if count == 0 {
        return Some(refusal(Code::InvalidRequest.because("Invalid Request: the batch is empty")));
    }
    if count > limits.max_batch_calls {
        let problem = format!("The batch has {count} calls, and the limit is {}", limits.max_batch_calls);
        return Some(refusal(Code::BatchTooLarge.because(problem)));
    }
    // Side by side, so that the signatures of a batch of transactions are checked together.
    let responses = Vec::from_iter(join_all(batch.into_iter().map(respond_to)).await.into_iter().flatten());
    (!responses.is_empty()).then(|| format!("[{}]", responses.join(",")))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// The reply of a server whose one method returns its parameters, and how many calls ran.
    async fn reply(message: &str) -> (Option<String>, usize) {
        let limits = RpcLimits { max_batch_calls: 4, max_response_bytes: 300, ..RpcLimits::default() };
        let calls = Cell::new(0);
        let reply = respond(message.as_bytes(), &limits, async |method, params| {
            calls.set(calls.get() + 1);
            assert_ne!(method, "panic");
            if method == "echo" { Ok(json!(params)) } else { Err(Code::MethodNotFound.because(method)) }
        });
        (reply.await, calls.get())
    }

    /// Each response's id and error code.
    async fn codes(message: &str) -> Value {
        let outline = |response: &Value| json!([response["id"], response["error"]["code"]]);
        match serde_json::from_str(&reply(message).await.0.unwrap()).unwrap() {
            Value::Array(responses) => responses.iter().map(outline).collect(),
            response => outline(&response),
        }
    }

    #[tokio::test]
    async fn an_id_comes_back_exactly() {
        for id in ["null", r#""a\"b""#, "-1.50", "123456789012345678901234567890"] {
            let request = format!(r#" {{"jsonrpc": "2.0", "method": "ech\u006f", "params": [1], "id": {id}}}"#);
            assert_eq!(reply(&request).await.0.unwrap(), format!(r#"{{"jsonrpc":"2.0","result":[1],"id":{id}}}"#));
        }
    }

    #[tokio::test]
    async fn notifications_run_and_get_no_reply() {
        let (good, failing) = (r#"{"jsonrpc":"2.0","method":"echo"}"#, r#"{"jsonrpc":"2.0","method":"other"}"#);
        assert_eq!(reply(good).await, (None, 1));
        assert_eq!(reply(&format!("[{good},{failing}]")).await, (None, 2));
    }

    #[tokio::test]
    async fn each_malformed_message_gets_its_code() {
        for (message, expected) in [
            ("", json!([null, -32700])),
            (r#"{"jsonrpc":"2.0","method":"echo","id":1} x"#, json!([null, -32700])),
            (r#"[{"jsonrpc":"2.0","method":"echo","id":1},{"#, json!([null, -32700])),
            (&"[".repeat(100_000), json!([null, -32700])),
            ("[]", json!([null, -32600])),
            ("7", json!([null, -32600])),
            (r#"[1,["2.0",1,"echo",[]]]"#, json!([[null, -32600], [null, -32600]])),
            (r#"{"jsonrpc":"2.0","method":1,"params":"bar"}"#, json!([null, -32600])),
            (r#"{"jsonrpc":"1.0","method":"echo","id":4}"#, json!([4, -32600])),
            (r#"{"jsonrpc":"2.0","method":"echo","params":3,"id":4}"#, json!([4, -32600])),
            (r#"{"jsonrpc":"2.0","method":"echo","id":true}"#, json!([null, -32600])),
            ("[1,2,3,4,5]", json!([null, -32010])),
        ] {
            assert_eq!(codes(message).await, expected, "{}", excerpt(message));
        }
    }

    #[tokio::test]
    async fn a_call_that_panics_fails_alone() {
        let call = |id: u8, method| json!({ "jsonrpc": "2.0", "method": method, "id": id });
        let batch = json!([call(1, "panic"), call(2, "echo")]).to_string();
        assert_eq!(codes(&batch).await, json!([[1, -32603], [2, null]]));
    }

    #[tokio::test]
    async fn a_batch_answers_each_call_and_stops_running_them_when_its_reply_is_full() {
        let call =
            |id: u8, bytes| json!({ "jsonrpc": "2.0", "method": "echo", "params": ["x".repeat(bytes)], "id": id });
        let batch = json!([call(1, 150), { "jsonrpc": "2.0", "method": "echo" }, call(2, 150), call(3, 0)]).to_string();
        assert_eq!(codes(&batch).await, json!([[1, null], [2, -32008], [3, -32008]]));
        assert_eq!(reply(&batch).await.1, 3);
    }
}
