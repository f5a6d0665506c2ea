//! Operations on buckets. A bucket's S3 location is its home node.

use hiercode_store::{Access, Bucket};
use s3s::dto::{
    self, CreateBucketInput, CreateBucketOutput, DeleteBucketInput, DeleteBucketOutput,
    GetBucketLocationInput, GetBucketLocationOutput, GetBucketOwnershipControlsInput,
    GetBucketOwnershipControlsOutput, GetBucketVersioningInput, GetBucketVersioningOutput,
    HeadBucketInput, HeadBucketOutput, ListBucketsInput, ListBucketsOutput, ObjectOwnership,
    OwnershipControls, OwnershipControlsRule,
};
use s3s::region::Region;
use s3s::{S3Response, S3Result, s3_error};

use super::{Api, Call, fields};
use crate::clock;
use crate::errors::OrS3;
use crate::headers::{HOME, Headers};

const DEFAULT_REGION: &str = "us-east-1";
const MAX_PAGE_BUCKETS: i32 = 10_000;

pub async fn create(
    api: &Api,
    call: &Call,
    input: CreateBucketInput,
) -> S3Result<S3Response<CreateBucketOutput>> {
    let configuration = input.create_bucket_configuration.unwrap_or_default();
    let location = configuration.location_constraint;
    let located = home_at(
        api,
        location.as_ref().map_or("", |location| location.as_str()),
    )?;
    let home = match (located, call.headers.text(HOME)) {
        (Some(located), Some(named)) if located != named => {
            return Err(s3_error!(
                InvalidArgument,
                "The location and {HOME} name different homes."
            ));
        }
        (located, named) => located.or(named),
    };
    api.store.create_bucket(&input.bucket, home).await.or_s3()?;
    let location = Some(format!("/{}", input.bucket));
    Ok(S3Response::new(CreateBucketOutput { location }))
}

/// The home that a location constraint names. A misspelt node is not mistaken for a region.
fn home_at<'a>(api: &Api, location: &'a str) -> S3Result<Option<&'a str>> {
    match api.store.topology().find(location) {
        Ok(_) => Ok(Some(location)),
        Err(_) if is_ordinary_region(location) => Ok(None),
        Err(unknown) => Err(s3_error!(
            InvalidLocationConstraint,
            "The location must be a node, or a region such as {DEFAULT_REGION} for no home: {unknown}"
        )),
    }
}

fn is_ordinary_region(name: &str) -> bool {
    let is_word = |word: &&str| !word.is_empty() && word.bytes().all(|b| b.is_ascii_lowercase());
    match name.split('-').collect::<Vec<_>>().as_slice() {
        ["" | "auto" | "default" | "EU" | "US"] | ["aws", "global"] => true,
        [words @ .., number] => {
            words.len() >= 2 && words.iter().all(is_word) && number.parse::<u8>().is_ok()
        }
        [] => false,
    }
}

/// Clients sign for the region that they are told, so a home is told only if it can be one.
fn region(bucket: &Bucket) -> Option<&str> {
    bucket
        .home
        .as_deref()
        .filter(|&home| Region::new(home.into()).is_ok())
}

pub async fn head(
    api: &Api,
    _: &Call,
    input: HeadBucketInput,
) -> S3Result<S3Response<HeadBucketOutput>> {
    let bucket = api.store.bucket(&input.bucket).await.or_s3()?;
    let mut response = S3Response::new(HeadBucketOutput {
        bucket_region: fields::text(region(&bucket).unwrap_or(DEFAULT_REGION)),
        ..Default::default()
    });
    if let Some(home) = &bucket.home {
        response.headers.set(HOME, home);
    }
    Ok(response)
}

pub async fn location(
    api: &Api,
    _: &Call,
    input: GetBucketLocationInput,
) -> S3Result<S3Response<GetBucketLocationOutput>> {
    let bucket = api.store.bucket(&input.bucket).await.or_s3()?;
    Ok(S3Response::new(GetBucketLocationOutput {
        location_constraint: region(&bucket).and_then(fields::text),
    }))
}

/// Says that the bucket's owner owns every object, and that ACLs play no part.
pub async fn ownership(
    api: &Api,
    _: &Call,
    input: GetBucketOwnershipControlsInput,
) -> S3Result<S3Response<GetBucketOwnershipControlsOutput>> {
    api.store.bucket(&input.bucket).await.or_s3()?;
    let object_ownership = ObjectOwnership::from_static(ObjectOwnership::BUCKET_OWNER_ENFORCED);
    let rules = vec![OwnershipControlsRule { object_ownership }];
    Ok(S3Response::new(GetBucketOwnershipControlsOutput {
        ownership_controls: Some(OwnershipControls { rules }),
    }))
}

/// Says that versioning has never been on.
pub async fn versioning(
    api: &Api,
    _: &Call,
    input: GetBucketVersioningInput,
) -> S3Result<S3Response<GetBucketVersioningOutput>> {
    api.store.bucket(&input.bucket).await.or_s3()?;
    Ok(S3Response::new(GetBucketVersioningOutput::default()))
}

pub async fn list(
    api: &Api,
    call: &Call,
    input: ListBucketsInput,
) -> S3Result<S3Response<ListBucketsOutput>> {
    let limit = match input.max_buckets {
        None => usize::MAX,
        Some(limit @ 1..=MAX_PAGE_BUCKETS) => limit as usize,
        Some(_) => {
            return Err(s3_error!(
                InvalidArgument,
                "max-buckets is 1 to {MAX_PAGE_BUCKETS}."
            ));
        }
    };
    let mut buckets = api.store.buckets().await.or_s3()?;
    buckets.retain(|bucket| {
        let region = region(bucket).unwrap_or(DEFAULT_REGION);
        call.caller.may(Access::Read, &bucket.name)
            && bucket
                .name
                .starts_with(input.prefix.as_deref().unwrap_or_default())
            && Some(&bucket.name) > input.continuation_token.as_ref()
            && input
                .bucket_region
                .as_ref()
                .is_none_or(|wanted| wanted == region)
    });
    let continuation_token = (buckets.len() > limit).then(|| buckets[limit - 1].name.clone());
    let describe = |bucket: &Bucket| dto::Bucket {
        bucket_region: fields::text(region(bucket).unwrap_or(DEFAULT_REGION)),
        creation_date: Some(clock::timestamp(bucket.created_ms)),
        name: fields::text(&bucket.name),
    };
    Ok(S3Response::new(ListBucketsOutput {
        buckets: Some(buckets.iter().take(limit).map(describe).collect()),
        continuation_token,
        owner: fields::owner(),
        prefix: input.prefix,
    }))
}

pub async fn delete(
    api: &Api,
    _: &Call,
    input: DeleteBucketInput,
) -> S3Result<S3Response<DeleteBucketOutput>> {
    api.store.delete_bucket(&input.bucket).await.or_s3()?;
    Ok(S3Response::new(DeleteBucketOutput {}))
}
