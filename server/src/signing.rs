//! AWS Signature Version 4: signing a request, checking one, and checking the chunks of a body
//! without holding them in memory.

use std::fmt::Write;

use hmac::{Hmac, KeyInit, Mac};
use http::header::{AUTHORIZATION, HOST};
use http::{HeaderMap, HeaderValue, Method, Request};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use s3s::auth::SecretKey;
use s3s::header::{X_AMZ_CONTENT_SHA256, X_AMZ_DATE};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::checksum::hex;
use crate::clock;
use crate::headers::{Headers, Query};

pub const ALGORITHM: &str = "AWS4-HMAC-SHA256";
/// What S3 escapes in a path.
pub const PATH_ESCAPES: &AsciiSet = &QUERY_ESCAPES.remove(b'/');
const QUERY_ESCAPES: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// Why credentials or a request cannot be used for signing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SigningError {
    /// The access key could not be written into a signature.
    #[error("an access key is made of ASCII letters, digits and signs, but no space, '/' or ','")]
    AccessKey,
    /// The secret key is empty.
    #[error("the secret key is empty")]
    SecretKey,
    /// The request's URI names no host.
    #[error("the request names no host")]
    Host,
}

/// An access key and its secret. `Debug` does not show the secret.
#[derive(Debug, Clone)]
pub struct Credentials {
    pub(crate) access_key: String,
    pub(crate) secret_key: SecretKey,
}

impl Credentials {
    /// Checks that clients will be able to sign with the pair.
    pub fn new(access_key: &str, secret_key: &str) -> Result<Self, SigningError> {
        let allowed = |byte: u8| byte.is_ascii_graphic() && !b"/,".contains(&byte);
        if access_key.is_empty() || !access_key.bytes().all(allowed) {
            return Err(SigningError::AccessKey);
        }
        if secret_key.is_empty() {
            return Err(SigningError::SecretKey);
        }
        Ok(Self {
            access_key: access_key.into(),
            secret_key: secret_key.into(),
        })
    }

    /// Signs a request with all its headers and its body.
    ///
    /// ```
    /// let credentials = hiercode_server::Credentials::new("admin", "a long random secret")?;
    /// let mut request = http::Request::get("http://127.0.0.1:9000/_hiercode/keys").body("")?;
    /// credentials.sign(&mut request)?;
    /// assert!(request.headers().contains_key("authorization"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn sign(&self, request: &mut Request<impl AsRef<[u8]>>) -> Result<(), SigningError> {
        let time = clock::format_basic(clock::now());
        let scope = format!("{}/us-east-1/s3/aws4_request", &time[..8]);
        let body_hash = sha256_hex(request.body().as_ref());
        let host = request.uri().authority().ok_or(SigningError::Host)?.clone();

        let headers = request.headers_mut();
        headers.set(HOST, host.as_str());
        headers.set(X_AMZ_DATE, &time);
        headers.set(X_AMZ_CONTENT_SHA256, &body_hash);
        let mut names: Vec<&str> = request.headers().keys().map(|name| name.as_str()).collect();
        names.sort_unstable();

        let canonical = Canonical {
            method: request.method(),
            path: &canonical_path(request.uri().path()),
            query: &Query::of(request.uri()),
            headers: request.headers(),
            signed_headers: &names,
            payload_hash: &body_hash,
        };
        let signer = Signer::new(&self.secret_key, &time, &scope);
        let signature = signer.sign(&signer.string_to_sign(&canonical.text()));
        let authorization = format!(
            "{ALGORITHM} Credential={}/{scope}, SignedHeaders={}, Signature={signature}",
            self.access_key,
            names.join(";"),
        );
        let mut value =
            HeaderValue::try_from(authorization).map_err(|_| SigningError::AccessKey)?;
        value.set_sensitive(true);
        request.headers_mut().insert(AUTHORIZATION, value);
        Ok(())
    }
}

/// A path with just the escapes that S3 prescribes.
pub fn canonical_path(sent: &str) -> String {
    let path: Vec<u8> = percent_decode_str(sent).collect();
    percent_encode(&path, PATH_ESCAPES).to_string()
}

