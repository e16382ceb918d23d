//! Starting and stopping the server's threads.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use actix_web::middleware::from_fn;
use actix_web::web::Data;
use actix_web::{App, HttpServer};
use runoff_actors::Client;
use rustix::net::sockopt;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::sync::{Semaphore, oneshot, watch};

use crate::guard::Guard;
use crate::heads::Heads;
use crate::service::Service;
use crate::{RpcConfig, connection, http};

/// Connections beyond the WebSockets, for HTTP and for telling a client that there are too many. More must wait.
const HTTP_CONNECTIONS: usize = 256;

/// Connections that may wait to be accepted. After a restart, all clients come back at once.
const BACKLOG: i32 = 1024;

/// File descriptors that clients may never take from the node's peers and files.
const RESERVED_DESCRIPTORS: usize = 256;

/// A client that takes no bytes and answers no probes for this long is cut off.
const DEAD_AFTER: Duration = Duration::from_secs(60);

/// Why the server is not running.
#[derive(Debug, thiserror::Error)]
#[expect(missing_docs, reason = "each message says it")]
pub enum ServerError {
    #[error("cannot start the RPC server: {0}")]
    Start(#[from] io::Error),
    #[error("the RPC server stopped: {0}")]
    Stopped(String),
}

/// A running server. Dropping it stops it.
pub struct RpcServer {
    thread: JoinHandle<()>,
    stop: oneshot::Sender<()>,
    failure: watch::Receiver<Option<String>>,
}

impl RpcServer {
    /// Serves `client`'s chain on `listener`, on threads of its own.
    pub fn start(listener: TcpListener, client: Client, mut config: RpcConfig) -> Result<Self, ServerError> {
        config.limits.max_connections = fit_descriptors(config.limits.max_connections);
        cut_off_dead_clients(&listener).map_err(io::Error::from)?;
        // actix-web sets the backlog only of sockets that it binds itself.
        rustix::net::listen(&listener, BACKLOG).map_err(io::Error::from)?;
        let accepted = client.subscribe();
        let service = Data::new(Service {
            guard: Guard { origins: config.origins.clone(), any_host: !listener.local_addr()?.ip().is_loopback() },
            heads: Heads::new(config.limits.max_lag_blocks),
            finality_times: Default::default(),
            explorer: Default::default(),
            sockets: Arc::new(Semaphore::new(config.limits.max_connections)),
            starting_height: client.head().header.number,
            client,
            config,
        });
        let ((stop, stopped), (fail, failure)) = (oneshot::channel(), watch::channel(None));
        let thread = thread::Builder::new().name("rpc".into()).spawn(move || {
            yield_to_consensus();
            let outcome = actix_web::rt::System::new().block_on(async {
                tokio::select! {
                    outcome = serve(listener, service.clone(), stopped) => outcome,
                    () = service.finality_times.record(&service.client) => Ok(()),
                    () = service.explorer.activity.record(&service.client) => Ok(()),
                    () = service.heads.relay(accepted) => Ok(()),
                }
            });
            fail.send_replace(outcome.err().map(|error| error.to_string()));
        })?;
        Ok(Self { thread, stop, failure })
    }

    /// Ends if the server does, with the reason.
    pub async fn failed(&self) -> ServerError {
        let mut failure = self.failure.clone();
        let reason = failure.wait_for(Option::is_some).await.ok().and_then(|reason| reason.clone());
        ServerError::Stopped(reason.unwrap_or_else(|| "its thread ended".into()))
    }

    /// Closes every connection, and waits for the server's threads.
    pub fn stop(self) {
        drop(self.stop);
        let _ = self.thread.join();
    }
}

async fn serve(listener: TcpListener, service: Data<Service>, stopped: oneshot::Receiver<()>) -> io::Result<()> {
    let limits = service.config.limits;
    let app = move || App::new().app_data(service.clone()).configure(http::routes);
    HttpServer::new(move || app().wrap(from_fn(http::guard)).wrap(from_fn(connection::contain)))
        .workers(limits.threads.get())
        .max_connections((limits.max_connections + HTTP_CONNECTIONS).div_ceil(limits.threads.get()))
        .tcp_nodelay(true)
        .shutdown_signal(async { drop(stopped.await) })
        .shutdown_timeout(0)
        .listen(listener)?
        .run()
        .await
}

/// How many of the `wanted` WebSockets there are file descriptors for, once the process has asked for all it may have.
fn fit_descriptors(wanted: usize) -> usize {
    let limit = getrlimit(Resource::Nofile);
    let raised = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    let descriptors = if raised.is_ok() { limit.maximum } else { limit.current };
    let descriptors = descriptors.and_then(|count| u32::try_from(count).ok()).unwrap_or(u32::MAX) as usize;
    let room = descriptors.saturating_sub(RESERVED_DESCRIPTORS + HTTP_CONNECTIONS).max(1);
    if room < wanted {
        tracing::info!("Serving at most {room} WebSockets, as this process may open only {descriptors} files");
    }
    room.min(wanted)
}

/// Accepted sockets inherit these options.
fn cut_off_dead_clients(listener: &TcpListener) -> rustix::io::Result<()> {
    sockopt::set_socket_keepalive(listener, true)?;
    sockopt::set_tcp_keepidle(listener, DEAD_AFTER)?;
    #[cfg(target_os = "linux")]
    sockopt::set_tcp_user_timeout(listener, DEAD_AFTER.as_millis() as u32)?;
    Ok(())
}

/// Lowers the priority of this thread and of those that it starts. Other systems would lower the whole process.
fn yield_to_consensus() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(5);
}
