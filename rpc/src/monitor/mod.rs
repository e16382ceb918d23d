//! What operators' tools ask for: `/metrics`, `/health` and `/health/readiness`.

mod metrics;

use actix_web::HttpResponse;
use actix_web::error::ErrorInternalServerError;
use actix_web::web::{self, Data, ServiceConfig};
use serde_json::{Value, json};

pub(crate) use metrics::FinalityTimes;

use crate::service::Service;

pub(crate) fn routes(routes: &mut ServiceConfig) {
    let read = || web::route().guard(actix_web::guard::Any(actix_web::guard::Get()).or(actix_web::guard::Head()));
    routes.service(web::resource("/metrics").route(read().to(scrape)));
    routes.service(web::resource("/health").route(read().to(health)));
    routes.service(web::resource("/health/readiness").route(read().to(readiness)));
}

/// The answer of `system_health`.
pub(crate) fn summary(service: &Service) -> Value {
    let status = service.client.status();
    let is_alone = status.validator.is_some() && service.client.chain().validators().len() == 1;
    json!({ "peers": status.peers, "isSyncing": status.syncing, "shouldHavePeers": !is_alone })
}

async fn scrape(service: Data<Service>) -> actix_web::Result<HttpResponse> {
    let text = metrics::render(&service).await.map_err(ErrorInternalServerError)?;
    Ok(HttpResponse::Ok().content_type(prometheus::TEXT_FORMAT).body(text))
}

async fn health(service: Data<Service>) -> HttpResponse {
    HttpResponse::Ok().json(summary(&service))
}

async fn readiness(service: Data<Service>) -> HttpResponse {
    let health = service.client.health();
    let (mut response, reason) = match health.readiness {
        Ok(()) => (HttpResponse::Ok(), None),
        Err(reason) => (HttpResponse::ServiceUnavailable(), Some(reason.to_string())),
    };
    response.json(json!({ "ready": reason.is_none(), "reason": reason, "silentValidators": health.silent }))
}
