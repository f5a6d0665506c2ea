//! The answering end of a connection between daemons.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use hiercode_store::{Drives, Seat, Store};
use http::{Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::RwLock;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::{GREETING, IDLE_TIMEOUT, MAX_MESSAGE_BYTES, PATH};

/// What stands behind a daemon's ports.
#[derive(Clone)]
pub enum Answerer {
    /// Nothing yet, for this reason.
    Waiting(String),
    Drives(Arc<Drives>),
    /// The replica of the catalog, while the store waits for it.
    Seat(Seat),
    Store(Store),
}

/// Gives the connection back once the other end has proved that it knows the secret.
pub async fn authenticate(
    mut socket: TcpStream,
    acceptor: &TlsAcceptor,
) -> io::Result<TlsStream<TcpStream>> {
    socket.set_nodelay(true)?;
    let mut greeting = [0; GREETING.len()];
    socket.read_exact(&mut greeting).await?;
    if greeting != GREETING {
        return Err(io::Error::other("it speaks another protocol"));
    }
    acceptor.accept(socket).await
}

pub async fn converse(stream: TlsStream<TcpStream>, answerer: &RwLock<Answerer>) {
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(IDLE_TIMEOUT));
    let service = service_fn(|request| {
        let answerer = answerer.read().clone();
        async move {
            let (status, body) = answer(request, answerer).await;
            let mut response = Response::new(Full::new(body));
            *response.status_mut() = status;
            Ok::<_, Infallible>(response)
        }
    });
    let conversation = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIMEOUT)
        .auto_date_header(false)
        .serve_connection(TokioIo::new(Box::pin(stream)), service);
    if let Err(error) = conversation.await {
        tracing::debug!("a connection from a peer ended early: {error}");
    }
}

async fn answer(request: Request<Incoming>, answerer: Answerer) -> (StatusCode, Bytes) {
    if request.method() != Method::POST || request.uri().path() != PATH {
        return (StatusCode::NOT_FOUND, "there is no such route".into());
    }
    let body = Limited::new(request.into_body(), MAX_MESSAGE_BYTES).collect();
    let Ok(Ok(message)) = timeout(IDLE_TIMEOUT, body).await else {
        let refusal = "the message is too long, or was cut short";
        return (StatusCode::BAD_REQUEST, refusal.into());
    };
    match answerer {
        Answerer::Waiting(reason) => (
            StatusCode::SERVICE_UNAVAILABLE,
            format!("its daemon is waiting: {reason}").into(),
        ),
        Answerer::Drives(drives) => (StatusCode::OK, drives.answer_peer(message.to_bytes()).await),
        Answerer::Seat(seat) => (StatusCode::OK, seat.answer_peer(message.to_bytes()).await),
        Answerer::Store(store) => (StatusCode::OK, store.answer_peer(message.to_bytes()).await),
    }
}
