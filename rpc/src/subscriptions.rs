//! One WebSocket's subscriptions, and the notifications that a block or a transaction's status brings about.

use std::collections::BTreeMap;
use std::fmt::Display;

use runoff_actors::pool::{TransactionStatus, Watch};
use runoff_primitives::{Hash, Height, hex, sha256};
use serde_json::{Value, json};

use crate::RpcLimits;
use crate::error::{Code, RpcError, RpcResult};
use crate::heads::NewHead;
use crate::service::Service;

/// Names a subscription within its WebSocket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SubscriptionId(u64);

impl From<SubscriptionId> for Value {
    fn from(id: SubscriptionId) -> Self {
        id.0.to_string().into()
    }
}

/// What a subscription follows, with what it last reported.
pub(crate) enum Topic {
    Heads,
    /// Each key with a hash of its value, which may be large.
    Storage(Vec<(Vec<u8>, Option<Hash>)>),
    RuntimeVersion(Option<u32>),
    Transaction,
}

impl Topic {
    fn key_count(&self) -> usize {
        if let Self::Storage(keys) = self { keys.len() } else { 0 }
    }
}

/// The names of a subscription's notifications.
pub(crate) const NEW_HEAD: &str = "chain_newHead";
pub(crate) const FINALIZED_HEAD: &str = "chain_finalizedHead";
pub(crate) const ALL_HEAD: &str = "chain_allHead";
pub(crate) const STORAGE: &str = "state_storage";
pub(crate) const RUNTIME_VERSION: &str = "state_runtimeVersion";
pub(crate) const EXTRINSIC_UPDATE: &str = "author_extrinsicUpdate";

struct Subscription {
    notification: &'static str,
    topic: Topic,
    /// The block last reported on; `None` until the client has the subscription's id.
    reported: Option<Height>,
}

/// A subscription that starts once the reply with its id has been sent.
pub(crate) struct Opened {
    pub(crate) id: SubscriptionId,
    pub(crate) watch: Option<Watch>,
}

#[derive(Default)]
pub(crate) struct Subscriptions {
    last_id: u64,
    open: BTreeMap<SubscriptionId, Subscription>,
    watched_keys: usize,
}

fn notification(method: &str, id: SubscriptionId, result: impl Display) -> String {
    format!(r#"{{"jsonrpc":"2.0","method":"{method}","params":{{"subscription":"{}","result":{result}}}}}"#, id.0)
}

impl Subscriptions {
    pub(crate) fn open(
        &mut self,
        notification: &'static str,
        topic: Topic,
        limits: &RpcLimits,
    ) -> RpcResult<SubscriptionId> {
        if self.open.len() >= limits.max_subscriptions {
            let problem = format!("Too many subscriptions: a connection may have {}", limits.max_subscriptions);
            return Err(Code::TooManySubscriptions.because(problem));
        }
        if self.watched_keys + topic.key_count() > limits.max_keys {
            return Err(Code::TooManyKeys.because(format!("Too many keys: a connection may watch {}", limits.max_keys)));
        }
        self.watched_keys += topic.key_count();
        self.last_id += 1;
        self.open.insert(SubscriptionId(self.last_id), Subscription { notification, topic, reported: None });
        Ok(SubscriptionId(self.last_id))
    }

    pub(crate) fn close(&mut self, id: SubscriptionId) {
        self.watched_keys -= self.open.remove(&id).map_or(0, |closed| closed.topic.key_count());
    }

    /// Closes the subscription that a client names, if there is one with these notifications.
    pub(crate) fn unsubscribe(&mut self, notification: &str, id: &Value) -> bool {
        let id = id.as_u64().or_else(|| id.as_str()?.parse().ok()).map(SubscriptionId);
        let id = id.filter(|id| self.open.get(id).is_some_and(|open| open.notification == notification));
        id.map(|id| self.close(id)).is_some()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// The started subscriptions that have yet to hear of the block at `height`. Storage comes first, so that a client
    /// that acts on a new head already knows its nonce.
    pub(crate) fn behind(&self, height: Height) -> Vec<SubscriptionId> {
        let mut behind =
            Vec::from_iter(self.open.iter().filter(|(_, open)| open.reported.is_some_and(|last| last < height)));
        behind.sort_by_key(|(_, open)| matches!(open.topic, Topic::Heads));
        behind.into_iter().map(|(id, _)| *id).collect()
    }

    /// What subscription `id` has to say of a block: everything the first time, and then only changes.
    pub(crate) fn report(&mut self, id: SubscriptionId, new: &NewHead, service: &Service) -> RpcResult<Option<String>> {
        let Some(Subscription { notification: method, topic, reported }) = self.open.get_mut(&id) else {
            return Ok(None);
        };
        let is_first = reported.replace(new.head.header.number).is_none();
        Ok(match topic {
            Topic::Heads => Some(notification(method, id, &new.json)),
            Topic::Storage(keys) => {
                let limit = service.config.limits.max_response_bytes;
                let (mut changes, mut bytes) = (Vec::new(), 0);
                for (key, last) in keys {
                    let value = new.head.state.get(key)?;
                    let digest = value.as_ref().map(|value| sha256(&[value]));
                    if std::mem::replace(last, digest) != digest || is_first {
                        bytes += 2 * (key.len() + value.as_ref().map_or(0, |value| value.len()));
                        if bytes > limit {
                            return Err(RpcError::response_too_large(limit));
                        }
                        changes.push((hex::encode(key), value.map(hex::encode)));
                    }
                }
                let is_news = is_first || !changes.is_empty();
                is_news.then(|| notification(method, id, json!({ "block": new.head.hash, "changes": changes })))
            }
            Topic::RuntimeVersion(last) => {
                let version = service.runtime(&new.head)?.version();
                let is_news = last.replace(version.spec_version) != Some(version.spec_version);
                is_news.then(|| notification(method, id, json!(version)))
            }
            Topic::Transaction => None,
        })
    }

    /// The notifications for a watched transaction's new status. A final status closes the subscription.
    pub(crate) fn report_status(&mut self, id: SubscriptionId, status: &TransactionStatus) -> Vec<String> {
        if !self.open.contains_key(&id) {
            return Vec::new();
        }
        if !status.is_pending() {
            self.close(id);
        }
        let results = match status {
            TransactionStatus::Future => vec![r#""future""#.to_owned()],
            TransactionStatus::Ready => vec![r#""ready""#.to_owned()],
            TransactionStatus::Final { block, .. } => {
                vec![json!({ "inBlock": block }).to_string(), json!({ "finalized": block }).to_string()]
            }
            // Some clients wait for ever on any other end than "dropped".
            TransactionStatus::Usurped(by) => vec![json!({ "usurped": by }).to_string(), r#""dropped""#.to_owned()],
            // Substrate's status has no room for a reason, so it goes beside the result.
            TransactionStatus::Dropped(reason) => vec![format!(r#""dropped","reason":{}"#, json!(reason.to_string()))],
        };
        results.iter().map(|result| notification(EXTRINSIC_UPDATE, id, result)).collect()
    }
}
