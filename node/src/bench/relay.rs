//! A TCP relay on loopback that delays every byte. The Simplex harness compiles this file too.
//!
//! It uses plain threads, whose sleeps are much finer than the millisecond of an asynchronous timer.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

const MAX_PIECE_BYTES: usize = 64 << 10;
/// In one direction of one link. Beyond it the relay stops reading.
const MAX_PIECES_IN_FLIGHT: usize = 1024;

/// It takes connections until it is dropped. Each lasts until one of its ends closes.
pub(super) struct Relay {
    pub(super) address: SocketAddr,
    alive: Option<Arc<()>>,
}

impl Relay {
    /// Passes connections on to `target`, with `delay` in each direction.
    pub(super) fn to(target: SocketAddr, delay: Duration) -> io::Result<Self> {
        let (listener, alive) = (TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?, Arc::new(()));
        let (address, relay) = (listener.local_addr()?, Arc::downgrade(&alive));
        thread::Builder::new().spawn(move || {
            for near in listener.incoming().take_while(|_| Weak::strong_count(&relay) > 0) {
                // If the target is not there yet, the caller sees its connection close and dials again.
                let _ = near.and_then(|near| {
                    let far = TcpStream::connect(target)?;
                    forward(near.try_clone()?, far.try_clone()?, delay)?;
                    forward(far, near, delay)
                });
            }
        })?;
        Ok(Self { address, alive: Some(alive) })
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.alive = None;
        // Wakes the listener.
        let _ = TcpStream::connect(self.address);
    }
}

fn forward(mut from: TcpStream, mut to: TcpStream, delay: Duration) -> io::Result<()> {
    to.set_nodelay(true)?;
    let (sender, in_flight) = sync_channel::<(Instant, Vec<u8>)>(MAX_PIECES_IN_FLIGHT);
    thread::Builder::new().spawn(move || {
        let mut buffer = vec![0; MAX_PIECE_BYTES];
        while let Ok(length @ 1..) = from.read(&mut buffer)
            && sender.send((Instant::now() + delay, buffer[..length].to_vec())).is_ok()
        {}
    })?;
    thread::Builder::new().spawn(move || {
        let _ = in_flight.iter().try_for_each(|(due, piece)| {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            to.write_all(&piece)
        });
        let _ = to.shutdown(Shutdown::Both);
    })?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_arrive_whole_and_no_sooner_than_the_delay_each_way() {
        let (listener, delay) = (TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap(), Duration::from_millis(100));
        let relay = Relay::to(listener.local_addr().unwrap(), delay).unwrap();
        let sent = Vec::from_iter((0..300_000).map(|index| (index % 251) as u8));
        let (start, mut near) = (Instant::now(), TcpStream::connect(relay.address).unwrap());
        near.write_all(&sent).unwrap();

        let (mut far, mut received) = (listener.accept().unwrap().0, vec![0; sent.len()]);
        far.read_exact(&mut received).unwrap();
        assert!(received == sent && start.elapsed() >= delay);
        far.write_all(b"bye").unwrap();
        drop(far);
        assert_eq!(io::read_to_string(near).unwrap(), "bye");
        assert!(start.elapsed() >= 2 * delay);
    }
}
