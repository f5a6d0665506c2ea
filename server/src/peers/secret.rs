//! Mutual TLS without certificates. Every daemon derives the same key pair from the secret, and
//! accepts only that raw public key (RFC 7250) from the other end.

use std::num::NonZeroU32;
use std::sync::Arc;

use ring::pbkdf2;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{CryptoProvider, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, PeerIncompatible,
    ServerConfig, SignatureScheme,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::HTTP2;

const MIN_SECRET_CHARACTERS: usize = 16;
const SALT: &[u8] = b"hiercode cluster key 1";
/// Anyone who connects sees the public key, so each guess at the secret should be costly.
const ROUNDS: NonZeroU32 = NonZeroU32::new(100_000).expect("it is not zero");
/// What precedes the seed of an Ed25519 key in PKCS #8 (RFC 8410).
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// What the daemons of a cluster know each other by.
#[derive(Clone)]
pub struct ClusterSecret {
    pub(super) acceptor: TlsAcceptor,
    pub(super) connector: TlsConnector,
}

/// The secret would be too easy to guess.
#[derive(Debug, thiserror::Error)]
#[error("it needs at least {MIN_SECRET_CHARACTERS} characters")]
#[non_exhaustive]
pub struct ShortSecret;

impl ClusterSecret {
    /// Derives the cluster's keys.
    pub fn new(secret: &str) -> Result<Self, ShortSecret> {
        if secret.chars().count() < MIN_SECRET_CHARACTERS {
            return Err(ShortSecret);
        }
        let mut seed = [0; 32];
        let secret = secret.as_bytes();
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ROUNDS, SALT, secret, &mut seed);
        Ok(Self::from_seed(&seed).expect("ring has TLS 1.3, and any seed makes a key"))
    }

    fn from_seed(seed: &[u8; 32]) -> Result<Self, rustls::Error> {
        #[allow(deprecated, reason = "the other provider is a large C library")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let pkcs8 = PrivatePkcs8KeyDer::from([PKCS8_PREFIX, seed].concat());
        let private_key = provider.key_provider.load_private_key(pkcs8.into())?;
        let public_key = private_key.public_key().map(|key| key.to_vec());
        let public_key = public_key.ok_or(rustls::Error::NoCertificatesPresented)?;
        let own = Arc::new(CertifiedKey::new(
            vec![public_key.clone().into()],
            private_key,
        ));
        let verifier = Arc::new(SameKey {
            public_key,
            provider: provider.clone(),
        });

        let mut server = ServerConfig::builder_with_provider(provider.clone())
            .with_protocol_versions(&[&TLS13])?
            .with_client_cert_verifier(verifier.clone())
            .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(
                own.clone(),
            )));
        server.send_tls13_tickets = 0;
        server.alpn_protocols = vec![HTTP2.into()];
        let mut client = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&[&TLS13])?
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(own)));
        client.resumption = Resumption::disabled();
        client.alpn_protocols = vec![HTTP2.into()];
        Ok(Self {
            acceptor: Arc::new(server).into(),
            connector: Arc::new(client).into(),
        })
    }
}

#[derive(Debug)]
struct SameKey {
    public_key: Vec<u8>,
    provider: Arc<CryptoProvider>,
}

impl SameKey {
    fn check_key(&self, offered: &[u8]) -> Result<(), rustls::Error> {
        if offered == self.public_key {
            Ok(())
        } else {
            Err(CertificateError::ApplicationVerificationFailure.into())
        }
    }

    fn check_signature(
        &self,
        message: &[u8],
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        let key = self.public_key.as_slice().into();
        verify_tls13_signature_with_raw_key(message, &key, signature, algorithms)
    }
}

/// The methods that both verifier traits have.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            Err(PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            _: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            self.check_signature(message, signature)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for SameKey {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.check_key(key)
            .map(|()| ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for SameKey {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.check_key(key)
            .map(|()| ClientCertVerified::assertion())
    }

    verify_signatures!();
}
