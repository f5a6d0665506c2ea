//! The tags of an object.

use hiercode_store::ErrorKind;
use http::HeaderMap;
use s3s::dto::{
    DeleteObjectTaggingInput, DeleteObjectTaggingOutput, GetObjectTaggingInput,
    GetObjectTaggingOutput, PutObjectTaggingInput, PutObjectTaggingOutput, Tag,
};
use s3s::header::X_AMZ_TAGGING;
use s3s::{S3Response, S3Result, s3_error};

use super::attributes::{S3Attributes, Tags};
use super::{Api, Call};
use crate::errors::OrS3;
use crate::headers::Headers;

const MAX_TAGS: usize = 10;
const MAX_KEY_CHARACTERS: usize = 128;
const MAX_VALUE_CHARACTERS: usize = 256;
/// How often to start again when the object is replaced between reading and relabelling it.
const ATTEMPTS: usize = 8;

pub async fn get(
    api: &Api,
    _: &Call,
    input: GetObjectTaggingInput,
) -> S3Result<S3Response<GetObjectTaggingOutput>> {
    let reader = api
        .store
        .open_object(&input.bucket, &input.key)
        .await
        .or_s3()?;
    let tags = reader.object().metadata.attributes.tags();
    let tag = |(key, value)| Tag {
        key: Some(key),
        value: Some(value),
    };
    Ok(S3Response::new(GetObjectTaggingOutput {
        tag_set: tags.into_iter().map(tag).collect(),
        ..Default::default()
    }))
}

pub async fn put(
    api: &Api,
    _: &Call,
    input: PutObjectTaggingInput,
) -> S3Result<S3Response<PutObjectTaggingOutput>> {
    let pair = |tag: Tag| (tag.key.unwrap_or_default(), tag.value.unwrap_or_default());
    let tags = checked(input.tagging.tag_set.into_iter().map(pair))?;
    replace(api, &input.bucket, &input.key, tags).await?;
    Ok(S3Response::new(PutObjectTaggingOutput::default()))
}

pub async fn delete(
    api: &Api,
    _: &Call,
    input: DeleteObjectTaggingInput,
) -> S3Result<S3Response<DeleteObjectTaggingOutput>> {
    replace(api, &input.bucket, &input.key, Tags::new()).await?;
    Ok(S3Response::new(DeleteObjectTaggingOutput::default()))
}

pub fn in_headers(headers: &HeaderMap) -> S3Result<Tags> {
    let encoded = headers.text(X_AMZ_TAGGING).unwrap_or_default();
    checked(form_urlencoded::parse(encoded.as_bytes()).into_owned())
}

fn checked(pairs: impl Iterator<Item = (String, String)>) -> S3Result<Tags> {
    let mut tags = Tags::new();
    for (key, value) in pairs {
        if !(1..=MAX_KEY_CHARACTERS).contains(&key.chars().count())
            || value.chars().count() > MAX_VALUE_CHARACTERS
            || key.chars().chain(value.chars()).any(char::is_control)
        {
            return Err(s3_error!(
                InvalidTag,
                "A tag's key has 1 to {MAX_KEY_CHARACTERS} printable characters, \
                 and its value up to {MAX_VALUE_CHARACTERS}."
            ));
        }
        if tags.insert(key, value).is_some() || tags.len() > MAX_TAGS {
            return Err(s3_error!(
                InvalidTag,
                "Give up to {MAX_TAGS} tags, with different keys."
            ));
        }
    }
    Ok(tags)
}

async fn replace(api: &Api, bucket: &str, key: &str, tags: Tags) -> S3Result<()> {
    for _ in 0..ATTEMPTS {
        let reader = api.store.open_object(bucket, key).await.or_s3()?;
        let mut metadata = reader.object().metadata.clone();
        metadata.attributes.set_tags(tags.clone());
        match api
            .store
            .update_object(bucket, key, reader.object(), metadata, false)
            .await
        {
            Err(error) if error.kind() == ErrorKind::PreconditionFailed => {}
            outcome => return outcome.map(drop).or_s3(),
        }
    }
    Err(s3_error!(SlowDown, "The object keeps being replaced."))
}
