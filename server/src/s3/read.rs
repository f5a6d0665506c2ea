//! GetObject and HeadObject.

use std::ops::Range;

use futures::TryStreamExt;
use hiercode_store::Object;
use http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE,
    CONTENT_LENGTH, CONTENT_RANGE, CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, EXPIRES, RANGE,
    X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use s3s::dto::{self, GetObjectInput, GetObjectOutput, HeadObjectInput, HeadObjectOutput};
use s3s::header::{
    X_AMZ_CHECKSUM_MODE, X_AMZ_CHECKSUM_TYPE, X_AMZ_MP_PARTS_COUNT, X_AMZ_TAGGING_COUNT,
};
use s3s::{S3Error, S3Response, S3Result, s3_error};

use super::attributes::S3Attributes;
use super::{Api, Call, conditions, uploads};
use crate::checksum::Checksum;
use crate::errors::OrS3;
use crate::headers::{Headers, LEVEL};
use crate::{clock, errors};

/// The query parameters with which a link chooses the headers of its response.
const OVERRIDES: [(&str, HeaderName); 6] = [
    ("response-cache-control", CACHE_CONTROL),
    ("response-content-disposition", CONTENT_DISPOSITION),
    ("response-content-encoding", CONTENT_ENCODING),
    ("response-content-language", CONTENT_LANGUAGE),
    ("response-content-type", CONTENT_TYPE),
    ("response-expires", EXPIRES),
];

pub async fn get(
    api: &Api,
    call: &Call,
    input: GetObjectInput,
) -> S3Result<S3Response<GetObjectOutput>> {
    let reader = api
        .store
        .open_object(&input.bucket, &input.key)
        .await
        .or_s3()?;
    let mut answer = Answer::new(call, reader.object(), input.part_number)?;
    let mut output = GetObjectOutput {
        last_modified: Some(clock::timestamp(reader.object().modified_ms)),
        ..Default::default()
    };
    if let Some(range) = answer.range.clone() {
        let (level, pieces) = reader.read(range).await.or_s3()?;
        answer.headers.set(LEVEL, &level.to_string());
        // An error now breaks the connection, short of the promised length.
        let request = tracing::Span::current();
        let pieces = pieces.inspect_err(move |error| {
            let (path, error) = (format!("{}/{}", input.bucket, input.key), error.to_string());
            tracing::warn!(parent: &request, "broke off the download of {path:?}: {error:?}");
        });
        let body = s3s::Body::http_body_unsync(axum::body::Body::from_stream(pieces));
        output.body = Some(body.into());
    }
    Ok(answer.with(output))
}

pub async fn head(
    api: &Api,
    call: &Call,
    input: HeadObjectInput,
) -> S3Result<S3Response<HeadObjectOutput>> {
    let reader = api
        .store
        .open_object(&input.bucket, &input.key)
        .await
        .or_s3()?;
    let mut answer = Answer::new(call, reader.object(), input.part_number)?;
    let output = HeadObjectOutput {
        last_modified: Some(clock::timestamp(reader.object().modified_ms)),
        ..Default::default()
    };
    if let Some(range) = answer.range.clone() {
        let level = reader.level(range).await.or_s3()?;
        answer.headers.set(LEVEL, &level.to_string());
    }
    Ok(answer.with(output))
}

/// What GET and HEAD have in common.
struct Answer {
    status: StatusCode,
    headers: HeaderMap,
    /// The bytes to send, unless the client already has them.
    range: Option<Range<u64>>,
}

impl Answer {
    fn new(call: &Call, object: &Object, part_number: Option<i32>) -> S3Result<Self> {
        let mut headers = object_headers(call, object)?;
        if !conditions::check_read(&call.headers, object)? {
            return Ok(Self {
                status: StatusCode::NOT_MODIFIED,
                headers,
                range: None,
            });
        }

        let Selection { range, checksum } = select(call, object, part_number)?;
        let mode = call.headers.text(X_AMZ_CHECKSUM_MODE).unwrap_or_default();
        if let Some(checksum) = checksum.filter(|_| mode.eq_ignore_ascii_case("ENABLED")) {
            checksum.add_to(&mut headers);
            // The type is the object's, also beside the checksum of one part.
            if let Some(whole) = object.metadata.attributes.checksum() {
                headers.set(X_AMZ_CHECKSUM_TYPE, whole.kind());
            }
        }
        if part_number.is_some() && is_multipart(object) {
            headers.insert(X_AMZ_MP_PARTS_COUNT, object.parts.len().into());
        }
        let mut status = StatusCode::OK;
        if let Some(Range { start, end }) = range.clone().filter(|range| !range.is_empty()) {
            headers.set(
                CONTENT_RANGE,
                &format!("bytes {start}-{}/{}", end - 1, object.size),
            );
            status = StatusCode::PARTIAL_CONTENT;
        }
        let range = range.unwrap_or(0..object.size);
        headers.insert(CONTENT_LENGTH, (range.end - range.start).into());
        Ok(Self {
            status,
            headers,
            range: Some(range),
        })
    }

