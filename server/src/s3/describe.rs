//! GetObjectAttributes.

use hiercode_store::Object;
use http::StatusCode;
use s3s::dto::{
    self, GetObjectAttributesInput, GetObjectAttributesOutput, GetObjectAttributesParts, ObjectPart,
};
use s3s::header::{X_AMZ_MAX_PARTS, X_AMZ_PART_NUMBER_MARKER};
use s3s::{S3Response, S3Result, s3_error};

use super::attributes::S3Attributes;
use super::fields::{self, ChecksumFields};
use super::listing::MAX_PAGE;
use super::{Api, Call, conditions, read};
use crate::clock;
use crate::errors::OrS3;
use crate::headers::Headers;

/// Marks an answer whose ETag has no quotes on AWS. s3s always writes them.
#[derive(Clone)]
pub struct BareEtag;

impl BareEtag {
    pub fn unquote(self, body: &s3s::Body) -> s3s::Body {
        let xml = body.bytes().unwrap_or_default();
        let xml = String::from_utf8_lossy(&xml).replace("<ETag>\"", "<ETag>");
        xml.replace("\"</ETag>", "</ETag>").into()
    }
}

pub async fn object(
    api: &Api,
    call: &Call,
    input: GetObjectAttributesInput,
) -> S3Result<S3Response<GetObjectAttributesOutput>> {
    let reader = api
        .store
        .open_object(&input.bucket, &input.key)
        .await
        .or_s3()?;
    let object = reader.object();
    let mut output = GetObjectAttributesOutput {
        last_modified: Some(clock::timestamp(object.modified_ms)),
        ..Default::default()
    };
    let lists = input.object_attributes.iter();
    for name in lists.flat_map(|list| list.as_str().split(',')) {
        match name.trim() {
            "ETag" => output.e_tag = fields::etag(&object.metadata.etag),
            "Checksum" => output.checksum = checksum(object),
            "ObjectParts" => output.object_parts = parts(call, object)?,
            "ObjectSize" => output.object_size = Some(object.size as i64),
            "StorageClass" => output.storage_class = fields::text(fields::STORAGE_CLASS),
            other => {
                return Err(s3_error!(
                    InvalidArgument,
                    "There is no attribute {other:?}."
                ));
            }
        }
    }
    let mut response = S3Response::new(output);
    response.extensions.insert(BareEtag);
    if !conditions::check_read(&call.headers, object)? {
        response.extensions.insert(StatusCode::NOT_MODIFIED);
    }
    Ok(response)
}

fn checksum(object: &Object) -> Option<dto::Checksum> {
    let mut checksum = object.metadata.attributes.checksum()?;
    let described = dto::Checksum {
        checksum_type: fields::text(checksum.kind()),
        ..Default::default()
    };
    // Here alone AWS leaves out the number of parts.
    checksum
        .value
        .truncate(checksum.value.find('-').unwrap_or(checksum.value.len()));
    Some(described.with_checksum(Some(checksum)))
}

fn parts(call: &Call, object: &Object) -> S3Result<Option<GetObjectAttributesParts>> {
    if !read::is_multipart(object) {
        return Ok(None);
    }
    let total = object.parts.len();
    let at_most = |name, most: usize| -> S3Result<Option<usize>> {
        Ok(call
            .headers
            .number(name)?
            .map(|number| number.min(most as u64) as usize))
    };
    let start = at_most(X_AMZ_PART_NUMBER_MARKER, total)?.unwrap_or(0);
    let limit = at_most(X_AMZ_MAX_PARTS, MAX_PAGE)?.unwrap_or(MAX_PAGE);
    let end = total.min(start + limit);
    let describe = |index: usize| {
        let part = &object.parts[index];
        let described = ObjectPart {
            part_number: Some(index as i32 + 1),
            size: Some(part.size as i64),
            ..Default::default()
        };
        described.with_checksum(part.metadata.attributes.checksum())
    };
    Ok(Some(GetObjectAttributesParts {
        is_truncated: Some(end < total),
        max_parts: Some(limit as i32),
        next_part_number_marker: Some(end as i32),
        part_number_marker: Some(start as i32),
        parts: Some((start..end).map(describe).collect()),
        total_parts_count: Some(total as i32),
    }))
}
