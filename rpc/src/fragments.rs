//! Joins the fragments of a WebSocket message.
//!
//! actix-ws can do so too, but it keeps each fragment together with the whole buffer that it arrived in, and counts
//! only the fragment. A message in one-byte fragments could then hold any amount of memory.

use actix_web::web::BytesMut;
use actix_ws::{Item, Message, ProtocolError};
use futures::{Stream, StreamExt, future};

/// `frames`, with the fragments of each message copied into one binary message of at most `max_bytes`.
pub(crate) fn joined(
    frames: impl Stream<Item = Result<Message, ProtocolError>> + Unpin,
    max_bytes: usize,
) -> impl Stream<Item = Result<Message, ProtocolError>> + Unpin {
    let mut so_far = BytesMut::new();
    frames.filter_map(move |frame| {
        let Ok(Message::Continuation(fragment)) = frame else { return future::ready(Some(frame)) };
        let (Item::FirstText(bytes) | Item::FirstBinary(bytes) | Item::Continue(bytes) | Item::Last(bytes)) = &fragment;
        if so_far.len() + bytes.len() > max_bytes {
            return future::ready(Some(Err(ProtocolError::Overflow)));
        }
        so_far.extend_from_slice(bytes);
        let whole = matches!(fragment, Item::Last(_)).then(|| std::mem::take(&mut so_far).freeze());
        future::ready(whole.map(|whole| Ok(Message::Binary(whole))))
    })
}

#[cfg(test)]
mod tests {
    use actix_web::web::Bytes;
    use futures::{FutureExt, stream};

    use super::*;

    fn part(fragment: Item) -> Result<Message, ProtocolError> {
        Ok(Message::Continuation(fragment))
    }

    #[test]
    fn fragments_are_joined_around_a_ping_up_to_the_limit() {
        let message = |last: &'static str| {
            let ping = Ok(Message::Ping(Bytes::new()));
            [part(Item::FirstText("ab".into())), ping, part(Item::Continue("c".into())), part(Item::Last(last.into()))]
        };
        let frames = stream::iter([message("d"), message("e"), message("fg")].into_iter().flatten());
        let seen: Vec<_> =
            joined(frames, 4).map(|seen| seen.map_err(|error| error.to_string())).collect().now_or_never().unwrap();
        let (ping, whole) = (|| Ok(Message::Ping(Bytes::new())), |text: &'static str| Ok(Message::Binary(text.into())));
        assert_eq!(
            seen,
            [ping(), whole("abcd"), ping(), whole("abce"), ping(), Err(ProtocolError::Overflow.to_string())]
        );
    }

    #[test]
    fn a_fragment_does_not_keep_the_buffer_that_it_came_in() {
        let buffer = Bytes::from(vec![0; 1024]);
        let frames = stream::iter([part(Item::FirstText(buffer.slice(..1)))]).chain(stream::pending());
        let mut messages = joined(frames, 4);
        assert!(messages.next().now_or_never().is_none() && buffer.is_unique());
    }
}
