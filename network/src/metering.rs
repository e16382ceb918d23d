//! The limits on one connection that Noise and Yamux lack.
//!
//! Both read for as long as a socket has bytes, and all connections share a thread. Yamux counts a window in bytes but
//! keeps each frame in an allocation of its own, so one-byte frames take some sixty times the window. Frames without
//! data count against nothing, and a peer that opens too many streams is only asked to leave.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, Sleep, sleep_until};

use crate::transport::MAX_STREAMS;

/// After reading this much, a connection lets the others have a turn.
const BYTES_PER_TURN: usize = 64 << 10;
/// Beyond this, reading pauses. Full frames would carry 160 MB a second.
const FRAMES_PER_PERIOD: u32 = 1000;
const PERIOD: Duration = Duration::from_millis(100);
const MAX_UNREAD_FRAMES: usize = 32 << 10;

macro_rules! writes_unchanged {
    ($wrapper:ident) => {
        impl<S: AsyncWrite + Unpin> AsyncWrite for $wrapper<S> {
            fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
                Pin::new(&mut self.inner).poll_write(cx, bytes)
            }

            fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                Pin::new(&mut self.inner).poll_flush(cx)
            }

            fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
                Pin::new(&mut self.inner).poll_close(cx)
            }
        }
    };
}
writes_unchanged!(TakingTurns);
writes_unchanged!(FrameCounter);
writes_unchanged!(CountedStream);

/// The socket under Noise.
pub(crate) struct TakingTurns<S> {
    inner: S,
    read: usize,
}

impl<S> TakingTurns<S> {
    pub(crate) fn new(inner: S) -> Self {
        Self { inner, read: 0 }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for TakingTurns<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let read = std::mem::take(&mut self.read);
        if read >= BYTES_PER_TURN {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let length = ready!(Pin::new(&mut self.inner).poll_read(cx, buffer))?;
        self.read = read + length;
        Poll::Ready(Ok(length))
    }
}

/// For each open stream, the lengths of the frames that Yamux holds for it.
#[derive(Clone, Default)]
pub(crate) struct Unread(Arc<Mutex<HashMap<u32, VecDeque<usize>>>>);

impl Unread {
    fn streams(&self) -> MutexGuard<'_, HashMap<u32, VecDeque<usize>>> {
        self.0.lock().expect("no holder panics")
    }

    pub(crate) fn track(&self, stream: yamux::Stream) -> CountedStream<yamux::Stream> {
        let id = stream.id().val();
        self.streams().entry(id).or_default();
        CountedStream { inner: stream, id, unread: self.clone() }
    }

    /// Notes the frame that has this header, and returns the length of its data.
    fn add(&self, header: [u8; 12]) -> io::Result<usize> {
        let [_version, kind, _, flags, a, b, c, d, length @ ..] = header;
        let (is_data, opens) = (kind == 0, kind <= 1 && flags & 1 == 1);
        let (id, length) = (u32::from_be_bytes([a, b, c, d]), if is_data { u32::from_be_bytes(length) } else { 0 });
        let mut streams = self.streams();
        let frames = if opens { Some(streams.entry(id).or_default()) } else { streams.get_mut(&id) };
        if let Some(frames) = frames.filter(|_| length > 0) {
            frames.push_back(length as usize);
        }
        if streams.len() > MAX_STREAMS {
            return Err(io::Error::other("the peer opened too many streams"));
        }
        if streams.values().map(VecDeque::len).sum::<usize>() > MAX_UNREAD_FRAMES {
            return Err(io::Error::other("too many of the peer's frames are unread"));
        }
        Ok(length as usize)
    }
}

/// What Yamux reads from. It follows the frames as they pass.
pub(crate) struct FrameCounter<S> {
    inner: S,
    unread: Unread,
    header: Vec<u8>,
    data_left: usize,
    frames: u32,
    period_end: Pin<Box<Sleep>>,
}

