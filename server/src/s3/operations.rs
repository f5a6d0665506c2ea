//! Which operations exist, what each needs of its caller, and which inputs it takes.
//!
//! s3s overlooks what it does not know: `PUT /b/k?encryption` would overwrite the object, and
//! `DELETE /b?versioning` would delete the bucket. So what is not listed here is refused.

use std::sync::Arc;

use async_trait::async_trait;
use hiercode_store::Access;
use s3s::access::{S3Access, S3AccessContext};
use s3s::path::S3Path;
use s3s::{S3Result, s3_error};

use super::guard::not_implemented;
use super::{Call, xml};
use crate::hosts;

type Names = &'static [&'static str];

struct Operation {
    access: Access,
    /// Groups of query parameters. A read lists only those that another read must refuse.
    parameters: &'static [Names],
    /// Groups of conditions, ranges and sources that a write obeys.
    headers: &'static [Names],
    /// The fields of its XML body.
    fields: Names,
}

const VERSION: Names = &["versionId"];
const PART: Names = &["uploadId", "partNumber"];
const PAGE: Names = &["prefix", "delimiter", "encoding-type"];
const CONDITIONS: Names = &["if-match", "if-none-match"];
const SOURCE: Names = &[
    "x-amz-copy-source",
    "x-amz-copy-source-if-match",
    "x-amz-copy-source-if-none-match",
    "x-amz-copy-source-if-modified-since",
    "x-amz-copy-source-if-unmodified-since",
];
const TAGS: Names = &["TagSet/Tag/Key", "TagSet/Tag/Value"];
const DOOMED_OBJECTS: Names = &[
    "Object/Key",
    "Object/VersionId",
    "Object/ETag",
    "Object/LastModifiedTime",
    "Object/Size",
    "Quiet",
];
const CHOSEN_PARTS: Names = &[
    "Part/PartNumber",
    "Part/ETag",
    "Part/ChecksumCRC32",
    "Part/ChecksumCRC32C",
    "Part/ChecksumCRC64NVME",
    "Part/ChecksumSHA1",
    "Part/ChecksumSHA256",
];

impl Operation {
    fn named(name: &str) -> Option<Self> {
        let write = |parameters, headers, fields| Self {
            access: Access::Write,
            parameters,
            headers,
            fields,
        };
        let read = |parameters| Self {
            access: Access::Read,
            ..write(parameters, &[], &[])
        };
        Some(match name {
            // AWS ignores max-keys here, and clients send it.
            "ListBuckets" => read(&[&["prefix", "continuation-token", "max-keys"]]),
            "HeadBucket" => read(&[]),
            "GetBucketLocation" => read(&[&["location"]]),
            "GetBucketOwnershipControls" => read(&[&["ownershipControls"]]),
            "GetBucketVersioning" => read(&[&["versioning"]]),
            "CreateBucket" => write(&[], &[], &["LocationConstraint", "Tags"]),
            "DeleteBucket" => write(&[], &[], &[]),

            "GetObject" | "HeadObject" => read(&[&["partNumber"]]),
            "GetObjectAttributes" => read(&[&["attributes"]]),
            "PutObject" => write(&[], &[CONDITIONS], &[]),
            "CopyObject" => write(&[], &[CONDITIONS, SOURCE], &[]),
            "DeleteObject" => write(&[VERSION], &[CONDITIONS], &[]),
            "DeleteObjects" => write(&[&["delete"]], &[], DOOMED_OBJECTS),

            "GetObjectTagging" => read(&[&["tagging"]]),
            "PutObjectTagging" => write(&[&["tagging"], VERSION], &[], TAGS),
            "DeleteObjectTagging" => write(&[&["tagging"], VERSION], &[], &[]),

            "ListObjects" => read(&[PAGE, &["list-type", "max-keys", "marker"]]),
            "ListObjectsV2" => read(&[
                PAGE,
                &["list-type", "max-keys", "start-after", "continuation-token"],
            ]),
            "ListObjectVersions" => read(&[
                PAGE,
                &["versions", "max-keys", "key-marker", "version-id-marker"],
            ]),

            "CreateMultipartUpload" => write(&[&["uploads"]], &[], &[]),
            "UploadPart" => write(&[PART], &[], &[]),
            "UploadPartCopy" => write(&[PART], &[SOURCE, &["x-amz-copy-source-range"]], &[]),
            "CompleteMultipartUpload" => write(&[&["uploadId"]], &[CONDITIONS], CHOSEN_PARTS),
            "AbortMultipartUpload" => write(&[&["uploadId"]], &[], &[]),
            "ListParts" => read(&[&["uploadId"]]),
            "ListMultipartUploads" => read(&[
                PAGE,
                &["uploads", "max-uploads", "key-marker", "upload-id-marker"],
            ]),
            _ => return None,
        })
    }