/// What a signature covers of a request.
#[derive(Clone, Copy)]
pub struct Canonical<'a> {
    pub method: &'a Method,
    pub path: &'a str,
    pub query: &'a Query,
    pub headers: &'a HeaderMap,
    /// Sorted.
    pub signed_headers: &'a [&'a str],
    pub payload_hash: &'a str,
}

impl Canonical<'_> {
    pub fn text(&self) -> String {
        let escape = |text: &str| percent_encode(text.as_bytes(), QUERY_ESCAPES).to_string();
        let mut pairs: Vec<[String; 2]> = self
            .query
            .iter()
            .filter(|&(name, _)| name != "X-Amz-Signature")
            .map(|(name, value)| [escape(name), escape(value)])
            .collect();
        pairs.sort_unstable();
        let pairs: Vec<String> = pairs.iter().map(|pair| pair.join("=")).collect();

        let mut text = format!("{}\n{}\n{}\n", self.method, self.path, pairs.join("&"));
        for &name in self.signed_headers {
            let values: Vec<String> = self.headers.get_all(name).iter().map(trimmed).collect();
            let _ = writeln!(text, "{name}:{}", values.join(","));
        }
        format!(
            "{text}\n{}\n{}",
            self.signed_headers.join(";"),
            self.payload_hash
        )
    }
}

fn trimmed(value: &HeaderValue) -> String {
    let value = String::from_utf8_lossy(value.as_bytes());
    value.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Makes the signatures of one request.
pub struct Signer {
    key: Vec<u8>,
    time_and_scope: String,
}

impl Signer {
    /// `scope` is `DATE/REGION/s3/aws4_request`.
    pub fn new(secret: &SecretKey, time: &str, scope: &str) -> Self {
        let seed = format!("AWS4{}", secret.expose()).into_bytes();
        Self {
            key: scope.split('/').fold(seed, |key, part| hmac(&key, part)),
            time_and_scope: format!("{time}\n{scope}"),
        }
    }

    pub fn string_to_sign(&self, canonical_request: &str) -> String {
        self.dated(ALGORITHM, &sha256_hex(canonical_request.as_bytes()))
    }

    pub fn accepts_request(&self, canonical_request: &str, signature: &str) -> bool {
        self.accepts(&self.string_to_sign(canonical_request), signature)
    }

    fn dated(&self, kind: &str, subject: &str) -> String {
        format!("{kind}\n{}\n{subject}", self.time_and_scope)
    }

    fn sign(&self, text: &str) -> String {
        hex(&hmac(&self.key, text))
    }

    fn accepts(&self, text: &str, signature: &str) -> bool {
        self.sign(text)
            .as_bytes()
            .ct_eq(signature.as_bytes())
            .into()
    }
}

/// The signatures of a body's chunks, each of which covers the one before.
pub struct SignatureChain {
    signer: Signer,
    previous: String,
    chunk: Sha256,
}

impl SignatureChain {
    /// `seed` is the signature of the request's head.
    pub fn new(signer: Signer, seed: &str) -> Self {
        Self {
            signer,
            previous: seed.to_owned(),
            chunk: Sha256::new(),
        }
    }

    pub fn update(&mut self, data: &[u8]) {
        self.chunk.update(data);
    }

    /// Whether `signature` covers the data since the end of the last chunk.
    pub fn accepts_chunk(&mut self, signature: &str) -> bool {
        let hashes = format!("{}\n{}", sha256_hex(b""), hex(&self.chunk.finalize_reset()));
        self.accepts("AWS4-HMAC-SHA256-PAYLOAD", &hashes, signature)
    }

    /// Whether `signature` covers these `name:value\n` lines.
    pub fn accepts_trailers(&mut self, lines: &str, signature: &str) -> bool {
        let hash = sha256_hex(lines.as_bytes());
        self.accepts("AWS4-HMAC-SHA256-TRAILER", &hash, signature)
    }

    fn accepts(&mut self, kind: &str, hashes: &str, signature: &str) -> bool {
        let subject = format!("{}\n{hashes}", self.previous);
        self.previous = signature.to_owned();
        self.signer
            .accepts(&self.signer.dated(kind, &subject), signature)
    }
}

fn hmac(key: &[u8], text: &str) -> Vec<u8> {
    let mac = Hmac::<Sha256>::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(text).finalize().into_bytes().to_vec()
}

fn sha256_hex(data: &[u8]) -> String {
    hex(&Sha256::digest(data))
}
