//! The explorer's page, and what it asks for besides the decoded routes.

mod overview;
mod votes;

use std::sync::LazyLock;

use actix_web::HttpResponse;
use actix_web::http::header::{self, ContentType};
use runoff_explorer::Page;
use runoff_primitives::hex;
use serde_json::json;

use crate::error::RpcResult;
use crate::service::Service;

static PAGE: LazyLock<Page> = LazyLock::new(runoff_explorer::live);

/// What all viewers share, so that many cost little more than one.
#[derive(Default)]
pub(crate) struct Explorer {
    pub(crate) activity: overview::Activity,
    pub(crate) votes: votes::Feed,
}

pub(crate) fn page() -> HttpResponse {
    HttpResponse::Ok()
        .content_type(ContentType::html())
        .insert_header((header::CONTENT_SECURITY_POLICY, PAGE.policy.as_str()))
        .insert_header((header::CACHE_CONTROL, "no-cache"))
        .body(PAGE.html.as_str())
}

impl Service {
    /// What changes only with the node's flags or the runtime's version.
    pub(crate) fn described_chain(&self) -> RpcResult {
        let Self { client, config, .. } = self;
        Ok(json!({
            "name": config.chain_name,
            "nodeName": config.node_name,
            "genesisHash": client.genesis_hash(),
            "properties": config.properties,
            "validators": Vec::from_iter(client.chain().validators().iter().map(hex::encode)),
            "amounts": self.metadata(&client.head())?.amount_fields(),
        }))
    }
}
