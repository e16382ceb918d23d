//! The table of methods, and how a call finds its own.

mod author;
mod chain;
mod runoff;
mod state;
mod system;

use std::cell::RefCell;

use futures::future::LocalBoxFuture;
use runoff_actors::Head;
use serde_json::json;
use serde_json::value::RawValue;

use crate::error::{Code, RpcResult, excerpt};
use crate::jsonrpc;
use crate::params::{Params, Scalar};
use crate::service::Service;
use crate::subscriptions::{Opened, Subscriptions, Topic};

/// A method's names, first the usual one and then its aliases; its parameters' names; and what it does.
struct Method(&'static [&'static str], &'static [&'static str], Handler);

enum Handler {
    Now(fn(&Call) -> RpcResult),
    /// Waits for the pool.
    Later(for<'a> fn(&'a Call) -> LocalBoxFuture<'a, RpcResult>),
    /// Opens a subscription whose notifications have this name.
    Subscribe(&'static str, fn(&Call) -> RpcResult<Topic>),
    /// Closes one.
    Unsubscribe(&'static str),
}

/// The parameters of every method that closes a subscription.
const SUBSCRIPTION: &[&str] = &["subscription"];

const LISTING: &[Method] = &[Method(&["rpc_methods"], &[], Handler::Now(|_| Ok(json!({ "methods": names() }))))];

fn methods() -> impl Iterator<Item = &'static Method> {
    [state::METHODS, author::METHODS, chain::METHODS, system::METHODS, runoff::METHODS, LISTING].into_iter().flatten()
}

/// Every name that the server answers to, in order.
pub(crate) fn names() -> Vec<&'static str> {
    let mut names = Vec::from_iter(methods().flat_map(|Method(names, ..)| names.iter().copied()));
    names.sort_unstable();
    names
}

/// The sender of one message.
pub(crate) struct Caller<'a> {
    service: &'a Service,
    /// `None` over HTTP.
    subscriptions: Option<&'a RefCell<Subscriptions>>,
    opened: RefCell<Vec<Opened>>,
}

/// One call, as its method sees it.
struct Call<'a> {
    service: &'a Service,
    params: Params<'a>,
    caller: &'a Caller<'a>,
}

impl Call<'_> {
    /// The block that the parameter `name` gives, or else the last accepted one, with its state.
    fn at(&self, name: &str) -> RpcResult<Head> {
        self.service.at(self.params.optional(name)?)
    }
}

impl<'a> Caller<'a> {
    /// The reply to a message, and the subscriptions to start once it is sent.
    pub(crate) async fn respond(
        service: &'a Service,
        subscriptions: Option<&'a RefCell<Subscriptions>>,
        message: &[u8],
    ) -> (Option<String>, Vec<Opened>) {
        let caller = Self { service, subscriptions, opened: RefCell::default() };
        let call = async |name: &str, params: Option<&RawValue>| caller.call(name, params).await;
        (jsonrpc::respond(message, &service.config.limits, call).await, caller.opened.take())
    }

    async fn call(&self, name: &str, params: Option<&RawValue>) -> RpcResult {
        let Some(Method(_, names, handler)) = methods().find(|Method(names, ..)| names.contains(&name)) else {
            return Err(Code::MethodNotFound.because(format_args!("Method not found: {:?}", excerpt(name))));
        };
        let call = Call { service: self.service, params: Params::new(names, params)?, caller: self };
        match handler {
            Handler::Now(run) => run(&call),
            Handler::Later(run) => run(&call).await,
            Handler::Subscribe(notification, topic) => {
                let id = self.subscriptions()?.borrow_mut().open(
                    notification,
                    topic(&call)?,
                    &self.service.config.limits,
                )?;
                self.opened.borrow_mut().push(Opened { id, watch: None });
                Ok(id.into())
            }
            Handler::Unsubscribe(notification) => {
                let Scalar(id) = call.params.required("subscription")?;
                Ok(self.subscriptions()?.borrow_mut().unsubscribe(notification, &id).into())
            }
        }
    }

    fn subscriptions(&self) -> RpcResult<&RefCell<Subscriptions>> {
        self.subscriptions.ok_or_else(|| Code::MethodNotFound.because("Subscriptions need a WebSocket, not HTTP"))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_name_is_taken_twice() {
        assert!(super::names().is_sorted_by(|earlier, later| earlier < later));
    }
}
