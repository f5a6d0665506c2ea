//! Refuses what the server could not honour, before anything is changed.

use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};
use percent_encoding::percent_decode_str;
use quick_xml::events::Event;
use s3s::path::{ParseS3PathError, S3Path};
use s3s::{S3Error, S3Result, s3_error};

use crate::headers::{Headers, Query, is_instruction};

const MAX_XML_DEPTH: usize = 16;
const MAX_XML_ELEMENTS: usize = 100_000;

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

/// The starts of header names that ask for something the server does not do.
const UNSUPPORTED_HEADERS: [(&str, &str); 9] = [
    ("content-range", "Writing a range of an object"),
    ("x-amz-server-side-encryption", "Server-side encryption"),
    (
        "x-amz-copy-source-server-side-encryption",
        "Server-side encryption",
    ),
    ("x-amz-object-lock-", "Object locking"),
    ("x-amz-grant-", "Granting access by ACL"),
    ("x-amz-write-offset-bytes", "Appending to an object"),
    ("x-amz-rename-source", "Renaming an object"),
    ("x-amz-if-match-", "A condition on size or time"),
    ("x-amz-mfa", "Multi-factor authentication"),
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
pub fn unwrap_presigned(head: &mut Parts, query: &mut Query) -> S3Result<()> {
    let is_wrapping = |name: &str| {
        let name = name.to_ascii_lowercase();
        is_instruction(&name) || name == "content-type" || SIGNATURE_PARAMETERS.contains(&&*name)
    };
    if !query.iter().any(|(name, _)| is_wrapping(name)) {
        return Ok(());
    }
    for (name, value) in query.iter().filter(|(name, _)| is_wrapping(name)) {
        let invalid = || s3_error!(InvalidArgument, "{name:?} in the query is no valid header.");
        let name = HeaderName::try_from(name).map_err(|_| invalid())?;
        // The JavaScript SDK presigns every upload with the checksum of an empty body.
        let is_placeholder = name == "x-amz-checksum-crc32" && value == "AAAAAA==";
        if !is_placeholder && !SIGNATURE_PARAMETERS.contains(&name.as_str()) {
            let value = HeaderValue::from_bytes(value.as_bytes()).map_err(|_| invalid())?;
            head.headers.insert(name, value);
        }
    }
    query.retain(|name| !is_wrapping(name));
    let uri = format!("{}?{}", head.uri.path(), query.encode());
    head.uri = uri.parse().map_err(|_| s3_error!(InvalidURI))?;
    Ok(())
}

pub fn refuse_unsupported(headers: &HeaderMap, query: &Query) -> S3Result<()> {
    for (name, value) in headers {
        check_header(name.as_str(), value.as_bytes())?;
    }
    check_version(query.get("versionId"))
}

fn check_header(name: &str, value: &[u8]) -> S3Result<()> {
    let mut unsupported = UNSUPPORTED_HEADERS.iter();
    if let Some((_, feature)) = unsupported.find(|(start, _)| name.starts_with(start)) {
        return Err(not_implemented(feature));
    }
    match (name, value) {
        (_, b"")
        | ("x-amz-acl", b"private" | b"bucket-owner-read" | b"bucket-owner-full-control")
        | ("x-amz-storage-class", b"STANDARD" | b"REDUCED_REDUNDANCY")
        | ("x-amz-bucket-object-lock-enabled", b"false" | b"False") => Ok(()),
        ("x-amz-acl", _) => Err(not_implemented("Any ACL but private")),
        ("x-amz-bucket-object-lock-enabled", _) => Err(not_implemented("Object locking")),
        ("x-amz-storage-class", _) => Err(s3_error!(
            InvalidStorageClass,
            "The only storage class is STANDARD."
        )),
        _ => Ok(()),
    }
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

/// Bounds the shape of an XML body. CDATA is refused because s3s would skip it,
/// and so take one key for another.
pub fn check_xml(document: &[u8]) -> S3Result<()> {
    let malformed = |problem: &str| s3_error!(MalformedXML, "The body {problem}.");
    let no_xml = || malformed("is not well-formed XML. To store it, PUT it at /BUCKET/KEY");
    let mut reader = quick_xml::Reader::from_reader(document);
    reader.config_mut().expand_empty_elements = true;
    let (mut depth, mut elements) = (0_usize, 0);
    loop {
        match reader.read_event().map_err(|_| no_xml())? {
            Event::Start(_) => (depth, elements) = (depth + 1, elements + 1),
            Event::End(_) => depth = depth.saturating_sub(1),
            Event::CData(_) | Event::DocType(_) => return Err(malformed("has CDATA or a DOCTYPE")),
            Event::Eof if elements == 0 && !document.is_empty() => {
                return Err(no_xml());
            }
            Event::Eof => return Ok(()),
            _ => {}
        }
        if depth > MAX_XML_DEPTH || elements > MAX_XML_ELEMENTS {
            return Err(malformed("is nested too deeply or has too many elements"));
        }
    }
}
