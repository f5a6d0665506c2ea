//! Starting, feeding and aborting a multipart upload.

use hiercode_store::Upload;
use http::HeaderMap;
use s3s::dto::{
    AbortMultipartUploadInput, AbortMultipartUploadOutput, CreateMultipartUploadInput,
    CreateMultipartUploadOutput, UploadPartInput, UploadPartOutput,
};
use s3s::header::{X_AMZ_CHECKSUM_ALGORITHM, X_AMZ_CHECKSUM_TYPE};
use s3s::{S3Response, S3Result, s3_error};

use super::attributes::{Attributes, ChecksumPlan, S3Attributes};
use super::write::{self, Target};
use super::{Api, Call, fields, guard};
use crate::checksum::Algorithm;
use crate::errors::OrS3;
use crate::headers::{HOME, Headers};

pub const MAX_PARTS: usize = 10_000;

pub async fn create(
    api: &Api,
    call: &Call,
    input: CreateMultipartUploadInput,
) -> S3Result<S3Response<CreateMultipartUploadOutput>> {
    let mut attributes = write::new_attributes(call)?;
    let plan = checksum_plan(&call.headers)?;
    if let Some(plan) = plan {
        attributes.set_checksum_plan(plan);
    }
    let home = call.headers.text(HOME);
    let upload = api
        .store
        .create_upload(&input.bucket, &input.key, home, attributes)
        .await
        .or_s3()?;
    Ok(S3Response::new(CreateMultipartUploadOutput {
        bucket: Some(input.bucket),
        key: Some(input.key),
        upload_id: Some(upload.id.to_string()),
        checksum_algorithm: plan.and_then(|plan| fields::text(plan.algorithm.name())),
        checksum_type: plan.and_then(|plan| fields::text(plan.kind())),
        ..Default::default()
    }))
}

fn checksum_plan(headers: &HeaderMap) -> S3Result<Option<ChecksumPlan>> {
    let algorithm = Algorithm::named_by(headers, X_AMZ_CHECKSUM_ALGORITHM)?;
    let (algorithm, composite) = match (algorithm, headers.text(X_AMZ_CHECKSUM_TYPE)) {
        (None, None) => return Ok(None),
        (Some(algorithm), _) if !fields::has_field(algorithm) => {
            return Err(guard::not_implemented(&format!(
                "{} in parts",
                algorithm.name()
            )));
        }
        (Some(Algorithm::Crc64Nvme), None) => (Algorithm::Crc64Nvme, false),
        (Some(crc), Some("FULL_OBJECT")) if crc.crc().is_some() => (crc, false),
        (Some(other), None | Some("COMPOSITE")) if other != Algorithm::Crc64Nvme => (other, true),
        _ => {
            return Err(s3_error!(
                InvalidRequest,
                "The checksum type is FULL_OBJECT with a CRC, \
                 or COMPOSITE with any algorithm but CRC64NVME."
            ));
        }
    };
    Ok(Some(ChecksumPlan {
        algorithm,
        composite,
    }))
}

pub async fn put_part(
    api: &Api,
    call: &Call,
    input: UploadPartInput,
) -> S3Result<S3Response<UploadPartOutput>> {
    let number = part_number(input.part_number)?;
    let upload = find(api, call, &input.bucket, &input.key, &input.upload_id).await?;
    let planned = upload.attributes.checksum_plan().map(|plan| plan.algorithm);

    let _place = api.upload_place()?;
    let written = write::receive(api, call, target(&upload), planned).await?;
    let metadata = written.metadata(Attributes::new());
    api.store
        .put_part(written.writer, &input.upload_id, number, metadata)
        .await
        .or_s3()?;

    let mut response = S3Response::new(UploadPartOutput {
        e_tag: fields::etag(written.etag),
        ..Default::default()
    });
    response
        .headers
        .set(written.checksum.algorithm.header(), &written.checksum.value);
    Ok(response)
}

pub async fn abort(
    api: &Api,
    _: &Call,
    input: AbortMultipartUploadInput,
) -> S3Result<S3Response<AbortMultipartUploadOutput>> {
    api.store
        .abort_upload(&input.bucket, &input.key, &input.upload_id)
        .await
        .or_s3()?;
    Ok(S3Response::new(AbortMultipartUploadOutput::default()))
}

/// The upload that a request adds to. Its home was settled when it began.
pub async fn find(api: &Api, call: &Call, bucket: &str, key: &str, id: &str) -> S3Result<Upload> {
    let upload = api.store.upload(bucket, key, id).await.or_s3()?;
    let named = call.headers.text(HOME);
    if named.is_some() && named != upload.home.as_deref() {
        return Err(s3_error!(
            InvalidArgument,
            "{HOME} is not what it was when the upload began."
        ));
    }
    Ok(upload)
}

pub fn target(upload: &Upload) -> Target<'_> {
    Target {
        bucket: &upload.bucket,
        key: &upload.key,
        home: upload.home.as_deref(),
    }
}

pub fn part_number(number: i32) -> S3Result<u32> {
    if !(1..=MAX_PARTS as i32).contains(&number) {
        return Err(s3_error!(
            InvalidArgument,
            "A part number is 1 to {MAX_PARTS}."
        ));
    }
    Ok(number as u32)
}
