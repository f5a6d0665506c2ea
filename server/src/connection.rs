//! One client's connection, from the handshake to the close.

use std::convert::Infallible;
use std::io;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use axum::response::Response;
use http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use s3s::header::X_AMZ_REQUEST_ID;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use crate::errands::Errands;
use crate::headers::Headers;
use crate::request_id::RequestId;

const MAX_HEAD_BYTES: usize = 32 << 10;
const MAX_HEADERS: usize = 512;
/// A connection keeps a read buffer of up to this size.
const BUFFER_BYTES: usize = 128 << 10;
const LINGER_SILENCE: Duration = Duration::from_millis(200);
const LINGER_TOTAL: Duration = Duration::from_secs(5);
const TLS_HANDSHAKE_RECORD: u8 = 0x16;
const USE_HTTPS: &[u8] = b"HTTP/1.1 400 Bad Request\r\ncontent-length: 26\r\n\
    connection: close\r\n\r\nThis server speaks HTTPS.\n";

pub struct Handler {
    pub router: Router,
    pub tls: Option<TlsAcceptor>,
    pub idle_timeout: Duration,
    pub stopping: CancellationToken,
}

impl Handler {
    pub async fn serve(&self, mut stream: TcpStream) {
        if let Err(error) = self.converse(&mut stream).await {
            tracing::debug!("a connection ended early: {error}");
        }
        let _ = timeout(LINGER_TOTAL, linger(stream)).await;
    }

    async fn converse(&self, stream: &mut TcpStream) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let Some(tls) = &self.tls else {
            return self.answer_requests(stream).await;
        };
        let handshake = timeout(self.idle_timeout, async {
            let mut first = [0];
            stream.peek(&mut first).await?;
            if first != [TLS_HANDSHAKE_RECORD] {
                stream.write_all(USE_HTTPS).await?;
                return Err(io::Error::other("the client does not speak TLS"));
            }
            tls.accept(stream).await
        });
        match self.stopping.run_until_cancelled(handshake).await {
            Some(secured) => self.answer_requests(secured??).await,
            None => Ok(()),
        }
    }

    async fn answer_requests(&self, stream: impl AsyncRead + AsyncWrite) -> io::Result<()> {
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(self.idle_timeout));
        let stream = pin!(stream);
        let errands = Errands::default();
        let service = service_fn(|request| answer(self.router.clone(), request, errands.clone()));
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(self.idle_timeout)
                .max_header_size(MAX_HEAD_BYTES)
                .max_headers(MAX_HEADERS)
                .max_buf_size(BUFFER_BYTES)
                // A request that has arrived whole is carried out, even if its sender hangs up.
                .half_close(true)
                .serve_connection(TokioIo::new(stream), service)
        );
        let outcome = tokio::select! {
            biased;
            outcome = &mut connection => outcome,
            () = self.stopping.cancelled() => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        };
        errands.finish().await;
        outcome.map_err(io::Error::other)
    }
}

async fn answer(
    router: Router,
    mut request: Request<Incoming>,
    errands: Errands,
) -> Result<Response, Infallible> {
    request.extensions_mut().insert(errands);
    let id = RequestId::random();
    let mut response = id.scope(router.oneshot(request)).await?;
    response
        .headers_mut()
        .set(X_AMZ_REQUEST_ID, &id.to_string());
    Ok(response)
}

/// Discards what the client is still sending. Closing on unread bytes would reset the
/// connection, and the client would see that instead of the answer that refused its upload.
async fn linger(mut stream: TcpStream) {
    let _ = stream.shutdown().await;
    let mut discarded = vec![0; 32 << 10];
    while let Ok(Ok(1..)) = timeout(LINGER_SILENCE, stream.read(&mut discarded)).await {}
}
