//! The three listings of a bucket's objects.

use hiercode_store::{Entry, Listing, Page};
use percent_encoding::utf8_percent_encode;
use s3s::dto::{
    self, CommonPrefix, EncodingType, ListObjectVersionsInput, ListObjectVersionsOutput,
    ListObjectsInput, ListObjectsOutput, ListObjectsV2Input, ListObjectsV2Output, ObjectVersion,
};
use s3s::{S3Response, S3Result, s3_error};

use super::{Api, Call, fields, guard};
use crate::clock;
use crate::errors::OrS3;
use crate::signing::PATH_ESCAPES;

pub const MAX_PAGE: usize = 1000;

pub async fn version_1(
    api: &Api,
    call: &Call,
    input: ListObjectsInput,
) -> S3Result<S3Response<ListObjectsOutput>> {
    if !matches!(call.query.get("list-type"), None | Some("" | "1")) {
        return Err(s3_error!(InvalidArgument, "list-type is 1 or 2."));
    }
    let shape = Shape::new(
        input.prefix,
        input.delimiter,
        input.max_keys,
        input.encoding_type,
    )?;
    let page = shape.page(api, &input.bucket, input.marker.clone()).await?;
    Ok(S3Response::new(ListObjectsOutput {
        name: Some(input.bucket),
        prefix: Some(shape.encode(&shape.prefix)),
        delimiter: shape.encode_some(&shape.delimiter),
        marker: Some(shape.encode(&input.marker.unwrap_or_default())),
        max_keys: Some(shape.limit as i32),
        is_truncated: Some(page.next.is_some()),
        next_marker: shape.encode_some(&page.next),
        contents: Some(shape.objects(page.objects, true)),
        common_prefixes: Some(shape.prefixes(&page.prefixes)),
        encoding_type: shape.encoding,
        ..Default::default()
    }))
}

pub async fn version_2(
    api: &Api,
    _: &Call,
    input: ListObjectsV2Input,
) -> S3Result<S3Response<ListObjectsV2Output>> {
    let shape = Shape::new(
        input.prefix,
        input.delimiter,
        input.max_keys,
        input.encoding_type,
    )?;
    let after = match input.continuation_token.as_deref() {
        None | Some("") => input.start_after.clone(),
        Some(token) => Some(read_token(token)?),
    };
    let page = shape.page(api, &input.bucket, after).await?;
    Ok(S3Response::new(ListObjectsV2Output {
        name: Some(input.bucket),
        prefix: Some(shape.encode(&shape.prefix)),
        delimiter: shape.encode_some(&shape.delimiter),
        start_after: shape.encode_some(&input.start_after),
        continuation_token: input.continuation_token,
        max_keys: Some(shape.limit as i32),
        key_count: Some((page.objects.len() + page.prefixes.len()) as i32),
        is_truncated: Some(page.next.is_some()),
        next_continuation_token: page.next.as_deref().map(token),
        contents: Some(shape.objects(page.objects, input.fetch_owner == Some(true))),
        common_prefixes: Some(shape.prefixes(&page.prefixes)),
        encoding_type: shape.encoding,
        ..Default::default()
    }))
}

pub async fn versions(
    api: &Api,
    _: &Call,
    input: ListObjectVersionsInput,
) -> S3Result<S3Response<ListObjectVersionsOutput>> {
    guard::check_version(
        input
            .version_id_marker
            .as_deref()
            .filter(|id| !id.is_empty()),
    )?;
    let shape = Shape::new(
        input.prefix,
        input.delimiter,
        input.max_keys,
        input.encoding_type,
    )?;
    let page = shape
        .page(api, &input.bucket, input.key_marker.clone())
        .await?;
    let version = |object: dto::Object| ObjectVersion {
        key: object.key,
        version_id: fields::text("null"),
        is_latest: Some(true),
        e_tag: object.e_tag,
        size: object.size,
        last_modified: object.last_modified,
        owner: object.owner,
        storage_class: fields::text(fields::STORAGE_CLASS),
        ..Default::default()
    };
    Ok(S3Response::new(ListObjectVersionsOutput {
        name: Some(input.bucket),
        prefix: Some(shape.encode(&shape.prefix)),
        delimiter: shape.encode_some(&shape.delimiter),
        key_marker: Some(shape.encode(&input.key_marker.unwrap_or_default())),
        version_id_marker: Some(input.version_id_marker.unwrap_or_default()),
        max_keys: Some(shape.limit as i32),
        is_truncated: Some(page.next.is_some()),
        next_key_marker: shape.encode_some(&page.next),
        next_version_id_marker: page.next.and(fields::text("null")),
        versions: Some(
            shape
                .objects(page.objects, true)
                .into_iter()
                .map(version)
                .collect(),
        ),
        common_prefixes: Some(shape.prefixes(&page.prefixes)),
        encoding_type: shape.encoding,
        ..Default::default()
    }))
}

