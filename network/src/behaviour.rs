//! The libp2p behaviour: admits connections, opens a stream each way for every channel and for the directory,
//! and hands them over.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::future::{Ready, ready};
use std::sync::Arc;
use std::task::{Context, Poll};

use libp2p::core::transport::PortUse;
use libp2p::core::{Endpoint, InboundUpgrade, OutboundUpgrade, UpgradeInfo};
use libp2p::swarm::handler::{ConnectionEvent, DialUpgradeError, FullyNegotiatedInbound, FullyNegotiatedOutbound};
use libp2p::swarm::{
    ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId, FromSwarm, NetworkBehaviour,
    StreamUpgradeError, SubstreamProtocol, ToSwarm,
};
use libp2p::{Multiaddr, Stream};
use runoff_primitives::Hash;
use tokio::sync::{OwnedSemaphorePermit, mpsc};

use crate::seat::{Refusal, Seat, Seats};
use crate::{Channel, WIRE_VERSION, identity};

/// The streams each way: one for each channel, in their order, and then the directory's.
pub(crate) const STREAMS: usize = Channel::ALL.len() + 1;

/// What every protocol name of a chain starts with.
pub(crate) fn protocol_prefix(genesis_hash: Hash) -> String {
    format!("/runoff/{genesis_hash}/{WIRE_VERSION}")
}

#[derive(Clone)]
pub(crate) struct ChannelProtocol {
    index: usize,
    name: Arc<str>,
}

impl AsRef<str> for ChannelProtocol {
    fn as_ref(&self) -> &str {
        &self.name
    }
}

/// Agrees on any one of these protocols.
pub(crate) struct AnyOf(Vec<ChannelProtocol>);

impl UpgradeInfo for AnyOf {
    type Info = ChannelProtocol;
    type InfoIter = Vec<ChannelProtocol>;

    fn protocol_info(&self) -> Self::InfoIter {
        self.0.clone()
    }
}

impl InboundUpgrade<Stream> for AnyOf {
    type Output = Negotiated;
    type Error = Infallible;
    type Future = Ready<Result<Negotiated, Infallible>>;

    fn upgrade_inbound(self, stream: Stream, protocol: ChannelProtocol) -> Self::Future {
        ready(Ok(Negotiated::Reading(protocol.index, stream)))
    }
}

impl OutboundUpgrade<Stream> for AnyOf {
    type Output = Negotiated;
    type Error = Infallible;
    type Future = Ready<Result<Negotiated, Infallible>>;

    fn upgrade_outbound(self, stream: Stream, protocol: ChannelProtocol) -> Self::Future {
        ready(Ok(Negotiated::Writing(protocol.index, stream)))
    }
}

/// How the opening of one stream ended.
#[derive(Debug)]
pub(crate) enum Negotiated {
    Reading(usize, Stream),
    Writing(usize, Stream),
    Unsupported,
}

/// An authenticated connection, whose streams are on their way.
#[derive(Debug)]
pub(crate) struct Admitted {
    pub(crate) id: ConnectionId,
    pub(crate) seat: Arc<Seat>,
    pub(crate) streams: mpsc::Receiver<Negotiated>,
}

pub(crate) struct Channels {
    protocols: Vec<ChannelProtocol>,
    pub(crate) seats: Seats,
    admitted: VecDeque<Admitted>,
}

impl Channels {
    pub(crate) fn new(genesis_hash: Hash, seats: Seats) -> Self {
        let prefix = protocol_prefix(genesis_hash);
        let names = Channel::ALL.into_iter().map(Channel::name).chain(["directory"]);
        let protocol = |(index, name)| ChannelProtocol { index, name: format!("{prefix}/{name}").into() };
        Self { protocols: names.enumerate().map(protocol).collect(), seats, admitted: VecDeque::new() }
    }

    fn admit(&mut self, id: ConnectionId, peer: libp2p::PeerId, dialled_us: bool) -> Result<Opener, ConnectionDenied> {
        let seat =
            identity::from_libp2p(&peer).ok_or(Refusal::KeyType).and_then(|peer| self.seats.admit(peer, dialled_us));
        let (seat, leave) = seat.map_err(ConnectionDenied::new)?;
        let (negotiated, streams) = mpsc::channel(2 * STREAMS);
        self.admitted.push_back(Admitted { id, seat, streams });
        Ok(Opener { protocols: self.protocols.clone(), unopened: self.protocols.clone(), negotiated, _leave: leave })
    }
}

impl NetworkBehaviour for Channels {
    type ConnectionHandler = Opener;
    type ToSwarm = Admitted;

    fn handle_established_inbound_connection(
        &mut self,
        id: ConnectionId,
        peer: libp2p::PeerId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<Opener, ConnectionDenied> {
        self.admit(id, peer, true)
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: libp2p::PeerId,
        _: &Multiaddr,
        _: Endpoint,
        _: PortUse,
    ) -> Result<Opener, ConnectionDenied> {
        self.admit(id, peer, false)
    }

    fn on_swarm_event(&mut self, _: FromSwarm<'_>) {}

    fn on_connection_handler_event(&mut self, _: libp2p::PeerId, _: ConnectionId, event: Infallible) {
        match event {}
    }

    // The swarm polls again after each of the calls above, so no waker is needed.
    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Admitted, Infallible>> {
        self.admitted.pop_front().map_or(Poll::Pending, |admitted| Poll::Ready(ToSwarm::GenerateEvent(admitted)))
    }
}

/// Opens one connection's streams.
pub(crate) struct Opener {
    protocols: Vec<ChannelProtocol>,
    unopened: Vec<ChannelProtocol>,
    negotiated: mpsc::Sender<Negotiated>,
    _leave: OwnedSemaphorePermit,
}

impl ConnectionHandler for Opener {
    type FromBehaviour = Infallible;
    type ToBehaviour = Infallible;
    type InboundProtocol = AnyOf;
    type OutboundProtocol = AnyOf;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = ();

    fn listen_protocol(&self) -> SubstreamProtocol<AnyOf> {
        SubstreamProtocol::new(AnyOf(self.protocols.clone()), ())
    }

    fn connection_keep_alive(&self) -> bool {
        true
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ConnectionHandlerEvent<AnyOf, (), Infallible>> {
        let Some(protocol) = self.unopened.pop() else { return Poll::Pending };
        let protocol = SubstreamProtocol::new(AnyOf(vec![protocol]), ());
        Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest { protocol })
    }

    fn on_behaviour_event(&mut self, event: Infallible) {
        match event {}
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<'_, AnyOf, AnyOf>) {
        let outcome = match event {
            ConnectionEvent::FullyNegotiatedInbound(FullyNegotiatedInbound { protocol, .. })
            | ConnectionEvent::FullyNegotiatedOutbound(FullyNegotiatedOutbound { protocol, .. }) => protocol,
            ConnectionEvent::DialUpgradeError(DialUpgradeError {
                error: StreamUpgradeError::NegotiationFailed,
                ..
            }) => Negotiated::Unsupported,
            _ => return,
        };
        // There is room for the streams of an honest peer. Any more are closed by being dropped.
        let _ = self.negotiated.try_send(outcome);
    }
}
