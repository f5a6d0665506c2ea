//! ListParts and ListMultipartUploads.

use hiercode_store::{Part, Upload};
use s3s::dto::{
    self, ListMultipartUploadsInput, ListMultipartUploadsOutput, ListPartsInput, ListPartsOutput,
    MultipartUpload,
};
use s3s::{S3Response, S3Result, s3_error};

use super::attributes::S3Attributes;
use super::fields::{self, ChecksumFields};
use super::listing::{MAX_PAGE, Shape, page_size};
use super::{Api, Call};
use crate::clock;
use crate::errors::OrS3;

const BATCH: usize = MAX_PAGE + 1;

pub async fn parts(
    api: &Api,
    _: &Call,
    input: ListPartsInput,
) -> S3Result<S3Response<ListPartsOutput>> {
    let (bucket, key, id) = (&input.bucket, &input.key, &input.upload_id);
    let limit = page_size(input.max_parts)?;
    let after = u32::try_from(input.part_number_marker.unwrap_or(0))
        .map_err(|_| s3_error!(InvalidArgument, "part-number-marker cannot be negative."))?;
    let plan = api
        .store
        .upload(bucket, key, id)
        .await
        .or_s3()?
        .attributes
        .checksum_plan();
    let mut parts = api
        .store
        .list_parts(bucket, key, id, after, limit + 1)
        .await
        .or_s3()?;
    let is_truncated = limit > 0 && parts.len() > limit;
    parts.truncate(limit);

    let describe = |part: &Part| {
        let described = dto::Part {
            part_number: Some(part.number as i32),
            e_tag: fields::etag(&part.metadata.etag),
            size: Some(part.size as i64),
            last_modified: Some(clock::timestamp(part.modified_ms)),
            ..Default::default()
        };
        described.with_checksum(plan.and(part.metadata.attributes.checksum()))
    };
    Ok(S3Response::new(ListPartsOutput {
        max_parts: Some(limit as i32),
        is_truncated: Some(is_truncated),
        part_number_marker: Some(after as i32),
        next_part_number_marker: parts.last().map(|part| part.number as i32),
        parts: Some(parts.iter().map(describe).collect()),
        checksum_algorithm: plan.and_then(|plan| fields::text(plan.algorithm.name())),
        checksum_type: plan.and_then(|plan| fields::text(plan.kind())),
        owner: fields::owner(),
        initiator: fields::initiator(),
        storage_class: fields::text(fields::STORAGE_CLASS),
        bucket: Some(input.bucket),
        key: Some(input.key),
        upload_id: Some(input.upload_id),
        ..Default::default()
    }))
}

pub async fn uploads(
    api: &Api,
    _: &Call,
    input: ListMultipartUploadsInput,
) -> S3Result<S3Response<ListMultipartUploadsOutput>> {
    let shape = Shape::new(
        input.prefix,
        input.delimiter,
        input.max_uploads,
        input.encoding_type,
    )?;
    let key_marker = input.key_marker.unwrap_or_default();
    let id_marker = input.upload_id_marker.unwrap_or_default();
    let page = page(api, &input.bucket, &shape, (&key_marker, &id_marker)).await?;

    let describe = |upload: Upload| {
        let plan = upload.attributes.checksum_plan();
        MultipartUpload {
            key: Some(shape.encode(&upload.key)),
            upload_id: Some(upload.id.to_string()),
            initiated: Some(clock::timestamp(upload.created_ms)),
            checksum_algorithm: plan.and_then(|plan| fields::text(plan.algorithm.name())),
            checksum_type: plan.and_then(|plan| fields::text(plan.kind())),
            owner: fields::owner(),
            initiator: fields::initiator(),
            storage_class: fields::text(fields::STORAGE_CLASS),
        }
    };
    Ok(S3Response::new(ListMultipartUploadsOutput {
        bucket: Some(input.bucket),
        prefix: Some(shape.encode(&shape.prefix)),
        delimiter: shape.encode_some(&shape.delimiter),
        max_uploads: Some(shape.limit as i32),
        key_marker: Some(shape.encode(&key_marker)),
        upload_id_marker: Some(id_marker),
        is_truncated: Some(page.is_truncated),
        next_key_marker: page.is_truncated.then(|| shape.encode(&page.last.0)),
        next_upload_id_marker: page.is_truncated.then_some(page.last.1),
        uploads: Some(page.uploads.into_iter().map(describe).collect()),
        common_prefixes: Some(shape.prefixes(&page.prefixes)),
        encoding_type: shape.encoding.clone(),
        ..Default::default()
    }))
}

#[derive(Default)]
struct Page {
    uploads: Vec<Upload>,
    prefixes: Vec<String>,
    /// The last key and its upload's id, or the last prefix and no id.
    last: (String, String),
    is_truncated: bool,
}

impl Page {
    /// Adds the next upload in order, unless the page has already gone past it.
    fn add(&mut self, upload: Upload, shape: &Shape) {
        let common = shape.delimiter.as_ref().and_then(|delimiter| {
            let at = upload.key[shape.prefix.len()..].find(delimiter)?;
            Some(&upload.key[..shape.prefix.len() + at + delimiter.len()])
        });
        let (last_key, last_id) = &self.last;
        if last_id.is_empty() && common.unwrap_or(&upload.key) == last_key {
            return;
        }
        if self.uploads.len() + self.prefixes.len() == shape.limit {
            self.is_truncated = shape.limit > 0;
        } else if let Some(common) = common {
            self.last = (common.to_owned(), String::new());
            self.prefixes.push(common.to_owned());
        } else {
            self.last = (upload.key.clone(), upload.id.to_string());
            self.uploads.push(upload);
        }
    }
}

/// Uploads are few and short-lived, so those under a common prefix are simply read past.
async fn page(api: &Api, bucket: &str, shape: &Shape, marker: (&str, &str)) -> S3Result<Page> {
    let mut page = Page {
        last: (marker.0.to_owned(), marker.1.to_owned()),
        ..Page::default()
    };
    let mut after = page.last.clone();
    loop {
        let batch = api
            .store
            .list_uploads(bucket, &shape.prefix, Some((&after.0, &after.1)), BATCH)
            .await
            .or_s3()?;
        let next = batch
            .get(BATCH - 1)
            .map(|last| (last.key.clone(), last.id.to_string()));
        batch.into_iter().for_each(|upload| page.add(upload, shape));
        match next {
            Some(next) if !page.is_truncated && shape.limit > 0 => after = next,
            _ => return Ok(page),
        }
    }
}
