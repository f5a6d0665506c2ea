//! Refuses what the server could not honour, before anything is changed.

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};
use percent_encoding::percent_decode_str;
use s3s::path::{ParseS3PathError, S3Path};
use s3s::{S3Error, S3Result, s3_error};

use crate::headers::{Headers, Query, is_instruction};

/// The query parameters that make up a presigned URL's signature, in either version.
const SIGNATURE_PARAMETERS: [&str; 10] = [
    "x-amz-algorithm",
    "x-amz-credential",
    "x-amz-date",
    "x-amz-expires",
    "x-amz-security-token",
    "x-amz-signature",
    "x-amz-signedheaders",
    "awsaccesskeyid",
    "expires",
    "signature",
];

pub fn not_implemented(feature: &str) -> S3Error {
    s3_error!(NotImplemented, "{feature} is not implemented.")
}

/// Refuses the uploads that browsers and `curl --data` make by default.
pub fn refuse_posted_files(head: &Parts) -> S3Result<()> {
    if head.method != Method::POST {
        return Ok(());
    }
    let is_form = |kind: &str| kind.to_ascii_lowercase().starts_with("multipart/form-data");
    if head.headers.text(CONTENT_TYPE).is_some_and(is_form) {
        return Err(not_implemented("Uploading by form POST"));
    }
    if head.uri.query().is_none() {
        return Err(s3_error!(
            MethodNotAllowed,
            "Upload with PUT, as `curl -T FILE` does."
        ));
    }
    Ok(())
}

pub fn check_bucket_name(name: &str) -> S3Result<()> {
    if s3s::path::check_bucket_name(name) {
        return Ok(());
    }
    Err(invalid_bucket_name())
}

fn invalid_bucket_name() -> S3Error {
    s3_error!(
        InvalidBucketName,
        "A bucket name has 3 to 63 lower-case letters, digits, dots and hyphens, \
         starts and ends with a letter or digit, and is no IP address."
    )
}

/// Parses the path as s3s will, but says what is wrong with it.
pub fn check_path(uri: &Uri) -> S3Result<S3Path> {
    let invalid = || s3_error!(InvalidURI, "The path must be /BUCKET/KEY, in UTF-8.");
    let path = percent_decode_str(uri.path())
        .decode_utf8()
        .map_err(|_| invalid())?;
    s3s::path::parse_path_style(&path).map_err(|error| match error {
        ParseS3PathError::InvalidPath => invalid(),
        ParseS3PathError::InvalidBucketName => invalid_bucket_name(),
        ParseS3PathError::KeyTooLong => {
            s3_error!(KeyTooLongError, "A key has at most 1,024 bytes.")
        }
    })
}

/// Makes a presigned request look like any other: its signature, already checked, is dropped,
/// and the headers that the SDK moved into the query are moved back.
pub fn unwrap_presigned(headers: &mut HeaderMap, query: &mut Query) -> S3Result<()> {
    let is_wrapping = |name: &str| {
        let name = name.to_ascii_lowercase();
        is_instruction(&name) || name == "content-type" || SIGNATURE_PARAMETERS.contains(&&*name)
    };
    for (name, value) in query.iter().filter(|(name, _)| is_wrapping(name)) {
        let invalid = || s3_error!(InvalidArgument, "{name:?} in the query is no valid header.");
        let name = HeaderName::try_from(name).map_err(|_| invalid())?;
        // The JavaScript SDK presigns every upload with these, which say nothing of its body.
        let is_placeholder = matches!(
            (name.as_str(), value),
            ("x-amz-checksum-crc32", "AAAAAA==") | ("x-amz-content-sha256", "UNSIGNED-PAYLOAD")
        );
        if is_placeholder || SIGNATURE_PARAMETERS.contains(&name.as_str()) {
            continue;
        }
        let value = HeaderValue::from_bytes(value.as_bytes()).map_err(|_| invalid())?;
        let replaced = headers.insert(&name, value.clone());
        // Clients send a content type of their own accord.
        if name != CONTENT_TYPE && replaced.is_some_and(|replaced| replaced != value) {
            return Err(s3_error!(
                InvalidArgument,
                "{name} has two different values."
            ));
        }
    }
    query.retain(|name| !is_wrapping(name));
    Ok(())
}

/// Without either header, HTTP takes the body for empty, whatever the client goes on to send.
pub fn require_length(headers: &HeaderMap) -> S3Result<()> {
    if headers.contains_key(CONTENT_LENGTH) || headers.contains_key(TRANSFER_ENCODING) {
        return Ok(());
    }
    Err(s3_error!(
        MissingContentLength,
        "Send Content-Length, or Transfer-Encoding: chunked."
    ))
}

/// Every object has the one version `null`, as in any unversioned bucket.
pub fn check_version(version: Option<&str>) -> S3Result<()> {
    match version {
        None | Some("null") => Ok(()),
        Some(_) => Err(s3_error!(
            InvalidArgument,
            "The only version of an object is \"null\"."
        )),
    }
}
