//! What each header may say, whatever the operation.
//!
//! A header is read by the operations that S3 defines it for, or says what is already true, or is
//! refused. One that S3 does not define passes, as it does on AWS.

use http::{HeaderMap, HeaderName};
use s3s::{S3Error, S3ErrorCode, S3Result, s3_error};

use super::fields::OWNER;
use super::guard::not_implemented;
use crate::checksum::Algorithm;
use crate::headers::is_instruction;

/// Families of headers that ask for something the server does not do. [`check_value`] has the
/// exceptions, so a member that S3 gains later is refused.
const UNSUPPORTED: [(&str, &str); 13] = [
    ("content-range", "Writing a range of an object"),
    ("x-amz-server-side-encryption", "Server-side encryption"),
    ("x-amz-copy-source-server-side-", "Server-side encryption"),
    ("x-amz-object-lock-", "Object locking"),
    ("x-amz-bucket-object-lock-", "Object locking"),
    ("x-amz-grant-", "Granting access by ACL"),
    ("x-amz-write-", "Appending to an object"),
    ("x-amz-rename-", "Renaming an object"),
    ("x-amz-if-", "A condition on size or time"),
    ("x-amz-mfa", "Multi-factor authentication"),
    ("x-amz-bucket-", "This option of a bucket"),
    ("x-amz-object-", "This option of an object"),
    ("x-hiercode-", "This option"),
];

pub fn check(headers: &HeaderMap) -> S3Result<()> {
    for (name, value) in headers {
        if is_read_as_one_text(name) {
            if headers.get(name) != Some(value) {
                return Err(s3_error!(InvalidArgument, "Send the header {name} once."));
            }
            if str::from_utf8(value.as_bytes()).is_err() {
                return Err(s3_error!(
                    InvalidArgument,
                    "The header {name} is not UTF-8."
                ));
            }
        }
        check_value(name.as_str(), &String::from_utf8_lossy(value.as_bytes()))?;
    }
    Ok(())
}

/// Of such a header, a second value or one that is not text would go unread.
fn is_read_as_one_text(name: &HeaderName) -> bool {
    match name.as_str() {
        "x-amz-object-attributes" | "x-amz-user-agent" => false,
        "content-md5" => true,
        name => {
            name.starts_with("if-") || (is_instruction(name) && !name.starts_with("x-amz-meta-"))
        }
    }
}

fn check_value(name: &str, value: &str) -> S3Result<()> {
    let require = |allowed: &[&str], code: S3ErrorCode| {
        if value.is_empty() || allowed.iter().any(|one| one.eq_ignore_ascii_case(value)) {
            return Ok(());
        }
        let message = format!(
            "On this server {name} can only be {}.",
            allowed.join(" or ")
        );
        Err(S3Error::with_message(code, message))
    };
    let supported = |allowed: &[&str]| require(allowed, S3ErrorCode::NotImplemented);
    let valid = |allowed: &[&str]| require(allowed, S3ErrorCode::InvalidArgument);
    match name {
        "transfer-encoding" => supported(&["chunked"]),
        "x-amz-acl" => supported(&["private", "bucket-owner-read", "bucket-owner-full-control"]),
        "x-amz-bucket-namespace" => supported(&["global"]),
        "x-amz-bucket-object-lock-enabled" => supported(&["false"]),
        "x-amz-object-ownership" => supported(&["BucketOwnerEnforced"]),
        "x-amz-checksum-mode" => valid(&["ENABLED", "DISABLED"]),
        "x-amz-storage-class" => require(
            &["STANDARD", "REDUCED_REDUNDANCY"],
            S3ErrorCode::InvalidStorageClass,
        ),
        "x-amz-expected-bucket-owner" | "x-amz-source-expected-bucket-owner" => {
            require(&[OWNER], S3ErrorCode::AccessDenied)
        }
        // Nothing is retained, annotated, archived or billed, so each of these holds already.
        "x-amz-bypass-governance-retention" => valid(&["true", "false"]),
        "x-amz-object-annotation-directive" => valid(&["COPY", "EXCLUDE"]),
        "x-amz-optional-object-attributes" => valid(&["RestoreStatus"]),
        "x-amz-request-payer" => valid(&["requester"]),

        "x-amz-checksum-algorithm" | "x-amz-sdk-checksum-algorithm" if !value.is_empty() => {
            value.parse::<Algorithm>().map(drop)
        }
        "x-amz-object-attributes" | "x-hiercode-home" => Ok(()),
        // s3cmd copies an object with the headers that a HEAD gave it.
        "x-hiercode-level" => Ok(()),
        _ => match UNSUPPORTED
            .iter()
            .find(|(start, _)| name.starts_with(start))
        {
            Some((_, feature)) => Err(not_implemented(&format!("{feature} ({name})"))),
            None => Ok(()),
        },
    }
}
