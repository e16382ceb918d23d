//! Keeps what one HTTP connection can hold bounded, in the cases where actix-http does not.
//!
//! - It stops taking requests while a response's body waits to be written. A response with no body never waits, so
//!   a client that sends requests and reads nothing could have any number of them buffered.
//! - It reads a chunked request that nobody wants to its end, with no time limit. If the request is still wanted when
//!   the response ends, it closes the connection instead.
//! - If a handler panics, it drops the connection without a word.

use std::cell::RefCell;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};

use actix_web::body::{BodySize, BoxBody, MessageBody};
use actix_web::dev::{Payload, ServiceRequest, ServiceResponse};
use actix_web::error::InternalError;
use actix_web::http::{StatusCode, header};
use actix_web::middleware::Next;
use actix_web::web::Bytes;
use actix_web::{HttpMessage, HttpResponse};
use futures::{FutureExt, StreamExt};

use crate::error::RpcError;
use crate::{http, jsonrpc};

type Chunks = Rc<RefCell<Payload>>;

/// The outermost middleware.
pub(crate) async fn contain(
    mut request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse<BoxBody>> {
    let chunks = request.headers().contains_key(header::TRANSFER_ENCODING).then(|| share_payload(&mut request));
    // Handlers share only what is behind locks, and none leaves that half changed.
    match AssertUnwindSafe(async { next.call(request).await }).catch_unwind().await {
        Ok(response) => {
            let (request, response) = response?.map_into_boxed_body().into_parts();
            Ok(ServiceResponse::new(request, bounded(response, chunks)))
        }
        Err(_) => {
            let response = http::json(StatusCode::INTERNAL_SERVER_ERROR, jsonrpc::refusal(RpcError::panicked()));
            Err(InternalError::from_response("a handler panicked", bounded(response, chunks)).into())
        }
    }
}

fn share_payload(request: &mut ServiceRequest) -> Chunks {
    let chunks = Rc::new(RefCell::new(request.take_payload()));
    let shared = chunks.clone();
    let payload = futures::stream::poll_fn(move |context| shared.borrow_mut().poll_next_unpin(context)).boxed_local();
    request.set_payload(Payload::Stream { payload });
    chunks
}

fn bounded(mut response: HttpResponse, chunks: Option<Chunks>) -> HttpResponse {
    let size = match response.body().size() {
        BodySize::None | BodySize::Sized(0) => {
            // An empty stream waits like any body, and with no chunking it is written as nothing.
            response.head_mut().no_chunking(true);
            response.headers_mut().insert(header::CONTENT_LENGTH, 0.into());
            BodySize::Stream
        }
        _ if chunks.is_none() => return response,
        size => size,
    };
    response.map_body(|_, bytes| Body { bytes, size, _wanted: chunks }.boxed())
}

struct Body {
    bytes: BoxBody,
    size: BodySize,
    _wanted: Option<Chunks>,
}

impl MessageBody for Body {
    type Error = <BoxBody as MessageBody>::Error;

    fn size(&self) -> BodySize {
        self.size
    }

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Bytes, Self::Error>>> {
        Pin::new(&mut self.bytes).poll_next(context)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{ErrorKind, Read, Write};
    use std::net::{TcpListener, TcpStream};
    use std::time::Duration;

    use actix_web::middleware::from_fn;
    use actix_web::{App, HttpServer, web};

    use super::*;

    /// Runs `client` on a connection to a small server.
    fn with_server(client: impl FnOnce(TcpStream) + Send + 'static) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let padding = ("padding", "x".repeat(4096));
        let app = move || {
            let padding = padding.clone();
            let empty = move || std::future::ready(HttpResponse::NoContent().insert_header(padding.clone()).finish());
            App::new()
                .wrap(from_fn(contain))
                .route("/empty", web::to(empty))
                .route("/text", web::to(async || "text"))
                .route("/echo", web::to(async |body: Bytes| body))
                .route("/panic", web::to(async || -> String { panic!("planted") }))
        };
        actix_web::rt::System::new().block_on(async {
            let server = HttpServer::new(app).workers(1).disable_signals().listen(listener).unwrap().run();
            let handle = server.handle();
            actix_web::rt::spawn(server);
            let outcome = tokio::task::spawn_blocking(|| client(socket)).await;
            handle.stop(false).await;
            outcome.unwrap();
        });
    }

    /// All that the server sends before it closes the connection.
    fn answer(mut socket: TcpStream, requests: &str) -> String {
        let mut answer = String::new();
        socket.write_all(requests.as_bytes()).unwrap();
        socket.read_to_string(&mut answer).expect("the server closes the connection");
        answer
    }

    #[test]
    fn a_client_that_reads_no_responses_can_send_no_more_requests() {
        with_server(|mut socket| {
            socket.set_write_timeout(Some(Duration::from_secs(2))).unwrap();
            let request = format!("GET /empty HTTP/1.1\r\nhost: localhost\r\npadding: {}\r\n\r\n", "x".repeat(4096));
            // Far more than the system's buffers hold.
            let stopped = (0..32_000).find_map(|_| socket.write_all(request.as_bytes()).err());
            assert_eq!(stopped.map(|error| error.kind()), Some(ErrorKind::WouldBlock));
        });
    }

    #[test]
    fn empty_responses_keep_their_form_and_their_connection() {
        with_server(|socket| {
            let get = |path| format!("GET {path} HTTP/1.1\r\nhost: localhost\r\n");
            let all =
                answer(socket, &(["/empty", "/none", "/text"].map(get).join("\r\n") + "connection: close\r\n\r\n"));
            let [empty, missing, text, "text"] = Vec::from_iter(all.split("\r\n\r\n"))[..] else { panic!("{all}") };
            assert!(empty.starts_with("HTTP/1.1 204") && !empty.contains("content-length"), "{empty}");
            assert!(missing.starts_with("HTTP/1.1 404") && missing.contains("content-length: 0"), "{missing}");
            assert!(text.starts_with("HTTP/1.1 200") && !all.contains("chunked"), "{all}");
        });
    }

    #[test]
    fn a_chunked_request_that_never_ends_loses_its_connection() {
        for (path, status) in [("/text", "200"), ("/empty", "204"), ("/panic", "500")] {
            let request = format!("POST {path} HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n");
            with_server(move |socket| assert_eq!(&answer(socket, &request)[9..12], status));
        }
    }

    #[test]
    fn a_chunked_request_is_read_and_a_panic_is_answered() {
        with_server(|socket| {
            let chunked = "POST /echo HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n";
            let last = "GET /panic HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n";
            let all = answer(socket, &format!("{chunked}2\r\nab\r\n1\r\nc\r\n0\r\n\r\n{last}"));
            assert!(all.contains("\r\n\r\nabcHTTP/1.1 500") && all.contains("-32603"), "{all}");
        });
    }
}
