//! The answering end of a connection between daemons.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use futures::TryStreamExt;
use h2::RecvStream;
use h2::server::SendResponse;
use http::request::Parts;
use http::{Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::frames::{Turns, broken, configured, receive};
use super::gauge::Gauge;
use super::{GREETING, HTTP2, MAX_MESSAGE_BYTES, PATH, SILENCE_TIMEOUT, Socket};

/// Answers messages, or says why it cannot yet.
pub trait Answer: Send + Sync + 'static {
    fn answer(&self, message: Bytes) -> impl Future<Output = Result<Bytes, String>> + Send;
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

pub async fn converse(stream: TlsStream<TcpStream>, answerer: Arc<impl Answer>) {
    let ended = match stream.get_ref().1.alpn_protocol() {
        Some(HTTP2) => converse_in_http2(stream, answerer).await,
        _ => converse_in_http1(stream, &*answerer).await,
    };
    if let Err(error) = ended {
        tracing::debug!("a connection from a peer ended early: {error}");
    }
}

pub async fn converse_in_http2(socket: impl Socket, answerer: Arc<impl Answer>) -> io::Result<()> {
    let (socket, gauge) = Gauge::on(socket);
    let opening = configured!(h2::server::Builder).handshake(socket);
    let mut connection = timeout(SILENCE_TIMEOUT, opening).await?.map_err(broken)?;
    let mut windows = gauge.windows(connection.ping_pong(), SILENCE_TIMEOUT);
    let (turns, mut exchanges) = (Arc::<Turns>::default(), JoinSet::new());
    loop {
        tokio::select! {
            biased;
            Some(_) = exchanges.join_next() => {}
            accepted = connection.accept() => match accepted.transpose().map_err(broken)? {
                Some((request, reply)) => {
                    exchanges.spawn(exchange(request, reply, turns.clone(), answerer.clone()));
                }
                None => return Ok(()),
            },
            window = windows.try_next() => match window? {
                Some(bytes) => connection.set_target_window_size(bytes),
                None => return Ok(()),
            },
        }
    }
}

async fn exchange(
    request: Request<RecvStream>,
    mut reply: SendResponse<Bytes>,
    turns: Arc<Turns>,
    answerer: Arc<impl Answer>,
) -> io::Result<()> {
    let (head, body) = request.into_parts();
    let answering = async {
        let message = receive(&head.headers, body).await.ok();
        let (status, answer) = answer(&head, message, &*answerer).await;
        (status, turns.wait_with(answer).await)
    };
    let (status, answer) = tokio::select! {
        biased;
        _given_up = poll_fn(|context| reply.poll_reset(context)) => return Ok(()),
        answered = answering => answered,
    };
    let mut response = Response::new(());
    (*response.status_mut(), *response.headers_mut()) = (status, answer.headers());
    let mut stream = reply.send_response(response, false).map_err(broken)?;
    answer.send(&mut stream).await
}

/// This lets a daemon of the first release learn that the protocol has changed.
async fn converse_in_http1(socket: impl Socket, answerer: &impl Answer) -> io::Result<()> {
    let mut socket = TimeoutWriter::new(socket);
    socket.set_timeout(Some(SILENCE_TIMEOUT));
    let service = service_fn(|request: Request<Incoming>| async {
        let (head, body) = request.into_parts();
        let body = timeout(
            SILENCE_TIMEOUT,
            Limited::new(body, MAX_MESSAGE_BYTES).collect(),
        );
        let message = body.await.ok().and_then(|body| Some(body.ok()?.to_bytes()));
        let (status, answer) = answer(&head, message, answerer).await;
        let mut response = Response::new(Full::new(answer));
        *response.status_mut() = status;
        Ok::<_, Infallible>(response)
    });
    let conversation = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(SILENCE_TIMEOUT)
        .auto_date_header(false)
        .serve_connection(TokioIo::new(Box::pin(socket)), service);
    conversation.await.map_err(io::Error::other)
}

async fn answer(
    head: &Parts,
    message: Option<Bytes>,
    answerer: &impl Answer,
) -> (StatusCode, Bytes) {
    if head.method != Method::POST || head.uri.path() != PATH {
        return (StatusCode::NOT_FOUND, "there is no such route".into());
    }
    let Some(message) = message else {
        let refusal = "the message is too long, or was cut short";
        return (StatusCode::BAD_REQUEST, refusal.into());
    };
    match answerer.answer(message).await {
        Ok(answer) => (StatusCode::OK, answer),
        Err(reason) => (StatusCode::SERVICE_UNAVAILABLE, reason.into()),
    }
}
