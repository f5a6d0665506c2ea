//! TLS to PostgreSQL, with libpq's meanings of `sslmode` and `sslrootcert`.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::BoxFuture;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::Socket;
use tokio_postgres::config::SslMode;
use tokio_postgres::tls::{ChannelBinding, MakeTlsConnect, TlsConnect, TlsStream};
use tokio_rustls::TlsConnector;

use super::BadUrl;

const SYSTEM_ROOTS: &str = "system";
const DEFAULT_ROOTS: &str = ".postgresql/root.crt";

#[derive(Default)]
pub struct TlsOptions {
    pub mode: Option<String>,
    pub roots: Option<String>,
    pub certificate: Option<String>,
    pub key: Option<String>,
}

#[derive(Clone)]
pub struct Tls {
    pub mode: SslMode,
    connector: TlsConnector,
}

impl Tls {
    pub fn new(options: &TlsOptions) -> Result<Self, BadUrl> {
        let mode = options.mode()?;
        let roots = match mode {
            "disable" => Vec::new(),
            _ => options.roots()?,
        };
        if roots.is_empty() && mode.starts_with("verify") {
            return Err(BadUrl(format!(
                "sslmode={mode} needs sslrootcert=FILE, sslrootcert=system or ~/{DEFAULT_ROOTS}"
            )));
        }
        #[allow(deprecated, reason = "the other provider is a large C library")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut anchors = RootCertStore::empty();
        anchors.add_parsable_certificates(roots.iter().cloned());
        let verifier = Verifier {
            roots,
            anchors,
            checks_name: mode == "verify-full",
            algorithms: provider.signature_verification_algorithms,
        };
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("ring has the default versions")
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let config = match (&options.certificate, &options.key) {
            (None, None) => builder.with_no_client_auth(),
            (Some(chain), Some(key)) => {
                let (chain, key) = (certificates(Path::new(chain))?, Path::new(key));
                let secret =
                    PrivateKeyDer::from_pem_file(key).map_err(|error| unreadable(key, error))?;
                builder
                    .with_client_auth_cert(chain, secret)
                    .map_err(|error| unusable(key, error))?
            }
            _ => return Err(BadUrl("give both sslcert and sslkey, or neither".into())),
        };
        Ok(Self {
            mode: match mode {
                "disable" => SslMode::Disable,
                "allow" | "prefer" => SslMode::Prefer,
                _ => SslMode::Require,
            },
            connector: Arc::new(config).into(),
        })
    }
}

impl TlsOptions {
    fn mode(&self) -> Result<&str, BadUrl> {
        match (self.mode.as_deref(), self.roots.as_deref()) {
            (None | Some("verify-full"), Some(SYSTEM_ROOTS)) => Ok("verify-full"),
            // Anyone can get a certificate from a public CA, so only the name proves anything.
            (_, Some(SYSTEM_ROOTS)) => Err(BadUrl(
                "sslrootcert=system needs sslmode=verify-full".into(),
            )),
            (None, _) => Ok("prefer"),
            (Some(mode @ ("disable" | "allow" | "prefer" | "require")), _)
            | (Some(mode @ ("verify-ca" | "verify-full")), _) => Ok(mode),
            _ => Err(BadUrl(
                "sslmode must be disable, allow, prefer, require, verify-ca or verify-full".into(),
            )),
        }
    }

    fn roots(&self) -> Result<Vec<CertificateDer<'static>>, BadUrl> {
        let default = || Some(std::env::home_dir()?.join(DEFAULT_ROOTS)).filter(|at| at.exists());
        match self.roots.as_deref() {
            Some(SYSTEM_ROOTS) => Ok(rustls_native_certs::load_native_certs().certs),
            named => match named.map(PathBuf::from).or_else(default) {
                Some(path) => certificates(&path),
                None => Ok(Vec::new()),
            },
        }
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, BadUrl> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(found) if found.is_empty() => Err(unreadable(path, pem::Error::NoItemsFound)),
        found => found.map_err(|error| unreadable(path, error)),
    }
}

fn unreadable(path: &Path, error: pem::Error) -> BadUrl {
    match error {
        pem::Error::Io(error) => unusable(path, error),
        _ => unusable(path, "it does not hold what is expected, in PEM format"),
    }
}

fn unusable(path: &Path, reason: impl Display) -> BadUrl {
    BadUrl(format!("{}: {reason}", path.display()))
}

/// Without roots it accepts any server, as libpq does.
#[derive(Debug)]
struct Verifier {
    roots: Vec<CertificateDer<'static>>,
    anchors: RootCertStore,
    checks_name: bool,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        if self.roots.is_empty() {
            return Ok(ServerCertVerified::assertion());
        }
        let parsed = ParsedCertificate::try_from(certificate)?;
        // A self-signed certificate is commonly given as its own root.
        if !self.roots.contains(certificate) {
            let (anchors, all) = (&self.anchors, self.algorithms.all);
            verify_server_cert_signed_by_trust_anchor(&parsed, anchors, intermediates, now, all)?;
        }
        if self.checks_name {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.if_checking(|| {
            verify_tls12_signature(message, certificate, signature, &self.algorithms)
        })
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.if_checking(|| {
            verify_tls13_signature(message, certificate, signature, &self.algorithms)
        })
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

impl Verifier {
    /// An unchecked certificate's signature proves nothing, and one of version 1 cannot be parsed.
    fn if_checking(
        &self,
        verify: impl FnOnce() -> Result<HandshakeSignatureValid, rustls::Error>,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        if self.roots.is_empty() {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            verify()
        }
    }
}

pub struct Handshake {
    connector: TlsConnector,
    host: String,
}

pub struct Secured(tokio_rustls::client::TlsStream<Socket>);

impl MakeTlsConnect<Socket> for Tls {
    type Stream = Secured;
    type TlsConnect = Handshake;
    type Error = io::Error;

    fn make_tls_connect(&mut self, host: &str) -> io::Result<Handshake> {
        Ok(Handshake {
            connector: self.connector.clone(),
            host: host.to_owned(),
        })
    }
}

impl TlsConnect<Socket> for Handshake {
    type Stream = Secured;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Secured>>;

    fn connect(self, socket: Socket) -> Self::Future {
        Box::pin(async move {
            let name = ServerName::try_from(self.host).map_err(io::Error::other)?;
            self.connector.connect(name, socket).await.map(Secured)
        })
    }
}

impl TlsStream for Secured {
    fn channel_binding(&self) -> ChannelBinding {
        ChannelBinding::none()
    }
}

impl AsyncRead for Secured {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(context, buffer)
    }
}

impl AsyncWrite for Secured {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
