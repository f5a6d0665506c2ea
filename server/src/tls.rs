//! Loads a server's certificate.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::{StartError, TlsFiles};

pub fn acceptor(files: &TlsFiles) -> Result<TlsAcceptor, StartError> {
    let chain = read_chain(&files.certificate)
        .map_err(|error| unreadable(&files.certificate, "certificate", error))?;
    let key = PrivateKeyDer::from_pem_file(&files.key)
        .map_err(|error| unreadable(&files.key, "unencrypted private key", error))?;

    #[allow(deprecated, reason = "the other provider is a large C library")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map_err(|error| {
            let certificate = files.certificate.display();
            unusable(
                &files.key,
                format!("it does not fit {certificate}: {error}"),
            )
        })?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Arc::new(config).into())
}

fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>, pem::Error> {
    let chain = CertificateDer::pem_file_iter(path)?.collect::<Result<Vec<_>, _>>()?;
    if chain.is_empty() {
        return Err(pem::Error::NoItemsFound);
    }
    Ok(chain)
}

fn unreadable(path: &Path, content: &str, error: pem::Error) -> StartError {
    match error {
        pem::Error::Io(error) => unusable(path, error),
        // The parser's own messages may quote lines of a private key.
        _ => unusable(path, format!("it holds no {content} in PEM format")),
    }
}

fn unusable(path: &Path, reason: impl Display) -> StartError {
    StartError::Tls {
        path: path.to_owned(),
        reason: reason.to_string(),
    }
}