/// What all listings are asked: which keys, how many, and in what spelling.
pub struct Shape {
    pub prefix: String,
    pub delimiter: Option<String>,
    pub limit: usize,
    pub encoding: Option<EncodingType>,
}

impl Shape {
    pub fn new(
        prefix: Option<String>,
        delimiter: Option<String>,
        limit: Option<i32>,
        encoding: Option<EncodingType>,
    ) -> S3Result<Self> {
        let encoding = encoding.filter(|encoding| !encoding.as_str().is_empty());
        if encoding
            .as_ref()
            .is_some_and(|encoding| encoding.as_str() != EncodingType::URL)
        {
            return Err(s3_error!(InvalidArgument, "The only encoding-type is url."));
        }
        Ok(Self {
            prefix: prefix.unwrap_or_default(),
            delimiter: delimiter.filter(|delimiter| !delimiter.is_empty()),
            limit: page_size(limit)?,
            encoding,
        })
    }

    pub fn encode(&self, text: &str) -> String {
        match self.encoding {
            Some(_) => utf8_percent_encode(text, PATH_ESCAPES).to_string(),
            None => text.to_owned(),
        }
    }

    pub fn encode_some(&self, text: &Option<String>) -> Option<String> {
        text.as_deref().map(|text| self.encode(text))
    }

    pub fn prefixes(&self, prefixes: &[String]) -> Vec<CommonPrefix> {
        let describe = |prefix: &String| CommonPrefix {
            prefix: Some(self.encode(prefix)),
        };
        prefixes.iter().map(describe).collect()
    }

    fn objects(&self, entries: Vec<Entry>, with_owner: bool) -> Vec<dto::Object> {
        let describe = |entry: Entry| dto::Object {
            key: Some(self.encode(&entry.key)),
            e_tag: fields::etag(entry.etag),
            size: Some(entry.size as i64),
            last_modified: Some(clock::timestamp(entry.modified_ms)),
            owner: with_owner.then(fields::owner).flatten(),
            storage_class: fields::text(fields::STORAGE_CLASS),
            ..Default::default()
        };
        entries.into_iter().map(describe).collect()
    }

    async fn page(&self, api: &Api, bucket: &str, after: Option<String>) -> S3Result<Page> {
        if self.limit == 0 {
            api.store.bucket(bucket).await.or_s3()?;
            return Ok(Page::default());
        }
        let listing = Listing {
            prefix: self.prefix.clone(),
            delimiter: self.delimiter.clone(),
            after: after.filter(|after| !after.is_empty()),
            limit: self.limit,
        };
        api.store.list_objects(bucket, listing).await.or_s3()
    }
}

pub fn page_size(asked: Option<i32>) -> S3Result<usize> {
    let asked = asked.map_or(Ok(MAX_PAGE), usize::try_from);
    let asked = asked.map_err(|_| s3_error!(InvalidArgument, "A page size cannot be negative."))?;
    Ok(asked.min(MAX_PAGE))
}

/// A token needs no escaping in a URL or in XML.
fn token(after: &str) -> String {
    base64_simd::URL_SAFE_NO_PAD.encode_to_string(after)
}

fn read_token(token: &str) -> S3Result<String> {
    let bytes = base64_simd::URL_SAFE_NO_PAD.decode_to_vec(token).ok();
    let after = bytes.and_then(|bytes| String::from_utf8(bytes).ok());
    after.ok_or_else(|| s3_error!(InvalidArgument, "The continuation token is not valid."))
}
