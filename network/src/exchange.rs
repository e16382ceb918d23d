//! The stream on which two nodes share the directory and compare clocks. It works even while there is no link.

use std::convert::Infallible;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use futures::io::{BufReader, BufWriter};
use futures::{AsyncReadExt, AsyncWriteExt};
use libp2p::Stream;
use parity_scale_codec::{Decode, DecodeAll, Encode};
use tokio::sync::Notify;
use tokio::time::{MissedTickBehavior, interval, sleep};

use crate::directory::Record;
use crate::joining::unix_ms;
use crate::link::{Ended, Local};
use crate::seat::Seat;

const MAX_FRAME_BYTES: usize = 2048;
const CLOCK_INTERVAL: Duration = Duration::from_secs(15);
/// The pause after each frame read, and after each batch written. It bounds the work that one peer can cause.
const READING_PAUSE: Duration = Duration::from_millis(1);
const WRITING_PAUSE: Duration = Duration::from_millis(20);

/// Sent as a 16-bit little-endian length, then SCALE.
#[derive(Encode, Decode)]
pub(crate) enum Frame {
    #[codec(index = 0)]
    Record(Record),
    #[codec(index = 1)]
    AskTime,
    #[codec(index = 2)]
    Time { unix_ms: u64 },
}

#[derive(Default)]
struct Questions {
    /// When this node asked the time, until the answer comes.
    ours: Mutex<Option<Instant>>,
    theirs: Notify,
}

impl Local {
    pub(crate) async fn exchange(&self, seat: &Seat, reading: Stream, writing: Stream) -> Result<Infallible, Ended> {
        let questions = Questions::default();
        tokio::select! {
            ended = self.read_frames(seat, BufReader::new(reading), &questions) => ended,
            ended = self.write_frames(BufWriter::new(writing), &questions) => ended,
        }
    }

    async fn read_frames(
        &self,
        seat: &Seat,
        mut stream: BufReader<Stream>,
        questions: &Questions,
    ) -> Result<Infallible, Ended> {
        let mut buffer = [0; MAX_FRAME_BYTES];
        loop {
            let mut length = [0; 2];
            stream.read_exact(&mut length).await?;
            let frame = buffer.get_mut(..u16::from_le_bytes(length).into()).ok_or(Ended::BadFrame)?;
            stream.read_exact(frame).await?;
            match Frame::decode_all(&mut &*frame).map_err(|_| Ended::BadFrame)? {
                Frame::Record(record) => {
                    let mut outcome = Ok(false);
                    self.links.directory.send_if_modified(|directory| {
                        outcome = directory.take(record);
                        outcome == Ok(true)
                    });
                    outcome?;
                }
                Frame::AskTime => questions.theirs.notify_one(),
                Frame::Time { unix_ms: theirs } => {
                    let ours = unix_ms(self.clock);
                    let asked = questions.ours.lock().expect("no holder panics").take().ok_or(Ended::BadFrame)?;
                    *seat.clock_lead_ms.lock().expect("no holder panics") =
                        Some(lead_ms(ours, theirs, asked.elapsed()));
                }
            }
            sleep(READING_PAUSE).await;
        }
    }

    async fn write_frames(&self, mut stream: BufWriter<Stream>, questions: &Questions) -> Result<Infallible, Ended> {
        let (mut directory, mut sent) = (self.links.directory.subscribe(), 0);
        directory.mark_changed();
        let mut clock_checks = interval(CLOCK_INTERVAL);
        clock_checks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let frames = tokio::select! {
                Ok(()) = directory.changed() => {
                    let records;
                    (records, sent) = directory.borrow_and_update().since(sent);
                    records.into_iter().map(Frame::Record).collect()
                }
                _ = clock_checks.tick() => {
                    let mut asked = questions.ours.lock().expect("no holder panics");
                    let is_due = asked.is_none();
                    asked.get_or_insert_with(Instant::now);
                    Vec::from_iter(is_due.then_some(Frame::AskTime))
                }
                () = questions.theirs.notified() => vec![Frame::Time { unix_ms: unix_ms(self.clock) }],
            };
            for frame in frames {
                stream.write_all(&(frame.encoded_size() as u16, frame).encode()).await?;
            }
            stream.flush().await?;
            sleep(WRITING_PAUSE).await;
        }
    }
}

/// How far our clock is surely ahead of theirs, or behind if negative. Theirs was read at some moment of the round
/// trip, so a slow link or a busy machine never passes for a wrong clock.
fn lead_ms(ours: u64, theirs: u64, round_trip: Duration) -> i64 {
    let most = i128::from(ours) - i128::from(theirs);
    let lead = 0.clamp(most - round_trip.as_millis() as i128, most);
    lead.clamp(-i128::from(i64::MAX), i64::MAX.into()) as i64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delay_is_never_taken_for_skew() {
        let round_trip = Duration::from_secs(4);
        let leads = [10_000, 8_000, 6_000, 5_000, 11_000].map(|theirs| lead_ms(10_000, theirs, round_trip));
        assert_eq!(leads, [0, 0, 0, 1000, -1000]);
        assert_eq!(lead_ms(0, u64::MAX, round_trip), -i64::MAX);
    }
}