impl<S> FrameCounter<S> {
    pub(crate) fn new(inner: S, unread: Unread) -> Self {
        let period_end = Box::pin(sleep_until(Instant::now()));
        Self { inner, unread, header: Vec::new(), data_left: 0, frames: 0, period_end }
    }

    fn follow(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        loop {
            let data = self.data_left.min(bytes.len());
            self.data_left -= data;
            let Some((next, rest)) = bytes[data..].split_first() else { return Ok(()) };
            bytes = rest;
            self.header.push(*next);
            if let Ok(header) = self.header[..].try_into() {
                self.header.clear();
                self.frames += 1;
                self.data_left = self.unread.add(header)?;
            }
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for FrameCounter<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        if self.frames >= FRAMES_PER_PERIOD {
            ready!(self.period_end.as_mut().poll(cx));
            self.period_end.as_mut().reset(Instant::now() + PERIOD);
            self.frames = 0;
        }
        let length = ready!(Pin::new(&mut self.inner).poll_read(cx, buffer))?;
        Poll::Ready(self.follow(&buffer[..length]).map(|()| length))
    }
}

/// A stream that strikes frames off as they are read.
pub(crate) struct CountedStream<S> {
    inner: S,
    id: u32,
    unread: Unread,
}

impl<S: AsyncRead + Unpin> AsyncRead for CountedStream<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let length = ready!(Pin::new(&mut self.inner).poll_read(cx, buffer))?;
        if let Some(frames) = self.unread.streams().get_mut(&self.id) {
            let mut left = length;
            while let Some(whole) = frames.pop_front_if(|frame| *frame <= left) {
                left -= whole;
            }
            frames.front_mut().into_iter().for_each(|part| *part -= left);
        }
        Poll::Ready(Ok(length))
    }
}

impl<S> Drop for CountedStream<S> {
    fn drop(&mut self) {
        self.unread.streams().remove(&self.id);
    }
}

#[cfg(test)]
mod tests {
    use futures::io::{Cursor, sink};
    use futures::{AsyncReadExt, FutureExt};

    use super::*;

    fn frame(stream: u32, opens: bool, data: &[u8]) -> Vec<u8> {
        [&[0, 0, 0, u8::from(opens)][..], &stream.to_be_bytes(), &(data.len() as u32).to_be_bytes(), data].concat()
    }

    #[tokio::test]
    async fn tiny_frames_end_a_connection_only_if_they_pile_up() {
        let (unread, burst) = (Unread::default(), frame(1, false, b"x").repeat(MAX_UNREAD_FRAMES));
        let mut counter = FrameCounter::new((), unread.clone());
        let mut stream = CountedStream { inner: futures::io::repeat(0), id: 1, unread };
        counter.follow(&frame(1, true, b"")).unwrap();
        burst.chunks(5).try_for_each(|part| counter.follow(part)).unwrap();
        stream.read_exact(&mut vec![0; MAX_UNREAD_FRAMES]).await.unwrap();
        counter.follow(&burst).unwrap();
        assert!(counter.follow(&frame(1, false, b"x")).is_err());
    }

    #[tokio::test]
    async fn one_stream_too_many_ends_a_connection() {
        let mut counter = FrameCounter::new((), Unread::default());
        assert_eq!((0..100).position(|id| counter.follow(&frame(id, true, b"")).is_err()), Some(MAX_STREAMS));
    }

    #[tokio::test]
    async fn a_flood_is_read_in_turns_and_at_a_limited_rate() {
        let (flood, start) = (frame(1, false, b"").repeat(10 * FRAMES_PER_PERIOD as usize), Instant::now());
        assert!(futures::io::copy(TakingTurns::new(&flood[..]), &mut sink()).now_or_never().is_none());
        futures::io::copy(FrameCounter::new(Cursor::new(flood), Unread::default()), &mut sink()).await.unwrap();
        assert!(start.elapsed() >= 5 * PERIOD);
    }
}
