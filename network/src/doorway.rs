//! Incoming connections that have not yet proved a key.
//!
//! libp2p accepts any number of them, and can only be told to refuse the newest. Idle sockets would then keep every
//! caller out, validators too. Here a newcomer always gets in, and the address that has the most loses its oldest.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv6Addr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::FutureExt;
use libp2p::core::transport::{Boxed, DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, Transport};
use tokio::sync::oneshot;

pub(crate) const MAX_HANDSHAKES: usize = 128;

/// Oldest first. Dropping a sender ends its handshake.
#[derive(Default)]
struct Handshakes(Vec<(Option<IpAddr>, oneshot::Sender<()>)>);

impl Handshakes {
    /// What it returns resolves when the handshake has to give way.
    fn admit(&mut self, caller: &Multiaddr) -> oneshot::Receiver<()> {
        self.0.retain(|(_, place)| !place.is_closed());
        let (place, lost) = oneshot::channel();
        self.0.push((source(caller), place));
        if self.0.len() > MAX_HANDSHAKES {
            let mut counts = HashMap::<_, usize>::new();
            self.0.iter().for_each(|(source, _)| *counts.entry(*source).or_default() += 1);
            let most = counts.values().max();
            let oldest = self.0.iter().position(|(source, _)| counts.get(source) == most);
            self.0.remove(oldest.unwrap_or(0));
        }
        lost
    }
}

/// One IPv6 host commonly has a whole /64.
fn source(caller: &Multiaddr) -> Option<IpAddr> {
    match caller.iter().next()? {
        Protocol::Ip4(ip) => Some(ip.into()),
        Protocol::Ip6(ip) => Some(Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into()),
        _ => None,
    }
}

pub(crate) struct Doorway<O> {
    transport: Boxed<O>,
    handshakes: Handshakes,
}

impl<O> Doorway<O> {
    pub(crate) fn new(transport: Boxed<O>) -> Self {
        Self { transport, handshakes: Handshakes::default() }
    }
}

impl<O: Send + 'static> Transport for Doorway<O> {
    type Output = O;
    type Error = io::Error;
    type ListenerUpgrade = <Boxed<O> as Transport>::ListenerUpgrade;
    type Dial = <Boxed<O> as Transport>::Dial;

    fn listen_on(&mut self, id: ListenerId, address: Multiaddr) -> Result<(), TransportError<io::Error>> {
        self.transport.listen_on(id, address)
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.transport.remove_listener(id)
    }

    fn dial(&mut self, address: Multiaddr, options: DialOpts) -> Result<Self::Dial, TransportError<io::Error>> {
        self.transport.dial(address, options)
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        let event = ready!(Pin::new(&mut self.transport).poll(cx));
        let TransportEvent::Incoming { send_back_addr, .. } = &event else { return Poll::Ready(event) };
        let lost = self.handshakes.admit(send_back_addr);
        let until_lost = move |upgrade: Self::ListenerUpgrade| async move {
            tokio::select! {
                outcome = upgrade => outcome,
                _ = lost => Err(io::Error::other("too many connections are still in their handshake")),
            }
        };
        Poll::Ready(event.map_upgrade(|upgrade| until_lost(upgrade).boxed()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_from_one_network_displaces_only_its_own() {
        let mut handshakes = Handshakes::default();
        let mut admit = |caller: String| handshakes.admit(&caller.parse().unwrap());
        let mut honest = admit("/ip4/192.0.2.1/tcp/1".into());
        let mut crowd = Vec::from_iter((0..1000).map(|host| admit(format!("/ip6/2001:db8::{host}/tcp/1"))));
        let is_in = |place: &mut oneshot::Receiver<()>| place.try_recv() == Err(oneshot::error::TryRecvError::Empty);
        assert!(is_in(&mut honest));
        assert_eq!(crowd.iter_mut().position(is_in), Some(1000 - (MAX_HANDSHAKES - 1)));
    }
}
