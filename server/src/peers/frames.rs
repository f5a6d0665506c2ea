//! A message as a stream of HTTP/2, in either direction.

use std::future::poll_fn;
use std::io::{self, ErrorKind};

use bytes::Bytes;
use h2::{RecvStream, SendStream};
use http::HeaderMap;
use http::header::CONTENT_LENGTH;
use tokio::sync::{Mutex, MutexGuard};

use super::MAX_MESSAGE_BYTES;

/// A longer message goes in pieces of this size, between which shorter ones pass.
const PIECE_BYTES: usize = 256 << 10;

/// The settings of both ends, whose builders share no trait.
macro_rules! configured {
    ($builder:ty) => {
        <$builder>::new()
            .initial_connection_window_size($crate::peers::window::FIRST_WINDOW_BYTES)
            // Only the connection's window holds a message back.
            .initial_window_size(2 * $crate::peers::window::MAX_WINDOW_BYTES)
            .max_frame_size(64 << 10)
            .max_concurrent_streams($crate::peers::MAX_MESSAGES_IN_FLIGHT as u32)
            // A peer that sends many tiny messages, or gives many up, is no attacker.
            .data_frame_budget($crate::peers::window::MAX_WINDOW_BYTES as usize)
            .max_pending_accept_reset_streams(16 * $crate::peers::MAX_MESSAGES_IN_FLIGHT)
            .max_local_error_reset_streams(None)
    };
}
pub(super) use configured;

/// Long messages take turns on a connection. Side by side they would all arrive late, and the link
/// would then stand idle while they are stored.
#[derive(Default)]
pub struct Turns(Mutex<()>);

/// A message that may be sent now.
pub struct Outgoing<'a> {
    bytes: Bytes,
    _turn: Option<MutexGuard<'a, ()>>,
}

impl Turns {
    pub async fn wait_with(&self, bytes: Bytes) -> Outgoing<'_> {
        let _turn = match bytes.len() {
            ..=PIECE_BYTES => None,
            _ => Some(self.0.lock().await),
        };
        Outgoing { bytes, _turn }
    }
}

impl Outgoing<'_> {
    pub fn headers(&self) -> HeaderMap {
        HeaderMap::from_iter([(CONTENT_LENGTH, self.bytes.len().into())])
    }

    pub async fn send(mut self, stream: &mut SendStream<Bytes>) -> io::Result<()> {
        while self.bytes.len() > PIECE_BYTES {
            stream.reserve_capacity(PIECE_BYTES);
            let room = poll_fn(|context| stream.poll_capacity(context)).await;
            let room = room.ok_or(ErrorKind::ConnectionReset)?.map_err(broken)?;
            let piece = self.bytes.split_to(room.min(PIECE_BYTES));
            stream.send_data(piece, false).map_err(broken)?;
        }
        stream.send_data(self.bytes, true).map_err(broken)
    }
}

/// `h2` sees to it that the stream is as long as its headers say.
pub async fn receive(headers: &HeaderMap, mut stream: RecvStream) -> io::Result<Bytes> {
    let length = (headers.get(CONTENT_LENGTH))
        .and_then(|length| length.to_str().ok()?.parse().ok())
        .filter(|&length| length <= MAX_MESSAGE_BYTES)
        .ok_or_else(|| io::Error::other("a message is too long, or does not give its length"))?;
    let mut message = Vec::with_capacity(length);
    while let Some(piece) = stream.data().await {
        let piece = piece.map_err(broken)?;
        (stream.flow_control().release_capacity(piece.len())).map_err(broken)?;
        message.extend_from_slice(&piece);
    }
    Ok(message.into())
}

pub fn broken(error: h2::Error) -> io::Error {
    io::Error::new(ErrorKind::ConnectionAborted, error)
}
