//! Checks the signature of a request's head.

use std::time::{Duration, SystemTime};

use http::HeaderMap;
use http::header::{AUTHORIZATION, DATE, HOST};
use http::request::Parts;
use s3s::auth::SecretKey;
use s3s::header::{X_AMZ_CONTENT_SHA256, X_AMZ_DATE};
use s3s::{S3Error, S3Result, s3_error};

use crate::headers::{Headers, Query, is_instruction};
use crate::signing::{ALGORITHM, Canonical, SignatureChain, Signer, canonical_path};
use crate::{clock, errors, hosts};

const MAX_PRESIGNED_SECONDS: u64 = 7 * 24 * 60 * 60;
const MAX_SKEW: Duration = Duration::from_secs(15 * 60);
/// Clients leave these unsigned, and a forger gains nothing by them.
const HARMLESS_HEADERS: [&str; 2] = ["x-amz-content-sha256", "x-amz-user-agent"];

/// What a request claims about its own signature.
pub struct Signature<'a> {
    pub access_key: &'a str,
    /// `DATE/REGION/s3/aws4_request`, with any region.
    scope: &'a str,
    signed_headers: Vec<&'a str>,
    value: &'a str,
    /// As the request spells it.
    time: &'a str,
    /// How long a presigned URL lasts.
    lifetime: Option<Duration>,
}

impl<'a> Signature<'a> {
    pub fn of(headers: &'a HeaderMap, query: &'a Query) -> S3Result<Self> {
        let authorization = headers.text(AUTHORIZATION);
        if query.has("Signature") || authorization.is_some_and(|text| text.starts_with("AWS ")) {
            return Err(s3_error!(
                InvalidRequest,
                "Signature version 2 is not supported. Please use {ALGORITHM} \
                 (in boto3 and aws-cli, set signature_version to s3v4)."
            ));
        }
        // Moved into the header, the signature of a presigned URL would outlive X-Amz-Expires.
        let is_presigned = query.has("X-Amz-Signature")
            || (authorization.is_some() && query.has("X-Amz-Credential"));
        let signature = match (authorization, is_presigned) {
            (Some(authorization), false) => Self::in_header(authorization, headers)?,
            (None, true) => Self::in_query(query)?,
            (Some(_), true) => {
                return Err(s3_error!(
                    InvalidArgument,
                    "Sign a header or the query, not both."
                ));
            }
            (None, false) => {
                return Err(s3_error!(
                    AccessDenied,
                    "This server needs a signed request."
                ));
            }
        };
        signature.require_coverage(headers)?;
        Ok(signature)
    }

    fn in_header(authorization: &'a str, headers: &'a HeaderMap) -> S3Result<Self> {
        let Some(fields) = authorization.strip_prefix(ALGORITHM) else {
            return Err(s3_error!(
                AccessDenied,
                "Sign the request with {ALGORITHM}."
            ));
        };
        let time = headers.text(X_AMZ_DATE).or(headers.text(DATE));
        let parse = || {
            let mut fields = fields.split(',');
            let mut field = |prefix| fields.next()?.trim().strip_prefix(prefix);
            Self::new(
                field("Credential=")?,
                field("SignedHeaders=")?,
                field("Signature=")?,
                time.unwrap_or_default(),
            )
        };
        parse().ok_or_else(|| {
            s3_error!(
                AuthorizationHeaderMalformed,
                "This is not a well-formed signature for the service s3."
            )
        })
    }

    fn in_query(query: &'a Query) -> S3Result<Self> {
        let seconds = query
            .get("X-Amz-Expires")
            .and_then(|text| text.parse().ok());
        let Some(seconds @ ..=MAX_PRESIGNED_SECONDS) = seconds else {
            return Err(s3_error!(
                AuthorizationQueryParametersError,
                "X-Amz-Expires must be at most a week, {MAX_PRESIGNED_SECONDS} seconds."
            ));
        };
        let parse = || {
            Self::new(
                query.get("X-Amz-Credential")?,
                query.get("X-Amz-SignedHeaders")?,
                query.get("X-Amz-Signature")?,
                query.get("X-Amz-Date")?,
            )
        };
        match parse() {
            Some(signature) if query.get("X-Amz-Algorithm") == Some(ALGORITHM) => Ok(Self {
                lifetime: Some(Duration::from_secs(seconds)),
                ..signature
            }),
            _ => Err(s3_error!(
                AuthorizationQueryParametersError,
                "The URL is not signed with {ALGORITHM} for the service s3."
            )),
        }
    }

    fn new(credential: &'a str, names: &'a str, value: &'a str, time: &'a str) -> Option<Self> {
        let (access_key, scope) = credential.split_once('/')?;
        let mut signed_headers: Vec<&str> = names.split(';').collect();
        signed_headers.sort_unstable();
        signed_headers.dedup();
        // With each header named once, the signed text is no longer than the request.
        let is_lower_case = !names.bytes().any(|byte| byte.is_ascii_uppercase());
        (is_lower_case && scope.ends_with("/s3/aws4_request")).then_some(Self {
            access_key,
            scope,
            signed_headers,
            value,
            time,
            lifetime: None,
        })
    }

