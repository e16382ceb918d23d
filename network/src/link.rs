//! The life of one connection: a handshake, then messages until either side stops.
//!
//! Two nodes may have several connections, after dialling each other at once or after a restart, but only one is
//! their link. The node with the lower key chooses it, so both agree, and neither reports `Connected` for a
//! connection that the other would discard.

use std::convert::Infallible;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use futures::future::select_all;
use futures::io::{BufReader, BufWriter};
use futures::{AsyncReadExt, AsyncWriteExt, FutureExt};
use libp2p::Stream;
use tokio::sync::{Notify, mpsc};
use tokio::time::{sleep, timeout};

use crate::behaviour::{Negotiated, STREAMS};
use crate::directory::BadRecord;
use crate::links::{Links, Queued};
use crate::seat::{Chosen, Seat, Standing};
use crate::{Channel, Event};

pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a peer may stay without a place.
const VISIT: Duration = Duration::from_secs(3);
/// An idle link sends an empty frame this often…
const HEARTBEAT: Duration = Duration::from_secs(if cfg!(test) { 1 } else { 3 });
/// …and is taken for dead after this long without a frame on the votes channel.
pub(crate) const SILENCE_TIMEOUT: Duration = HEARTBEAT.saturating_mul(5);
/// Heartbeats that are forgiven on top of twice as many as are due.
const SPARE_HEARTBEATS: u32 = 64;
/// How long a message may take to read after its length, or to write.
const MESSAGE_TIMEOUT: Duration = Duration::from_secs(if cfg!(test) { 15 } else { 60 });
/// Yamux's frame size: small messages that are waiting together leave in one frame.
const BUFFER_BYTES: usize = 16 << 10;

