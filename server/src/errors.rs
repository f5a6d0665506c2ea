//! Failures in the words of S3.

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use hiercode_store::ErrorKind;
use http::StatusCode;
use quick_xml::escape::escape;
use s3s::{S3Error, S3ErrorCode, S3Result};

use crate::request_id::RequestId;

/// Turns the store's errors into S3's.
pub trait OrS3<T> {
    fn or_s3(self) -> S3Result<T>;
}

impl<T> OrS3<T> for Result<T, hiercode_store::Error> {
    fn or_s3(self) -> S3Result<T> {
        self.map_err(from_store)
    }
}

pub fn from_store(error: hiercode_store::Error) -> S3Error {
    let code = match error.kind() {
        ErrorKind::NoSuchBucket => S3ErrorCode::NoSuchBucket,
        ErrorKind::NoSuchKey => S3ErrorCode::NoSuchKey,
        ErrorKind::NoSuchUpload => S3ErrorCode::NoSuchUpload,
        ErrorKind::BucketExists => S3ErrorCode::BucketAlreadyOwnedByYou,
        ErrorKind::BucketNotEmpty => S3ErrorCode::BucketNotEmpty,
        ErrorKind::InvalidPart => S3ErrorCode::InvalidPart,
        ErrorKind::PreconditionFailed => S3ErrorCode::PreconditionFailed,
        ErrorKind::BadInput => S3ErrorCode::InvalidArgument,
        ErrorKind::Unavailable => {
            tracing::warn!("{:?}", error.to_string());
            S3ErrorCode::ServiceUnavailable
        }
        ErrorKind::Full => {
            tracing::warn!("{:?}", error.to_string());
            return custom(
                StatusCode::INSUFFICIENT_STORAGE,
                "InsufficientStorage",
                error,
            );
        }
        _ => {
            tracing::error!("{:?}", error.to_string());
            S3ErrorCode::InternalError
        }
    };
    S3Error::with_message(code, error.to_string())
}

/// An error whose code s3s does not list.
pub fn custom(status: StatusCode, code: &'static str, message: impl ToString) -> S3Error {
    let mut error = S3Error::with_message(S3ErrorCode::Custom(code.into()), message.to_string());
    error.set_status_code(status);
    error
}

/// Further elements of an error's document, each with its text.
#[derive(Debug, Clone, Default, thiserror::Error)]
#[error("{0:?}")]
struct Details(Vec<(&'static str, String)>);

pub fn with_details(mut error: S3Error, elements: Vec<(&'static str, String)>) -> S3Error {
    error.set_source(Box::new(Details(elements)));
    error
}

pub fn response(error: S3Error) -> Response {
    let details = error.source().and_then(|source| source.downcast_ref());
    let details: Details = details.cloned().unwrap_or_default();
    match error.to_http_response() {
        Ok(response) => convert(response, details),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

pub fn from_s3s(response: s3s::HttpResponse) -> Response {
    convert(response, Details::default())
}

/// The XML documents of s3s are the only bodies that it holds whole.
fn convert(response: s3s::HttpResponse, Details(mut details): Details) -> Response {
    response.map(|body| {
        let Some(xml) = body.bytes() else {
            return Body::new(body);
        };
        let Some(start) = xml.strip_suffix(b"</Error>") else {
            if xml.iter().any(u8::is_ascii_control) {
                return escape_controls(&xml).into();
            }
            return Body::new(body);
        };
        details.push(("RequestId", RequestId::current().to_string()));
        let mut xml = escape_controls(start);
        for (name, text) in details {
            // The lines stay lines, for a person to compare.
            let escape_line = |line| escape_controls(escape(line).as_bytes());
            let lines: Vec<Vec<u8>> = text.split('\n').map(escape_line).collect();
            xml.extend(format!("<{name}>").bytes());
            xml.extend(lines.join(&b'\n'));
            xml.extend(format!("</{name}>").bytes());
        }
        xml.extend(b"</Error>");
        xml.into()
    })
}

/// Writes control characters as references, so that parsers keep a key's line ends as they are.
fn escape_controls(xml: &[u8]) -> Vec<u8> {
    let mut escaped = Vec::with_capacity(xml.len());
    for &byte in xml {
        if byte.is_ascii_control() {
            escaped.extend(format!("&#x{byte:x};").bytes());
        } else {
            escaped.push(byte);
        }
    }
    escaped
}
