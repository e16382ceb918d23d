//! The routes of the port, and the checks that every request passes first.

use std::time::Duration;

use actix_web::body::{BoxBody, MessageBody};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::header::{self, ContentLength, ContentType, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::middleware::Next;
use actix_web::web::{self, Data, Payload, ServiceConfig};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};

use crate::error::{Code, RpcError};
use crate::methods::Caller;
use crate::service::Service;
use crate::{fragments, jsonrpc, socket};

/// How long a client may take to send a request's body.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) fn routes(routes: &mut ServiceConfig) {
    crate::api::routes(routes);
    crate::monitor::routes(routes);
    routes.service(web::resource("/").route(web::post().to(post)).route(web::get().to(upgrade)));
}

pub(crate) fn json(status: StatusCode, body: String) -> HttpResponse {
    HttpResponse::build(status).content_type(ContentType::json()).body(body)
}

fn refuse(status: StatusCode, error: RpcError) -> HttpResponse {
    json(status, jsonrpc::refusal(error))
}

/// Refuses strangers' pages, and gives the others the headers that a browser needs to show them the answer.
pub(crate) async fn guard(
    service: Data<Service>,
    request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse<BoxBody>> {
    let text = |name| request.headers().get(name).map(|value| value.to_str().unwrap_or_default());
    if let Err(reason) = service.guard.check(text(header::HOST), text(header::ORIGIN)) {
        return Ok(request.into_response(refuse(StatusCode::FORBIDDEN, Code::InvalidRequest.because(reason))));
    }
    let origin = request.headers().get(header::ORIGIN).cloned();
    let mut response = if request.method() == Method::OPTIONS {
        let mut preflight = HttpResponse::NoContent();
        preflight.insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"));
        preflight.insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, "content-type"));
        request.into_response(preflight)
    } else {
        next.call(request).await?.map_into_boxed_body()
    };
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if let Some(origin) = origin {
        headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(header::VARY, HeaderValue::from_static("origin"));
    }
    Ok(response)
}

async fn post(service: Data<Service>, request: HttpRequest, body: Payload) -> actix_web::Result<HttpResponse> {
    let limit = service.config.limits.max_request_bytes;
    let too_large = || Ok(refuse(StatusCode::PAYLOAD_TOO_LARGE, RpcError::request_too_large(limit)));
    // `to_bytes_limited` would read up to the limit first.
    if request.get_header::<ContentLength>().is_some_and(|ContentLength(bytes)| bytes > limit) {
        return too_large();
    }
    let message = match tokio::time::timeout(BODY_TIMEOUT, body.to_bytes_limited(limit)).await {
        Ok(Ok(message)) => message?,
        Ok(Err(_)) => return too_large(),
        Err(_) => {
            let problem = format!("The request took longer than {} s to arrive", BODY_TIMEOUT.as_secs());
            return Ok(refuse(StatusCode::REQUEST_TIMEOUT, Code::InvalidRequest.because(problem)));
        }
    };
    let (reply, _) = Caller::respond(&service, None, &message).await;
    Ok(reply.map_or_else(|| HttpResponse::NoContent().finish(), |reply| json(StatusCode::OK, reply)))
}

async fn upgrade(service: Data<Service>, request: HttpRequest, body: Payload) -> HttpResponse {
    if !request.headers().contains_key(header::UPGRADE) {
        return crate::explorer::page();
    }
    let limits = service.config.limits;
    let Ok((response, session, messages)) = actix_ws::handle(&request, body) else {
        let hint = "This is a Runoff node: POST JSON-RPC to it, or open a WebSocket";
        return refuse(StatusCode::BAD_REQUEST, Code::InvalidRequest.because(hint));
    };
    let Ok(permit) = service.sockets.clone().try_acquire_owned() else {
        let problem = format!("Too many connections: the limit is {}", limits.max_connections);
        return refuse(StatusCode::TOO_MANY_REQUESTS, Code::Busy.because(problem));
    };
    let messages = fragments::joined(messages.max_frame_size(limits.max_request_bytes), limits.max_request_bytes);
    actix_web::rt::spawn(async move {
        socket::serve(&service, session, messages).await;
        drop(permit);
    });
    response
}