/// Why a connection ended.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Ended {
    #[error("it is on another chain, or speaks another version of the protocol")]
    OtherChain,
    #[error("it announced {length} bytes on the {} channel, whose limit is {limit}", channel.name())]
    Oversized { channel: Channel, length: u32, limit: u32 },
    #[error(transparent)]
    BadRecord(#[from] BadRecord),
    #[error("it sent a directory message that makes no sense")]
    BadFrame,
    #[error("it sent a flood of heartbeats")]
    Heartbeats,
    #[error("it is banned")]
    Banned,
    #[error("there is no place for it")]
    NoPlace,
    #[error("it was silent for too long")]
    Silent,
    #[error("there is a link to it already")]
    Duplicate,
    #[error("this node closed the link")]
    Closed,
    #[error("the connection was lost: {0}")]
    Lost(#[from] io::Error),
}

impl Ended {
    /// Whether no honest node of this chain can have caused it.
    pub(crate) fn is_offence(&self) -> bool {
        matches!(self, Self::Oversized { .. } | Self::BadRecord(_) | Self::BadFrame | Self::Heartbeats)
    }
}

/// What all of a node's connections share.
pub(crate) struct Local {
    pub(crate) links: Arc<Links>,
    pub(crate) events: mpsc::Sender<Event>,
    /// Differs each time this node starts, so that peers can tell a restart from a second dial.
    pub(crate) run: u64,
    pub(crate) clock: fn() -> SystemTime,
}

/// The channels' streams, in their order.
struct Streams {
    reading: Vec<Stream>,
    writing: Vec<Stream>,
}

impl Local {
    /// Serves one connection to its end.
    pub(crate) async fn serve(&self, seat: Arc<Seat>, negotiated: mpsc::Receiver<Negotiated>) -> Ended {
        if self.links.is_banned(seat.peer) {
            return Ended::Banned;
        }
        let ended = self.carry(&seat, negotiated).await;
        if ended.is_offence() {
            self.links.ban(seat.peer);
        }
        ended
    }

    async fn carry(&self, seat: &Arc<Seat>, negotiated: mpsc::Receiver<Negotiated>) -> Ended {
        let (streams, [reading, writing]) = tokio::select! {
            // Or callers that open no streams could hold any number of sockets.
            () = seat.reaches(Standing::Dismissed) => return Ended::NoPlace,
            outcome = within(HANDSHAKE_TIMEOUT, gather(negotiated)) => match outcome {
                Ok(gathered) => gathered,
                Err(ended) => return ended,
            },
        };
        let mut beside_the_link = pin!(async {
            tokio::select! {
                Err(ended) = self.exchange(seat, reading, writing) => ended,
                () = seat.reaches(Standing::Dismissed) => Ended::NoPlace,
            }
        });
        let linking = async {
            timeout(VISIT, seat.reaches(Standing::Placed)).await.map_err(|_| Ended::NoPlace)?;
            within(HANDSHAKE_TIMEOUT, self.handshake(seat, streams)).await
        };
        let (streams, chosen) = tokio::select! {
            ended = &mut beside_the_link => return ended,
            outcome = linking => match outcome {
                Ok(link) => link,
                Err(ended) => return ended,
            },
        };
        let _turn = seat.turn.lock().await;
        let queues = self.links.open(seat.clone(), chosen.clone());
        if self.links.is_banned(seat.peer) {
            // This connection was opened beforehand, to wait for the ban of another.
            self.links.close(seat.peer);
            return Ended::Banned;
        }
        // Without a receiver nobody is left to tell.
        let _ = self.events.send(Event::Connected(seat.peer)).await;

        let reads = Channel::ALL.into_iter().zip(streams.reading).map(|(c, stream)| self.read(seat, c, stream).boxed());
        let writes = Channel::ALL.into_iter().zip(streams.writing).zip(queues);
        let writes = writes.map(|((channel, stream), queue)| write(channel, stream, queue).boxed());
        let ended = tokio::select! {
            (Err(ended), ..) = select_all(reads.chain(writes)) => ended,
            ended = beside_the_link => ended,
            () = chosen.close.notified() => Ended::Closed,
        };

        self.links.close(seat.peer);
        let _ = self.events.send(Event::Disconnected(seat.peer)).await;
        ended
    }

    /// The node with the higher key sends its run. The other answers with its own, or hangs up.
    async fn handshake(&self, seat: &Seat, mut streams: Streams) -> Result<(Streams, Arc<Chosen>), Ended> {
        let (input, output) = (&mut streams.reading[0], &mut streams.writing[0]);
        let mut send_run = async || {
            output.write_all(&self.run.to_le_bytes()).await?;
            output.flush().await
        };
        let we_choose = self.links.local.peer < seat.peer;
        if !we_choose {
            send_run().await?;
        }
        let mut peer_run = [0; 8];
        input.read_exact(&mut peer_run).await?;
        let chosen = choose(seat, u64::from_le_bytes(peer_run), we_choose)?;
        if we_choose {
            send_run().await?;
        }
        Ok((streams, chosen))
    }

    async fn read(&self, seat: &Arc<Seat>, channel: Channel, stream: Stream) -> Result<Infallible, Ended> {
        let limit = self.links.limits.of(channel).max_message_bytes;
        let mut stream = BufReader::with_capacity(BUFFER_BYTES, stream);
        let (start, mut heartbeats) = (Instant::now(), 0u32);
        loop {
            let mut length = [0; 4];
            match channel {
                Channel::Votes => within(SILENCE_TIMEOUT, stream.read_exact(&mut length)).await?,
                _ => stream.read_exact(&mut length).await?,
            }
            let length = u32::from_le_bytes(length);
            if length > limit {
                return Err(Ended::Oversized { channel, length, limit });
            }
            if length == 0 {
                heartbeats = heartbeats.saturating_add(1);
                if HEARTBEAT / 2 * heartbeats.saturating_sub(SPARE_HEARTBEATS) > start.elapsed() {
                    return Err(Ended::Heartbeats);
                }
                continue;
            }
            let permit = seat.permit(channel, length).await;
            let mut bytes = vec![0; length as usize];
            within(MESSAGE_TIMEOUT, stream.read_exact(&mut bytes)).await?;
            self.links.count_received(channel, bytes.len());
            let message = Event::Message { peer: seat.peer, channel, bytes: Bytes::from(bytes), permit };
            self.events.send(message).await.map_err(|_| Ended::Closed)?;
        }
    }
}

/// The channels' streams, and the directory's for reading and writing.
async fn gather(mut negotiated: mpsc::Receiver<Negotiated>) -> Result<(Streams, [Stream; 2]), Ended> {
    let (mut reading, mut writing) = ([const { None }; STREAMS], [const { None }; STREAMS]);
    while reading.iter().chain(&writing).any(Option::is_none) {
        match negotiated.recv().await.ok_or(io::Error::from(io::ErrorKind::ConnectionReset))? {
            Negotiated::Reading(index, stream) => reading[index] = Some(stream),
            Negotiated::Writing(index, stream) => writing[index] = Some(stream),
            Negotiated::Unsupported => {
                // Lets the peer find out too, so that both logs give the reason.
                sleep(Duration::from_millis(500)).await;
                return Err(Ended::OtherChain);
            }
        }
    }
    let [mut reading, mut writing] = [reading, writing].map(|streams| Vec::from_iter(streams.into_iter().flatten()));
    let directory = [&mut reading, &mut writing].map(|streams| streams.pop().expect("all have come"));
    Ok((Streams { reading, writing }, directory))
}

/// Makes a new connection the link, in place of any other.
fn choose(seat: &Seat, peer_run: u64, may_refuse: bool) -> Result<Arc<Chosen>, Ended> {
    let mut current = seat.chosen.lock().expect("no holder panics");
    if let Some(old) = current.upgrade() {
        // A peer dials only when it has no link. So unless the dials crossed, its end of the old one is gone.
        if may_refuse && old.peer_run == peer_run && old.since.elapsed() < HANDSHAKE_TIMEOUT {
            return Err(Ended::Duplicate);
        }
        old.close.notify_one();
    }
    let chosen = Arc::new(Chosen { peer_run, since: Instant::now(), close: Notify::new() });
    *current = Arc::downgrade(&chosen);
    Ok(chosen)
}

async fn write(
    channel: Channel,
    stream: Stream,
    mut queue: mpsc::UnboundedReceiver<Queued>,
) -> Result<Infallible, Ended> {
    let mut stream = BufWriter::with_capacity(BUFFER_BYTES, stream);
    loop {
        let next = match channel {
            Channel::Votes => timeout(HEARTBEAT, queue.recv()).await,
            _ => Ok(queue.recv().await),
        };
        let message = next.ok().map(|message| message.ok_or(Ended::Closed)).transpose()?;
        let (length, bytes) = message.as_ref().map_or((0, &[][..]), |message| (message.length, &message.bytes[..]));
        let writing = async {
            stream.write_all(&length.to_le_bytes()).await?;
            stream.write_all(bytes).await?;
            if queue.is_empty() { stream.flush().await } else { Ok(()) }
        };
        // A peer that never reads could otherwise keep its queue full for ever.
        within(MESSAGE_TIMEOUT, writing).await?;
    }
}

async fn within<T, E: Into<Ended>>(limit: Duration, step: impl Future<Output = Result<T, E>>) -> Result<T, Ended> {
    timeout(limit, step).await.map_err(|_| Ended::Silent)?.map_err(Into::into)
}
