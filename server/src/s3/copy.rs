//! CopyObject and UploadPartCopy.

use std::ops::Range;
use std::pin::pin;

use futures::TryStreamExt;
use hiercode_store::{Access, Condition, ErrorKind, Metadata, Object, Reader};
use http::HeaderName;
use s3s::dto::{
    self, CopyObjectInput, CopyObjectOutput, CopyObjectResult, CopyPartResult, CopySource,
    UploadPartCopyInput, UploadPartCopyOutput,
};
use s3s::header::{
    X_AMZ_CHECKSUM_ALGORITHM, X_AMZ_COPY_SOURCE_RANGE, X_AMZ_METADATA_DIRECTIVE,
    X_AMZ_STORAGE_CLASS, X_AMZ_TAGGING_DIRECTIVE, X_AMZ_WEBSITE_REDIRECT_LOCATION,
};
use s3s::{S3Response, S3Result, s3_error};

use super::attributes::{Attributes, S3Attributes};
use super::fields::{self, ChecksumFields};
use super::write::{self, MAX_WRITE_BYTES, Target, Written};
use super::{Api, Call, conditions, guard, tags, uploads};
use crate::checksum::{Algorithm, Checksum};
use crate::clock;
use crate::errors::OrS3;
use crate::headers::{HOME, Headers};

pub async fn object(
    api: &Api,
    call: &Call,
    input: CopyObjectInput,
) -> S3Result<S3Response<CopyObjectOutput>> {
    let (bucket, key) = source_path(&input.copy_source)?;
    let source = open_source(api, call, bucket, key).await?;
    let attributes = copied_attributes(call, source.object())?;
    let condition = conditions::for_write(&call.headers)?;
    write::require_full_object_type(call)?;
    let algorithm = Algorithm::named_by(&call.headers, X_AMZ_CHECKSUM_ALGORITHM)?;
    let target = Target {
        bucket: &input.bucket,
        key: &input.key,
        home: call.headers.text(HOME),
    };

    let stays_in_place = (bucket, key) == (target.bucket, target.key) && target.home.is_none();
    let kept = attributes.checksum().map(|checksum| checksum.algorithm);
    let copy = if stays_in_place && algorithm.is_none_or(|algorithm| Some(algorithm) == kept) {
        relabel(api, call, target, source.object(), attributes, condition).await?
    } else {
        let _place = api.upload_place()?;
        let range = 0..source.object().size;
        let written = transfer(api, source, range, target, algorithm.or(kept)).await?;
        let metadata = written.metadata(attributes);
        api.store
            .put_object(written.writer, metadata, condition)
            .await
            .or_s3()?
    };

    let checksum = copy.metadata.attributes.checksum();
    let result = CopyObjectResult {
        e_tag: fields::etag(&copy.metadata.etag),
        last_modified: Some(clock::timestamp(copy.modified_ms)),
        checksum_type: checksum
            .as_ref()
            .and_then(|checksum| fields::text(checksum.kind())),
        ..Default::default()
    };
    Ok(S3Response::new(CopyObjectOutput {
        copy_object_result: Some(result.with_checksum(checksum)),
        ..Default::default()
    }))
}

pub async fn part(
    api: &Api,
    call: &Call,
    input: UploadPartCopyInput,
) -> S3Result<S3Response<UploadPartCopyOutput>> {
    let number = uploads::part_number(input.part_number)?;
    let upload = uploads::find(api, call, &input.bucket, &input.key, &input.upload_id).await?;
    let (bucket, key) = source_path(&input.copy_source)?;
    let source = open_source(api, call, bucket, key).await?;
    let range = source_range(call, source.object().size)?;
    let planned = upload.attributes.checksum_plan().map(|plan| plan.algorithm);

    let _place = api.upload_place()?;
    let target = uploads::target(&upload);
    let written = transfer(api, source, range, target, planned).await?;
    let metadata = written.metadata(Attributes::new());
    let part = api
        .store
        .put_part(written.writer, &input.upload_id, number, metadata)
        .await
        .or_s3()?;

    let result = CopyPartResult {
        e_tag: fields::etag(written.etag),
        last_modified: Some(clock::timestamp(part.modified_ms)),
        ..Default::default()
    };
    Ok(S3Response::new(UploadPartCopyOutput {
        copy_part_result: Some(result.with_checksum(planned.and(Some(written.checksum)))),
        ..Default::default()
    }))
}

fn source_path(source: &CopySource) -> S3Result<(&str, &str)> {
    let CopySource::Bucket {
        bucket,
        key,
        version_id,
    } = source
    else {
        return Err(guard::not_implemented("Copying from an access point"));
    };
    guard::check_version(version_id.as_deref())?;
    Ok((bucket, key))
}

