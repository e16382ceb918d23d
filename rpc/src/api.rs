//! `GET /api/…`: decoded JSON, for `curl` and for pages.

use actix_web::http::StatusCode;
use actix_web::web::{self, Data, Query, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use runoff_primitives::{AccountId, Hash, Header};
use serde::Deserialize;
use serde_json::json;

use crate::error::{Code, RpcError, RpcResult, excerpt};
use crate::params::height;
use crate::service::Service;

#[derive(Clone, Copy)]
enum Route {
    Listing,
    Block,
    Transaction,
    Account,
    History,
    Storage,
    Chain,
    Overview,
    Votes,
}

const ROUTES: [(&str, Route); 11] = [
    ("/api/", Route::Listing),
    ("/api/blocks/{block}", Route::Block),
    ("/api/transactions/{hash}", Route::Transaction),
    ("/api/accounts/{address}", Route::Account),
    ("/api/accounts/{address}/history", Route::History),
    ("/api/storage/{pallet}/{item}", Route::Storage),
    ("/api/storage/{pallet}/{item}/{key}", Route::Storage),
    ("/api/storage/{pallet}/{item}/{key}/{key2}", Route::Storage),
    ("/api/chain", Route::Chain),
    ("/api/overview", Route::Overview),
    ("/api/votes", Route::Votes),
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Options {
    at: Option<String>,
    limit: Option<usize>,
    before: Option<String>,
    from: Option<usize>,
    after: Option<String>,
    /// Whether a refusal comes with HTTP 200, which a browser does not log as an error.
    #[serde(default)]
    quiet: bool,
}

pub(crate) fn routes(routes: &mut ServiceConfig) {
    for (path, route) in ROUTES {
        let serve = move |service: Data<Service>, request: HttpRequest| async move {
            match Query::<Options>::from_query(request.query_string()) {
                Ok(options) => respond(&service, answer(route, &service, &request, &options).await, options.quiet),
                Err(error) => respond(&service, Err(RpcError::invalid_params(excerpt(&error.to_string()))), false),
            }
        };
        routes.route(path, web::get().to(serve));
    }
    let no_route = async |service: Data<Service>| {
        respond(&service, Err(Code::MethodNotFound.because("There is no such route: GET /api/ lists them")), false)
    };
    routes.route("/api{rest:(/.*)?}", web::route().to(no_route));
}

async fn answer(route: Route, service: &Service, request: &HttpRequest, options: &Options) -> RpcResult {
    // Read through serde, as only that undoes all percent-encoding.
    let parts: Vec<String> = request.match_info().load().map_err(RpcError::invalid_params)?;
    let parts = Vec::from_iter(parts.iter().map(String::as_str));
    let head =
        || service.at(options.at.as_deref().map(|at| header(service, at)).transpose()?.as_ref().map(Header::hash));
    let account = || parts[0].parse::<AccountId>().map_err(RpcError::invalid_params);
    match route {
        Route::Listing => Ok(json!({ "routes": ROUTES.map(|(path, _)| path) })),
        Route::Block => {
            let from = options.from.unwrap_or(0);
            let page = from..from.saturating_add(options.limit.unwrap_or(usize::MAX));
            service.decoded_block(&header(service, parts[0])?, page)
        }
        Route::Transaction => service.decoded_transaction(parts[0].parse().map_err(RpcError::invalid_params)?).await,
        Route::Account => service.decoded_account(&account()?, &head()?),
        Route::History => service.account_history(&account()?, options.limit, options.before.as_deref()),
        Route::Storage => service.decoded_storage(parts[0], parts[1], &parts[2..], &head()?),
        Route::Chain => service.described_chain(),
        Route::Overview => service.overview(),
        Route::Votes => service.explorer.votes.update(&service.client, options.after.as_deref()).await,
    }
}

/// The block that `name` gives: `latest`, a height or a hash.
fn header(service: &Service, name: &str) -> RpcResult<Header> {
    const LONGEST_HEIGHT: usize = 20;
    if name == "latest" {
        return Ok(Header::clone(&service.client.head().header));
    }
    if name.len() <= LONGEST_HEIGHT {
        return service.header_at(height(&name.into())?);
    }
    service.header(name.parse::<Hash>().map_err(RpcError::invalid_params)?)
}

fn respond(service: &Service, answer: RpcResult, quiet: bool) -> HttpResponse {
    let limit = service.config.limits.max_response_bytes;
    let written = answer.and_then(|value| {
        let (status, body) =
            (if value["status"] == "unknown" { StatusCode::NOT_FOUND } else { StatusCode::OK }, value.to_string());
        if body.len() > limit { Err(RpcError::response_too_large(limit)) } else { Ok((status, body)) }
    });
    let (status, body) = written.unwrap_or_else(|error| {
        let status = match error.code {
            Code::InvalidParams => StatusCode::BAD_REQUEST,
            Code::Client | Code::MethodNotFound => StatusCode::NOT_FOUND,
            Code::Pruned => StatusCode::GONE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (status, json!({ "error": error }).to_string())
    });
    if quiet && status != StatusCode::OK {
        let members = body.strip_prefix('{').unwrap_or("}");
        return crate::http::json(StatusCode::OK, format!("{{\"httpStatus\":{},{members}\n", status.as_u16()));
    }
    crate::http::json(status, body + "\n")
}
