//! TLS to PostgreSQL, with libpq's meanings of `sslmode` and `sslrootcert`.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use futures::future::BoxFuture;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{
    WantsClientCert, verify_server_cert_signed_by_trust_anchor, verify_server_name,
};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::version::{TLS12, TLS13};
use rustls::{
    ClientConfig, ConfigBuilder, DigitallySignedStruct, RootCertStore, SignatureScheme,
    SupportedProtocolVersion,
};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::Socket;
use tokio_postgres::config::{SslMode, SslNegotiation};
use tokio_postgres::tls::{ChannelBinding, MakeTlsConnect, TlsConnect, TlsStream};
use tokio_rustls::TlsConnector;

use super::parameters::{BadUrl, Parameters};

const MODES: &[&str] = &[
    "disable",
    "allow",
    "prefer",
    "require",
    "verify-ca",
    "verify-full",
];
const SYSTEM_ROOTS: &str = "system";
const DEFAULT_ROOTS: &str = ".postgresql/root.crt";

#[derive(Clone)]
pub struct Tls {
    pub mode: SslMode,
    pub negotiation: SslNegotiation,
    connector: TlsConnector,
}

impl Tls {
    pub fn new(given: &Parameters) -> Result<Self, BadUrl> {
        let mode_name = mode(given)?;
        let mode = match mode_name {
            "disable" => SslMode::Disable,
            "allow" | "prefer" => SslMode::Prefer,
            _ => SslMode::Require,
        };
        #[allow(deprecated, reason = "the other provider is a large C library")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let verifier = Verifier::new(given, mode_name, provider.signature_verification_algorithms)?;
        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(versions(given)?)
            .expect("ring has both versions")
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = with_identity(builder, given)?;
        config.enable_sni = given.one_of("sslsni", &["0", "1"])? != Some("0");
        let negotiation = match given.one_of("sslnegotiation", &["postgres", "direct"])? {
            Some("direct") if mode != SslMode::Require => {
                return Err(given.refuse("sslnegotiation", "needs sslmode=require or stricter"));
            }
            Some("direct") => {
                config.alpn_protocols = vec![b"postgresql".to_vec()];
                SslNegotiation::Direct
            }
            _ => SslNegotiation::Postgres,
        };
        Ok(Self {
            mode,
            negotiation,
            connector: Arc::new(config).into(),
        })
    }
}

fn mode(given: &Parameters) -> Result<&'static str, BadUrl> {
    match (given.one_of("sslmode", MODES)?, has_system_roots(given)) {
        (None | Some("verify-full"), true) => Ok("verify-full"),
        // Anyone can get a certificate from a public CA, so only the name proves anything.
        (_, true) => {
            Err(given.refuse("sslrootcert", "is `system`, so sslmode must be verify-full"))
        }
        (mode, false) => Ok(mode.unwrap_or("prefer")),
    }
}

fn has_system_roots(given: &Parameters) -> bool {
    given.path("sslrootcert") == Some(Path::new(SYSTEM_ROOTS))
}

fn versions(given: &Parameters) -> Result<&'static [&'static SupportedProtocolVersion], BadUrl> {
    const NAMES: &[&str] = &["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];
    static SUPPORTED: [&SupportedProtocolVersion; 2] = [&TLS12, &TLS13];
    let least = given.one_of("ssl_min_protocol_version", NAMES)?;
    let most = given.one_of("ssl_max_protocol_version", &NAMES[2..])?;
    match (least, most) {
        (Some("TLSv1.3"), Some("TLSv1.2")) => {
            Err(given.refuse("ssl_max_protocol_version", "is below the minimum"))
        }
        (Some("TLSv1.3"), _) => Ok(&SUPPORTED[1..]),
        (_, Some("TLSv1.2")) => Ok(&SUPPORTED[..1]),
        _ => Ok(&SUPPORTED),
    }
}

fn with_identity(
    builder: ConfigBuilder<ClientConfig, WantsClientCert>,
    given: &Parameters,
) -> Result<ClientConfig, BadUrl> {
    let is_withheld = given.one_of("sslcertmode", &["disable", "allow"])? == Some("disable");
    match (given.path("sslcert"), given.path("sslkey")) {
        _ if is_withheld => Ok(builder.with_no_client_auth()),
        (None, None) => Ok(builder.with_no_client_auth()),
        (Some(chain), Some(key)) => {
            let secret =
                PrivateKeyDer::from_pem_file(key).map_err(|error| unreadable(key, error))?;
            builder
                .with_client_auth_cert(certificates(chain)?, secret)
                .map_err(|error| unusable(key, error))
        }
        (Some(_), None) => Err(given.refuse("sslcert", "needs sslkey")),
        (None, Some(_)) => Err(given.refuse("sslkey", "needs sslcert")),
    }
}

fn roots(given: &Parameters) -> Result<Vec<CertificateDer<'static>>, BadUrl> {
    if has_system_roots(given) {
        return Ok(rustls_native_certs::load_native_certs().certs);
    }
    let default = || Some(std::env::home_dir()?.join(DEFAULT_ROOTS)).filter(|at| at.exists());
    let path = given
        .path("sslrootcert")
        .map(PathBuf::from)
        .or_else(default);
    path.map_or(Ok(Vec::new()), |path| certificates(&path))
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
    fn new(
        given: &Parameters,
        mode: &str,
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Result<Self, BadUrl> {
        let roots = match mode {
            "disable" => Vec::new(),
            _ => roots(given)?,
        };
        if roots.is_empty() && mode.starts_with("verify") {
            let needs = format!("needs sslrootcert=FILE, sslrootcert=system or ~/{DEFAULT_ROOTS}");
            return Err(given.refuse("sslmode", format!("is {mode}, which {needs}")));
        }
        let mut anchors = RootCertStore::empty();
        anchors.add_parsable_certificates(roots.iter().cloned());
        Ok(Self {
            roots,
            anchors,
            checks_name: mode == "verify-full",
            algorithms,
        })
    }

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
