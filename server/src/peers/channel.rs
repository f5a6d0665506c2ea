//! The asking end of a connection between daemons.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::TryStreamExt;
use http::header::HOST;
use http::{Request, Response};
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::sync::Mutex;
use tokio_util::task::AbortOnDropHandle;

use super::frames::{Turns, broken, configured, receive};
use super::gauge::Gauge;
use super::{MAX_MESSAGE_BYTES, PATH, Socket};

/// An open connection. Dropping it closes it.
pub struct Channel {
    sender: Sender,
    driver: AbortOnDropHandle<()>,
}

enum Sender {
    Http2(h2::client::SendRequest<Bytes>, Arc<Turns>),
    /// The first release speaks nothing else. It is only ever asked for its version.
    Http1(Mutex<http1::SendRequest<Full<Bytes>>>),
}

impl Channel {
    /// It closes by itself when the other end has been silent for `patience`.
    pub async fn http2(socket: impl Socket, patience: Duration) -> io::Result<Self> {
        let (socket, gauge) = Gauge::on(socket);
        let opening = configured!(h2::client::Builder).handshake(socket);
        let (sender, mut connection) = opening.await.map_err(broken)?;
        let mut windows = gauge.windows(connection.ping_pong(), patience);
        let driving = async move {
            loop {
                tokio::select! {
                    biased;
                    ended = &mut connection => return ended.map_err(broken),
                    window = windows.try_next() => match window? {
                        Some(bytes) => connection.set_target_window_size(bytes),
                        None => return Ok(()),
                    },
                }
            }
        };
        Ok(Self::new(Sender::Http2(sender, Arc::default()), driving))
    }

    pub async fn http1(socket: impl Socket) -> io::Result<Self> {
        let opened = http1::handshake(TokioIo::new(socket)).await;
        let (sender, connection) = opened.map_err(io::Error::other)?;
        let driving = async { connection.await.map_err(io::Error::other) };
        Ok(Self::new(Sender::Http1(sender.into()), driving))
    }

    fn new(sender: Sender, driving: impl Future<Output = io::Result<()>> + Send + 'static) -> Self {
        let driver = AbortOnDropHandle::new(tokio::spawn(async {
            if let Err(error) = driving.await {
                tracing::debug!("a connection to a peer ended early: {error}");
            }
        }));
        Self { sender, driver }
    }

    pub fn is_closed(&self) -> bool {
        self.driver.is_finished()
    }

    /// Dropping the future takes the message back, and ends the other daemon's work on it.
    pub async fn exchange(&self, message: Bytes) -> io::Result<Response<Bytes>> {
        match &self.sender {
            Sender::Http2(sender, turns) => {
                // A caller that is slow to poll must not hold the turn, or the window, of all.
                let exchange = exchange_http2(sender.clone(), turns.clone(), message);
                AbortOnDropHandle::new(tokio::spawn(exchange)).await?
            }
            Sender::Http1(sender) => {
                (exchange_http1(&mut *sender.lock().await, message).await).map_err(io::Error::other)
            }
        }
    }
}

async fn exchange_http2(
    sender: h2::client::SendRequest<Bytes>,
    turns: Arc<Turns>,
    message: Bytes,
) -> io::Result<Response<Bytes>> {
    let message = turns.wait_with(message).await;
    let request = Request::post(format!("https://peer{PATH}")).body(());
    let mut request = request.map_err(io::Error::other)?;
    *request.headers_mut() = message.headers();
    let mut sender = sender.ready().await.map_err(broken)?;
    let (response, mut stream) = sender.send_request(request, false).map_err(broken)?;
    // If the other end has refused the message halfway, its response says why.
    let sent = message.send(&mut stream).await;
    let (head, body) = response.await.map_err(broken)?.into_parts();
    if head.status.is_success() {
        sent?;
    }
    let body = receive(&head.headers, body).await?;
    Ok(Response::from_parts(head, body))
}

async fn exchange_http1(
    sender: &mut http1::SendRequest<Full<Bytes>>,
    message: Bytes,
) -> Result<Response<Bytes>, Box<dyn std::error::Error + Send + Sync>> {
    let request = Request::post(PATH).header(HOST, "peer");
    let request = request.body(Full::new(message))?;
    sender.ready().await?;
    let (head, body) = sender.send_request(request).await?.into_parts();
    let body = Limited::new(body, MAX_MESSAGE_BYTES).collect().await?;
    Ok(Response::from_parts(head, body.to_bytes()))
}
