//! Checks the signature of a request's head.
//!
//! s3s does the cryptography and checks the time. It is never shown the body, and it is shown
//! the head only after the stricter rules here have passed.

use async_trait::async_trait;
use http::header::AUTHORIZATION;
use http::request::Parts;
use http::{Extensions, HeaderMap, Method, StatusCode, Uri};
use s3s::auth::{S3Auth, SecretKey};
use s3s::header::{X_AMZ_CONTENT_SHA256, X_AMZ_DATE};
use s3s::route::S3Route;
use s3s::service::S3ServiceBuilder;
use s3s::validation::NameValidation;
use s3s::{Body, S3Error, S3ErrorCode, S3Request, S3Response, S3Result, s3_error, xml};

use crate::headers::{Headers, Query, is_instruction};
use crate::hosts;
use crate::signing::{ALGORITHM, SignatureChain, Signer};

const MAX_PRESIGNED_SECONDS: u32 = 7 * 24 * 60 * 60;
/// Clients leave these unsigned, and a forger gains nothing by them.
const HARMLESS_HEADERS: [&str; 2] = ["x-amz-content-sha256", "x-amz-user-agent"];

/// What a request claims about its own signature.
pub struct Signature<'a> {
    pub access_key: &'a str,
    scope: &'a str,
    signed_headers: &'a str,
    value: &'a str,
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
        let signature = match (authorization, query.has("X-Amz-Signature")) {
            (Some(authorization), false) => Self::in_header(authorization)?,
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

    fn in_header(authorization: &'a str) -> S3Result<Self> {
        let Some(fields) = authorization.strip_prefix(ALGORITHM) else {
            return Err(s3_error!(
                AccessDenied,
                "Sign the request with {ALGORITHM}."
            ));
        };
        let parse = || {
            let mut fields = fields.split(',');
            let mut field = |prefix| fields.next()?.trim().strip_prefix(prefix);
            Self::new(
                field("Credential=")?,
                field("SignedHeaders=")?,
                field("Signature=")?,
            )
        };
        parse().ok_or_else(|| {
            s3_error!(
                AuthorizationHeaderMalformed,
                "This is not a signature for the service s3."
            )
        })
    }

    fn in_query(query: &'a Query) -> S3Result<Self> {
        let seconds = query
            .get("X-Amz-Expires")
            .and_then(|text| text.parse::<u32>().ok());
        if seconds.is_none_or(|seconds| seconds > MAX_PRESIGNED_SECONDS) {
            return Err(s3_error!(
                AuthorizationQueryParametersError,
                "X-Amz-Expires must be at most a week, {MAX_PRESIGNED_SECONDS} seconds."
            ));
        }
        let parse = || {
            let credential = query.get("X-Amz-Credential")?;
            Self::new(
                credential,
                query.get("X-Amz-SignedHeaders")?,
                query.get("X-Amz-Signature")?,
            )
        };
        parse().ok_or_else(|| {
            s3_error!(
                AuthorizationQueryParametersError,
                "The URL is not signed for the service s3."
            )
        })
    }

    fn new(credential: &'a str, signed_headers: &'a str, value: &'a str) -> Option<Self> {
        let (access_key, scope) = credential.split_once('/')?;
        scope.ends_with("/s3/aws4_request").then_some(Self {
            access_key,
            scope,
            signed_headers,
            value,
        })
    }

    /// Refuses instructions that the signature does not cover. With one, the holder of a URL
    /// presigned for an upload could turn it into a copy of any object.
    fn require_coverage(&self, headers: &HeaderMap) -> S3Result<()> {
        for (name, value) in headers {
            let name = name.as_str();
            if name != "host" && (!is_instruction(name) || HARMLESS_HEADERS.contains(&name)) {
                continue;
            }
            // s3s leaves values that are not UTF-8 out of the signed text.
            let listed = self.signed_headers.split(';').any(|signed| signed == name);
            if !listed || str::from_utf8(value.as_bytes()).is_err() {
                return Err(s3_error!(AccessDenied, "The header {name} is not signed."));
            }
        }
        Ok(())
    }

    pub async fn verify(&self, head: &Parts, secret: &SecretKey) -> S3Result<()> {
        let mut request = http::Request::new(Body::empty());
        *request.method_mut() = head.method.clone();
        *request.uri_mut() = hosts::sent_uri(head).clone();
        *request.headers_mut() = head.headers.clone();

        let mut verifier = ServiceOfNothing::builder();
        verifier.set_auth(OneKey(self.access_key.into(), secret.clone()));
        let response = verifier.build().call(request).await;
        let response = response.map_err(|_| s3_error!(InternalError))?;
        match response.extensions().get::<Verified>() {
            Some(Verified) => Ok(()),
            None => Err(read_refusal(response.status(), response.body())),
        }
    }

    pub fn chain(&self, headers: &HeaderMap, secret: &SecretKey) -> Option<SignatureChain> {
        let payload = headers.text(X_AMZ_CONTENT_SHA256)?;
        payload
            .starts_with("STREAMING-AWS4-HMAC-SHA256-PAYLOAD")
            .then(|| {
                let time = headers.text(X_AMZ_DATE).unwrap_or_default();
                SignatureChain::new(Signer::new(secret, time, self.scope), self.value)
            })
    }
}

/// Turns the error document of s3s back into an error.
fn read_refusal(status: StatusCode, body: &Body) -> S3Error {
    let document = body.bytes().unwrap_or_default();
    let refusal: s3s::dto::Error = xml::Deserializer::new(&document)
        .named_element("Error", xml::Deserializer::content)
        .unwrap_or_default();
    let code = refusal
        .code
        .and_then(|code| S3ErrorCode::from_bytes(code.as_bytes()));
    let mut error = S3Error::new(code.unwrap_or(S3ErrorCode::AccessDenied));
    error.set_status_code(status);
    if let Some(message) = refusal.message {
        error.set_message(message);
    } else if *error.code() == S3ErrorCode::SignatureDoesNotMatch {
        error.set_message("The signature does not match. Check the secret key.");
    }
    error
}

struct OneKey(String, SecretKey);

#[async_trait]
impl S3Auth for OneKey {
    async fn get_secret_key(&self, access_key: &str) -> S3Result<SecretKey> {
        let secret = (access_key == self.0).then(|| self.1.clone());
        secret.ok_or_else(|| s3_error!(InvalidAccessKeyId))
    }
}

/// An s3s service that takes any path, and only reports that the signature was good.
struct ServiceOfNothing;

#[derive(Clone)]
struct Verified;

impl ServiceOfNothing {
    fn builder() -> S3ServiceBuilder {
        let mut builder = S3ServiceBuilder::new(Self);
        builder.set_validation(Self);
        builder.set_route(Self);
        builder
    }
}

impl s3s::S3 for ServiceOfNothing {}

impl NameValidation for ServiceOfNothing {
    fn validate_bucket_name(&self, _: &str) -> bool {
        true
    }
}

#[async_trait]
impl S3Route for ServiceOfNothing {
    fn is_match(&self, _: &Method, _: &Uri, _: &HeaderMap, _: &mut Extensions) -> bool {
        true
    }

    async fn call(&self, request: S3Request<Body>) -> S3Result<S3Response<Body>> {
        let mut response = S3Response::new(Body::empty());
        if request.credentials.is_some() {
            response.extensions.insert(Verified);
        }
        Ok(response)
    }
}
