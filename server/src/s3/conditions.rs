//! Conditional requests, as RFC 9110 orders them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use hiercode_store::{Condition, Object};
use http::header::{IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE};
use http::{HeaderMap, HeaderName};
use s3s::header::{
    X_AMZ_COPY_SOURCE_IF_MATCH, X_AMZ_COPY_SOURCE_IF_MODIFIED_SINCE,
    X_AMZ_COPY_SOURCE_IF_NONE_MATCH, X_AMZ_COPY_SOURCE_IF_UNMODIFIED_SINCE,
};
use s3s::{S3Error, S3Result, s3_error};

use super::guard::not_implemented;
use crate::clock;
use crate::headers::Headers;

/// Whether the client lacks the object, and so should be sent it.
pub fn check_read(headers: &HeaderMap, object: &Object) -> S3Result<bool> {
    let names = [
        IF_MATCH,
        IF_UNMODIFIED_SINCE,
        IF_NONE_MATCH,
        IF_MODIFIED_SINCE,
    ];
    evaluate(headers, names, object)
}

pub fn check_copy_source(headers: &HeaderMap, source: &Object) -> S3Result<()> {
    let names = [
        X_AMZ_COPY_SOURCE_IF_MATCH,
        X_AMZ_COPY_SOURCE_IF_UNMODIFIED_SINCE,
        X_AMZ_COPY_SOURCE_IF_NONE_MATCH,
        X_AMZ_COPY_SOURCE_IF_MODIFIED_SINCE,
    ];
    evaluate(headers, names, source)?
        .then_some(())
        .ok_or_else(failed)
}

fn evaluate(headers: &HeaderMap, names: [HeaderName; 4], object: &Object) -> S3Result<bool> {
    let [matches, unmodified_since, none_match, modified_since] =
        names.map(|name| headers.text(name));
    let etag = &object.metadata.etag;
    // A date that cannot be read makes no condition.
    let newer_than = |text: Option<&str>| Some(modified_second(object) > clock::parse_http(text?)?);

    let changed = match matches {
        Some(list) => !entity_tags(list).any(|tag| tag == "*" || unquoted(tag) == etag),
        None => newer_than(unmodified_since).unwrap_or(false),
    };
    if changed {
        return Err(failed());
    }
    let weakly_equal = |tag: &str| tag == "*" || unquoted(tag.trim_start_matches("W/")) == etag;
    Ok(match none_match {
        Some(list) => !entity_tags(list).any(weakly_equal),
        None => newer_than(modified_since).unwrap_or(true),
    })
}

/// Whether a client that resumes a download still has the start of this very object.
pub fn range_applies(headers: &HeaderMap, object: &Object) -> bool {
    headers.text(IF_RANGE).is_none_or(|validator| {
        unquoted(validator) == object.metadata.etag
            || clock::parse_http(validator) == Some(modified_second(object))
    })
}

/// The condition that the store checks at the moment of a write or a delete.
pub fn for_write(headers: &HeaderMap) -> S3Result<Condition> {
    let text = |name| {
        headers
            .contains_key(&name)
            .then(|| headers.text(name).unwrap_or_default())
    };
    match (text(IF_MATCH), text(IF_NONE_MATCH)) {
        (None, None) => Ok(Condition::Always),
        (None, Some("*")) => Ok(Condition::Absent),
        (Some(etag), None) if !etag.contains(',') => Ok(if_match(etag)),
        _ => Err(not_implemented(
            "Any condition on a write but one If-Match or If-None-Match: *",
        )),
    }
}

pub fn if_match(etag: &str) -> Condition {
    match etag {
        "*" => Condition::Present,
        etag => Condition::Etag(unquoted(etag).to_owned()),
    }
}

pub fn failed() -> S3Error {
    s3_error!(
        PreconditionFailed,
        "A condition of the request does not hold."
    )
}

fn entity_tags(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim)
}

fn unquoted(tag: &str) -> &str {
    tag.trim_matches('"')
}

/// Headers carry whole seconds.
fn modified_second(object: &Object) -> SystemTime {
    UNIX_EPOCH + Duration::from_secs(object.modified_ms / 1000)
}
