//! TCP, Noise and Yamux.
//!
//! libp2p's own Yamux wrapper lets one peer's receive window grow to 1 GiB and has no setting for that, so this
//! file joins the `yamux` crate to libp2p itself.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::muxing::{StreamMuxer, StreamMuxerBox, StreamMuxerEvent};
use libp2p::core::transport::Boxed;
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo, Version};
use libp2p::{Transport, noise};
use yamux::{Connection, ConnectionError, Mode};

use crate::NodeKey;
use crate::dialling::{Routes, Tcp};
use crate::doorway::Doorway;
use crate::link::HANDSHAKE_TIMEOUT;
use crate::metering::{CountedStream, FrameCounter, TakingTurns, Unread};

type Stream = CountedStream<yamux::Stream>;

/// The channels, the directory, identify and Kademlia, each way, and as many again to spare.
pub(crate) const MAX_STREAMS: usize = 32;
/// What one connection may have in flight towards this node.
const MAX_WINDOW_BYTES: usize = 16 << 20;

pub(crate) fn build(key: &NodeKey, routes: Routes) -> Boxed<(libp2p::PeerId, StreamMuxerBox)> {
    let transport = Tcp::new(routes)
        .map(|socket, _| TakingTurns::new(socket))
        .upgrade(Version::V1)
        .authenticate(noise::Config::new(&key.keypair()).expect("an ed25519 key can always sign"))
        .multiplex(Yamux)
        .timeout(HANDSHAKE_TIMEOUT)
        .boxed();
    Doorway::new(transport).boxed()
}

#[derive(Clone)]
struct Yamux;

impl UpgradeInfo for Yamux {
    type Info = &'static str;
    type InfoIter = [&'static str; 1];

    fn protocol_info(&self) -> Self::InfoIter {
        ["/yamux/1.0.0"]
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> InboundConnectionUpgrade<S> for Yamux {
    type Output = Muxer<S>;
    type Error = Infallible;
    type Future = Ready<Result<Muxer<S>, Infallible>>;

    fn upgrade_inbound(self, socket: S, _: Self::Info) -> Self::Future {
        ready(Ok(Muxer::new(socket, Mode::Server)))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> OutboundConnectionUpgrade<S> for Yamux {
    type Output = Muxer<S>;
    type Error = Infallible;
    type Future = Ready<Result<Muxer<S>, Infallible>>;

    fn upgrade_outbound(self, socket: S, _: Self::Info) -> Self::Future {
        ready(Ok(Muxer::new(socket, Mode::Client)))
    }
}

struct Muxer<S> {
    connection: Connection<FrameCounter<S>>,
    unread: Unread,
    /// Streams that the peer opened and libp2p has not yet taken.
    inbound: VecDeque<Stream>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Muxer<S> {
    fn new(socket: S, mode: Mode) -> Self {
        let mut config = yamux::Config::default();
        config.set_max_num_streams(MAX_STREAMS).set_max_connection_receive_window(Some(MAX_WINDOW_BYTES));
        let unread = Unread::default();
        let connection = Connection::new(FrameCounter::new(socket, unread.clone()), config, mode);
        Self { connection, unread, inbound: VecDeque::new() }
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> StreamMuxer for Muxer<S> {
    type Substream = Stream;
    type Error = ConnectionError;

    // Only `poll` finds streams, and it wakes the connection's task when it does.
    fn poll_inbound(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<Stream, ConnectionError>> {
        self.inbound.pop_front().map_or(Poll::Pending, |stream| Poll::Ready(Ok(stream)))
    }

    fn poll_outbound(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<Stream, ConnectionError>> {
        self.connection.poll_new_outbound(cx).map_ok(|stream| self.unread.track(stream))
    }

    // A graceful close would wait for ever on a peer that has stopped reading. Dropping the socket does not.
    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Result<(), ConnectionError>> {
        Poll::Ready(Ok(()))
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<StreamMuxerEvent, ConnectionError>> {
        // Asking for the next stream is also what moves the bytes of all the others.
        let stream = ready!(self.connection.poll_next_inbound(cx)).ok_or(ConnectionError::Closed)??;
        let stream = self.unread.track(stream);
        self.inbound.push_back(stream);
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}