    /// A read lets through what S3 does not define, such as the parameters that defeat a cache.
    fn would_overlook_parameter(&self, path: &S3Path, name: &str, value: &str) -> bool {
        if name == "x-id" || is_among(self.parameters, name) {
            return false;
        }
        match (self.access, path) {
            (Access::Write, _) => true,
            (Access::Read, _) if SELECTORS.contains(&name) => true,
            (Access::Read, S3Path::Object { .. }) => false,
            (Access::Read, _) if LISTING_PARAMETERS.contains(&name) => {
                self.is_listing() && !value.is_empty()
            }
            (Access::Read, S3Path::Bucket { .. }) => value.is_empty(),
            (Access::Read, S3Path::Root) => false,
        }
    }

    fn is_listing(&self) -> bool {
        is_among(self.parameters, "prefix")
    }

    fn would_overlook_header(&self, name: &str) -> bool {
        let narrows = name == "range" || name.starts_with("if-") || name.starts_with("x-amz-copy-");
        self.access == Access::Write && narrows && !is_among(self.headers, name)
    }
}

/// Whether a parameter only has a use for keys. It does no harm to a listing of buckets, unless
/// the client takes that for the listing of an empty bucket.
fn suggests_keys(name: &str, value: &str) -> bool {
    match name {
        "prefix" => value.contains('/'),
        "delimiter" | "encoding-type" => !value.is_empty(),
        _ => false,
    }
}

fn is_among(groups: &[Names], name: &str) -> bool {
    groups.iter().any(|group| group.contains(&name))
}

/// Parameters that turn a read into another operation, and that s3s does not always route by.
const SELECTORS: [&str; 17] = [
    "abac",
    "acl",
    "annotation",
    "attributes",
    "default-storage-class",
    "encryption",
    "legal-hold",
    "metadataConfiguration",
    "partNumber",
    "restore",
    "retention",
    "select",
    "tagging",
    "torrent",
    "uploadId",
    "uploads",
    "versions",
];

/// Parameters of one listing or another. Any listing takes them with an empty value.
const LISTING_PARAMETERS: [&str; 12] = [
    "continuation-token",
    "delimiter",
    "encoding-type",
    "key-marker",
    "list-type",
    "marker",
    "max-keys",
    "max-uploads",
    "prefix",
    "start-after",
    "upload-id-marker",
    "version-id-marker",
];

const HOST_ADVICE: &str =
    "If the host names the bucket, create that bucket, or give the server's name to --domain.";

pub struct Rules;

#[async_trait]
impl S3Access for Rules {
    async fn check(&self, context: &mut S3AccessContext<'_>) -> S3Result<()> {
        let call = context.extensions_mut().get::<Arc<Call>>().cloned();
        let call = call.ok_or_else(|| s3_error!(AccessDenied))?;
        let (name, path) = (context.s3_op().name(), context.s3_path());
        let operation = Operation::named(name).ok_or_else(|| not_implemented(name))?;
        if let Some(bucket) = path.get_bucket_name() {
            call.caller.require(operation.access, bucket)?;
        }

        // SDKs name the operation. One on an object must not turn into one on a bucket.
        let meant = call.query.get("x-id").filter(|&meant| meant != name);
        if let Some(meant) = meant.filter(|_| path.as_object().is_none()) {
            return Err(s3_error!(
                InvalidRequest,
                "The query says {meant:?}, but the path is that of {name}. {HOST_ADVICE}"
            ));
        }
        for (parameter, value) in call.query.iter() {
            let is_refused = match path {
                S3Path::Root if suggests_keys(parameter, value) => {
                    hosts::may_name_bucket(&call.headers)
                }
                _ => operation.would_overlook_parameter(path, parameter, value),
            };
            if is_refused {
                return Err(match path {
                    S3Path::Root => s3_error!(
                        NotImplemented,
                        "{name} does not take this ?{parameter}. {HOST_ADVICE}"
                    ),
                    _ => not_implemented(&format!("{name} with ?{parameter}")),
                });
            }
        }
        for (header, value) in &call.headers {
            if !value.is_empty() && operation.would_overlook_header(header.as_str()) {
                return Err(not_implemented(&format!("{name} with the header {header}")));
            }
        }
        xml::check(&call.document, operation.fields)
    }
}