    /// Refuses instructions that the signature does not cover. With one, the holder of a URL
    /// presigned for an upload could turn it into a copy of any object.
    fn require_coverage(&self, headers: &HeaderMap) -> S3Result<()> {
        for (name, value) in headers {
            let name = name.as_str();
            let is_in_order = match self.signed_headers.binary_search(&name) {
                Ok(_) => str::from_utf8(value.as_bytes()).is_ok(),
                Err(_) if is_instruction(name) => HARMLESS_HEADERS.contains(&name),
                Err(_) => name != "host",
            };
            if !is_in_order {
                return Err(s3_error!(AccessDenied, "The header {name} is not signed."));
            }
        }
        Ok(())
    }

    /// Returns what the chunks of the body must continue, if the head says that they are signed.
    pub fn verify(
        &self,
        head: &Parts,
        query: &Query,
        secret: &SecretKey,
    ) -> S3Result<Option<SignatureChain>> {
        let time = self.timely()?;
        let sent_path = hosts::sent_uri(head).path();
        let path = canonical_path(sent_path);
        let canonical = Canonical {
            method: &head.method,
            path: &path,
            query,
            headers: &head.headers,
            signed_headers: &self.signed_headers,
            payload_hash: self.payload_hash(&head.headers)?,
        };
        // Some clients sign the path or a `Date` header as they spell it.
        for path in [&path, sent_path] {
            let request = Canonical { path, ..canonical }.text();
            for time in [&time, self.time] {
                let signer = Signer::new(secret, time, self.scope);
                if signer.accepts_request(&request, self.value) {
                    let has_signed_chunks =
                        canonical.payload_hash.starts_with("STREAMING-AWS4-HMAC");
                    return Ok(has_signed_chunks.then(|| SignatureChain::new(signer, self.value)));
                }
            }
        }
        Err(self.mismatch(&canonical, &Signer::new(secret, &time, self.scope)))
    }

    /// The time of signing in its canonical form, if the signature is good now.
    fn timely(&self) -> S3Result<String> {
        let signed = clock::parse_basic(self.time).or_else(|| clock::parse_http(self.time));
        let Some(signed) = signed else {
            return Err(s3_error!(
                AccessDenied,
                "A signed request needs its time in x-amz-date or Date."
            ));
        };
        let now = clock::now();
        match (now.duration_since(signed), self.lifetime) {
            (Ok(age), Some(lifetime)) if age > lifetime => {
                return Err(s3_error!(AccessDenied, "Request has expired"));
            }
            (Ok(age), None) if age > MAX_SKEW => return Err(self.skewed(now)),
            (Err(early), _) if early.duration() > MAX_SKEW => return Err(self.skewed(now)),
            _ => {}
        }
        let time = clock::format_basic(signed);
        if self.scope.split('/').next() != time.get(..8) {
            return Err(s3_error!(
                SignatureDoesNotMatch,
                "The date in the credential is not that of the request, {time}."
            ));
        }
        Ok(time)
    }

    fn payload_hash<'h>(&self, headers: &'h HeaderMap) -> S3Result<&'h str> {
        match (headers.text(X_AMZ_CONTENT_SHA256), self.lifetime) {
            (Some(hash), None) => Ok(hash),
            (None, None) => Err(s3_error!(
                InvalidRequest,
                "Send {X_AMZ_CONTENT_SHA256} with the body's hash, or with UNSIGNED-PAYLOAD."
            )),
            (Some(hash), Some(_)) if hash.starts_with("STREAMING-") => Err(s3_error!(
                NotImplemented,
                "A presigned URL does not take a body in aws-chunked framing."
            )),
            (_, Some(_)) => Ok("UNSIGNED-PAYLOAD"),
        }
    }

    fn skewed(&self, now: SystemTime) -> S3Error {
        s3_error!(
            RequestTimeTooSkewed,
            "The request is dated {}, and the server's time is {}.",
            self.time,
            clock::format_basic(now)
        )
    }

    /// Shows what the server signed, which holds nothing but what the request said.
    fn mismatch(&self, canonical: &Canonical, signer: &Signer) -> S3Error {
        let error = s3_error!(
            SignatureDoesNotMatch,
            "The signature does not match. Either the secret key is wrong, or a proxy changed \
             the request: it arrived for the host {:?} and the path {:?}.",
            canonical.headers.text(HOST).unwrap_or_default(),
            canonical.path
        );
        let request = canonical.text();
        let details = vec![
            ("AWSAccessKeyId", self.access_key.to_owned()),
            ("StringToSign", signer.string_to_sign(&request)),
            ("SignatureProvided", self.value.to_owned()),
            ("CanonicalRequest", request),
        ];
        errors::with_details(error, details)
    }
}