    fn with<T>(self, output: T) -> S3Response<T> {
        let mut response = S3Response::with_headers(output, self.headers);
        response.extensions.insert(self.status);
        response
    }
}

fn object_headers(call: &Call, object: &Object) -> S3Result<HeaderMap> {
    let attributes = &object.metadata.attributes;
    let mut headers = HeaderMap::with_capacity(12);
    headers.set(ETAG, &format!("\"{}\"", object.metadata.etag));
    headers.set(ACCEPT_RANGES, "bytes");
    headers.set(CONTENT_TYPE, "application/octet-stream");
    attributes.add_headers_to(&mut headers);
    if let count @ 1.. = attributes.tags().len() {
        headers.insert(X_AMZ_TAGGING_COUNT, count.into());
    }
    for (parameter, name) in OVERRIDES {
        if let Some(value) = call.query.get(parameter) {
            let invalid = |_| s3_error!(InvalidArgument, "{parameter} cannot stand in a header.");
            headers.insert(
                name,
                HeaderValue::from_bytes(value.as_bytes()).map_err(invalid)?,
            );
        }
    }

    // Objects share an origin with the admin routes, so a stored page must not run scripts there.
    headers.set(X_CONTENT_TYPE_OPTIONS, "nosniff");
    let kind = headers
        .text(CONTENT_TYPE)
        .unwrap_or_default()
        .to_ascii_lowercase();
    if ["htm", "xml", "xsl", "multipart"]
        .iter()
        .any(|active| kind.contains(active))
    {
        headers.set(CONTENT_SECURITY_POLICY, "sandbox");
    }
    Ok(headers)
}

pub fn is_multipart(object: &Object) -> bool {
    object.parts.first().is_some_and(|part| part.number != 0)
}

struct Selection {
    /// `None` is the whole object.
    range: Option<Range<u64>>,
    /// The checksum of just those bytes, if there is one.
    checksum: Option<Checksum>,
}

fn select(call: &Call, object: &Object, part_number: Option<i32>) -> S3Result<Selection> {
    // As on AWS, a header with several ranges, or one that cannot be read, is ignored.
    let range = call
        .headers
        .text(RANGE)
        .and_then(|text| dto::Range::parse(text).ok());
    match (range, part_number) {
        (Some(_), Some(_)) => Err(s3_error!(
            InvalidRequest,
            "Ask for a Range or a partNumber, not both."
        )),
        (None, Some(number)) => select_part(object, uploads::part_number(number)?),
        (Some(range), None) if conditions::range_applies(&call.headers, object) => {
            match range.check(object.size) {
                Ok(range) if !range.is_empty() => Ok(Selection {
                    range: Some(range),
                    checksum: None,
                }),
                _ => Err(outside(object.size)),
            }
        }
        _ => Ok(Selection {
            range: None,
            checksum: object.metadata.attributes.checksum(),
        }),
    }
}

/// A finished object's parts count from 1 without gaps, whatever they were uploaded as.
fn select_part(object: &Object, number: u32) -> S3Result<Selection> {
    let index = number as usize - 1;
    let Some(part) = object.parts.get(index) else {
        let message = format!("The object has {} parts.", object.parts.len());
        return Err(errors::custom(
            StatusCode::RANGE_NOT_SATISFIABLE,
            "InvalidPartNumber",
            message,
        ));
    };
    let start: u64 = object.parts[..index].iter().map(|part| part.size).sum();
    let metadata = if is_multipart(object) {
        &part.metadata
    } else {
        &object.metadata
    };
    Ok(Selection {
        range: Some(start..start + part.size),
        checksum: metadata.attributes.checksum(),
    })
}

fn outside(size: u64) -> S3Error {
    let mut headers = HeaderMap::new();
    headers.set(CONTENT_TYPE, "application/xml");
    headers.set(CONTENT_RANGE, &format!("bytes */{size}"));
    let mut error = s3_error!(
        InvalidRange,
        "The range lies outside the object's {size} bytes."
    );
    error.set_headers(headers);
    error
}