async fn open_source(api: &Api, call: &Call, bucket: &str, key: &str) -> S3Result<Reader> {
    refuse_content(call).await?;
    call.caller.require(Access::Read, bucket)?;
    let source = api.store.open_object(bucket, key).await.or_s3()?;
    conditions::check_copy_source(&call.headers, source.object())?;
    Ok(source)
}

/// The bytes of a copy are those of its source, so any others would be dropped.
async fn refuse_content(call: &Call) -> S3Result<()> {
    if !call.take_payload()?.ends_at_once().await? {
        return Err(s3_error!(InvalidRequest, "A copy has no body."));
    }
    if Checksum::in_headers(&call.headers)?.is_some() {
        return Err(guard::not_implemented("Checking a copy against a checksum"));
    }
    Ok(())
}

fn source_range(call: &Call, size: u64) -> S3Result<Range<u64>> {
    match call
        .headers
        .text(X_AMZ_COPY_SOURCE_RANGE)
        .map(dto::Range::parse)
    {
        None => Ok(0..size),
        Some(Ok(dto::Range::Int {
            first,
            last: Some(last),
        })) if last < size => Ok(first..last + 1),
        Some(_) => Err(s3_error!(
            InvalidArgument,
            "{X_AMZ_COPY_SOURCE_RANGE} must be bytes=FIRST-LAST, within the source's {size} bytes."
        )),
    }
}

fn replaces(call: &Call, directive: HeaderName) -> S3Result<bool> {
    match call.headers.text(&directive) {
        None | Some("COPY") => Ok(false),
        Some("REPLACE") => Ok(true),
        Some(_) => Err(s3_error!(
            InvalidArgument,
            "{directive} must be COPY or REPLACE."
        )),
    }
}

fn copied_attributes(call: &Call, source: &Object) -> S3Result<Attributes> {
    let mut attributes = source.metadata.attributes.clone();
    attributes.forget_upload();
    if replaces(call, X_AMZ_METADATA_DIRECTIVE)? {
        attributes.set_headers(&call.headers)?;
    }
    // As on AWS, this header needs no directive.
    if let Some(location) = call.headers.text(X_AMZ_WEBSITE_REDIRECT_LOCATION) {
        attributes.set_redirect(location)?;
    }
    if replaces(call, X_AMZ_TAGGING_DIRECTIVE)? {
        attributes.set_tags(tags::in_headers(&call.headers)?);
    }
    Ok(attributes)
}

/// Copies an object onto itself, which leaves its bytes where they are.
async fn relabel(
    api: &Api,
    call: &Call,
    target: Target<'_>,
    object: &Object,
    attributes: Attributes,
    condition: Condition,
) -> S3Result<Object> {
    let changes_something = replaces(call, X_AMZ_METADATA_DIRECTIVE)?
        || replaces(call, X_AMZ_TAGGING_DIRECTIVE)?
        || call.headers.contains_key(X_AMZ_WEBSITE_REDIRECT_LOCATION)
        || call.headers.contains_key(X_AMZ_STORAGE_CLASS)
        || call.headers.contains_key(X_AMZ_CHECKSUM_ALGORITHM);
    if !changes_something {
        return Err(s3_error!(
            InvalidRequest,
            "A copy onto itself must change something: set {X_AMZ_METADATA_DIRECTIVE} to REPLACE."
        ));
    }
    let etag = object.metadata.etag.clone();
    match condition {
        Condition::Always | Condition::Present => {}
        Condition::Etag(expected) if expected == etag => {}
        _ => return Err(conditions::failed()),
    }
    let metadata = Metadata { etag, attributes };
    match api
        .store
        .update_object(target.bucket, target.key, object, metadata, true)
        .await
    {
        // No condition of the client's has failed, so it is told to try again.
        Err(error) if error.kind() == ErrorKind::PreconditionFailed => {
            Err(s3_error!(SlowDown, "The object changed meanwhile."))
        }
        outcome => outcome.or_s3(),
    }
}

async fn transfer(
    api: &Api,
    source: Reader,
    range: Range<u64>,
    target: Target<'_>,
    algorithm: Option<Algorithm>,
) -> S3Result<Written> {
    let size = range.end - range.start;
    if size > MAX_WRITE_BYTES {
        return Err(s3_error!(
            InvalidRequest,
            "Copy more than 5 GiB in several parts."
        ));
    }
    let algorithm = algorithm.unwrap_or(Algorithm::DEFAULT);
    let mut hashing = api.intake.hashing();
    hashing.add(Algorithm::Md5);
    hashing.add(algorithm);

    let writer = api
        .store
        .writer(target.bucket, target.key, target.home, Some(size));
    let mut writer = writer.await.or_s3()?;
    let (_, pieces) = source.read(range).await.or_s3()?;
    let mut pieces = pin!(pieces);
    while let Some(piece) = pieces.try_next().await.or_s3()? {
        hashing.write(&mut writer, piece).await?;
    }
    hashing.end(&mut writer).await?;
    Ok(Written::new(writer, &hashing.finish().await?, algorithm))
}
