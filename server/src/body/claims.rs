//! What a request's headers and trailers say that its body hashes to.

use http::{HeaderMap, StatusCode};
use s3s::header::{CONTENT_MD5, X_AMZ_CONTENT_SHA256};
use s3s::{S3Result, s3_error};

use super::Digests;
use super::chunked::Trailers;
use crate::checksum::{self, Algorithm, Checksum};
use crate::errors;
use crate::headers::Headers;

/// The values of `x-amz-content-sha256` that are not hashes.
const PAYLOAD_MODES: [&str; 4] = [
    "UNSIGNED-PAYLOAD",
    "STREAMING-UNSIGNED-PAYLOAD-TRAILER",
    "STREAMING-AWS4-HMAC-SHA256-PAYLOAD",
    "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER",
];

pub struct Claims {
    md5: Option<Vec<u8>>,
    sha256: Option<Vec<u8>>,
    checksum: Option<Claimed>,
}

enum Claimed {
    InHeader(Algorithm, Vec<u8>),
    InTrailer(Algorithm),
}

impl Claims {
    pub fn of(headers: &HeaderMap) -> S3Result<Self> {
        Ok(Self {
            checksum: claimed_checksum(headers)?,
            ..Self::without_checksum(headers)?
        })
    }

    /// For a request whose `x-amz-checksum-` header is about something other than its body.
    pub fn without_checksum(headers: &HeaderMap) -> S3Result<Self> {
        Ok(Self {
            md5: claimed_md5(headers)?,
            sha256: claimed_sha256(headers)?,
            checksum: None,
        })
    }

    pub(super) fn checksum_algorithm(&self) -> Option<Algorithm> {
        self.checksum.as_ref().map(|claimed| match *claimed {
            Claimed::InHeader(algorithm, _) | Claimed::InTrailer(algorithm) => algorithm,
        })
    }

    pub(super) fn algorithms(&self) -> impl Iterator<Item = Algorithm> + use<> {
        let md5 = self.md5.as_ref().map(|_| Algorithm::Md5);
        let sha256 = self.sha256.as_ref().map(|_| Algorithm::Sha256);
        [md5, sha256, self.checksum_algorithm()]
            .into_iter()
            .flatten()
    }

    pub(super) fn check(self, digests: &Digests, trailers: &Trailers) -> S3Result<()> {
        let differs = |algorithm, claimed: Vec<u8>| digests.get(algorithm) != claimed;
        if self
            .sha256
            .is_some_and(|claimed| differs(Algorithm::Sha256, claimed))
        {
            let message = "The body does not match x-amz-content-sha256.";
            let code = "XAmzContentSHA256Mismatch";
            return Err(errors::custom(StatusCode::BAD_REQUEST, code, message));
        }
        if self
            .md5
            .is_some_and(|claimed| differs(Algorithm::Md5, claimed))
        {
            return Err(s3_error!(BadDigest, "The body does not match Content-MD5."));
        }
        let (algorithm, claimed) = match (self.checksum, trailers.as_slice()) {
            (None, []) => return Ok(()),
            (Some(Claimed::InHeader(algorithm, digest)), []) => (algorithm, digest),
            (Some(Claimed::InTrailer(algorithm)), [(name, value)])
                if algorithm.header() == name.as_str() =>
            {
                (algorithm, decode(algorithm, value)?)
            }
            _ => {
                let message = "The body's trailers are not those that x-amz-trailer announces.";
                let code = "MalformedTrailerError";
                return Err(errors::custom(StatusCode::BAD_REQUEST, code, message));
            }
        };
        if differs(algorithm, claimed) {
            return Err(s3_error!(
                BadDigest,
                "The body does not match {}.",
                algorithm.header()
            ));
        }
        Ok(())
    }
}

fn claimed_md5(headers: &HeaderMap) -> S3Result<Option<Vec<u8>>> {
    if !headers.contains_key(CONTENT_MD5) {
        return Ok(None);
    }
    match headers
        .text(CONTENT_MD5)
        .and_then(|text| Algorithm::Md5.decode(text))
    {
        None => Err(s3_error!(
            InvalidDigest,
            "Content-MD5 must be 16 bytes in base64."
        )),
        digest => Ok(digest),
    }
}

fn claimed_sha256(headers: &HeaderMap) -> S3Result<Option<Vec<u8>>> {
    let value = headers.text(X_AMZ_CONTENT_SHA256);
    let Some(hash) = value.filter(|value| !PAYLOAD_MODES.contains(value)) else {
        return Ok(None);
    };
    match hex_simd::decode_to_vec(hash) {
        Ok(digest) if digest.len() == Algorithm::Sha256.digest_bytes() => Ok(Some(digest)),
        _ => Err(s3_error!(
            InvalidArgument,
            "x-amz-content-sha256 must be a SHA-256 in hex, or one of {}.",
            PAYLOAD_MODES.join(", ")
        )),
    }
}

fn claimed_checksum(headers: &HeaderMap) -> S3Result<Option<Claimed>> {
    match (
        Checksum::in_headers(headers)?,
        headers.text("x-amz-trailer"),
    ) {
        (None, None) => Ok(None),
        (Some(Checksum { algorithm, value }), None) => Ok(Some(Claimed::InHeader(
            algorithm,
            decode(algorithm, &value)?,
        ))),
        (None, Some(name)) => match Algorithm::of_header(&name.to_ascii_lowercase())? {
            Some(algorithm) => Ok(Some(Claimed::InTrailer(algorithm))),
            None => Err(s3_error!(
                InvalidRequest,
                "x-amz-trailer must name a checksum."
            )),
        },
        (Some(_), Some(_)) => Err(checksum::more_than_one()),
    }
}

fn decode(algorithm: Algorithm, text: &str) -> S3Result<Vec<u8>> {
    algorithm.decode(text).ok_or_else(|| {
        let (name, length) = (algorithm.header(), algorithm.digest_bytes());
        s3_error!(InvalidRequest, "{name} must be {length} bytes in base64.")
    })
}
