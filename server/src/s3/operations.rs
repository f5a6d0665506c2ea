//! Which operations exist, and what each needs of its caller.

use std::sync::Arc;

use async_trait::async_trait;
use hiercode_store::Access::{self, Read, Write};
use s3s::access::{S3Access, S3AccessContext};
use s3s::{S3Result, s3_error};

use super::Call;
use super::guard::not_implemented;

/// The access that an operation needs to its bucket, and the subresources that select it.
fn needs(operation: &str) -> Option<(Access, &'static [&'static str])> {
    Some(match operation {
        "ListBuckets" | "HeadBucket" | "ListObjects" | "ListObjectsV2" => (Read, &[]),
        "GetObject" | "HeadObject" | "GetObjectAttributes" | "GetObjectTagging" => (Read, &[]),
        "ListParts" => (Read, &[]),
        "GetBucketLocation" => (Read, &["location"]),
        "GetBucketVersioning" => (Read, &["versioning"]),
        "ListObjectVersions" => (Read, &["versions"]),
        "ListMultipartUploads" => (Read, &["uploads"]),
        "CreateBucket" | "DeleteBucket" | "PutObject" | "CopyObject" => (Write, &[]),
        "DeleteObject" => (Write, &["versionId"]),
        "DeleteObjects" => (Write, &["delete"]),
        "PutObjectTagging" | "DeleteObjectTagging" => (Write, &["tagging", "versionId"]),
        "CreateMultipartUpload" => (Write, &["uploads"]),
        "UploadPart" | "UploadPartCopy" => (Write, &["uploadId", "partNumber"]),
        "CompleteMultipartUpload" | "AbortMultipartUpload" => (Write, &["uploadId"]),
        _ => return None,
    })
}

/// Parameters that listings take with an empty value.
const LISTING_PARAMETERS: [&str; 11] = [
    "continuation-token",
    "delimiter",
    "encoding-type",
    "key-marker",
    "marker",
    "max-keys",
    "max-uploads",
    "prefix",
    "start-after",
    "upload-id-marker",
    "version-id-marker",
];

pub struct Rules;

#[async_trait]
impl S3Access for Rules {
    async fn check(&self, context: &mut S3AccessContext<'_>) -> S3Result<()> {
        let call = context.extensions_mut().get::<Arc<Call>>().cloned();
        let call = call.ok_or_else(|| s3_error!(AccessDenied))?;
        let operation = context.s3_op().name();
        let (access, subresources) = needs(operation).ok_or_else(|| not_implemented(operation))?;
        let path = context.s3_path();
        if let Some(bucket) = path.get_bucket_name() {
            call.caller.require(access, bucket)?;
        }

        // s3s overlooks a subresource that it does not know. `PUT /b/k?encryption` would
        // overwrite the object, and `DELETE /b?versioning` would delete the bucket.
        let is_overlooked = |&(name, value): &(&str, &str)| match access {
            _ if name == "x-id" || subresources.contains(&name) => false,
            Write => true,
            Read => {
                path.as_bucket().is_some()
                    && value.is_empty()
                    && !LISTING_PARAMETERS.contains(&name)
            }
        };
        match call.query.iter().find(is_overlooked) {
            Some((name, _)) => Err(not_implemented(&format!(
                "{} with ?{name}",
                context.method()
            ))),
            None => Ok(()),
        }
    }
}
