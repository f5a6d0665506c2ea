//! DeleteObject and DeleteObjects.

use hiercode_store::Condition;
use s3s::dto::{
    self, DeleteObjectInput, DeleteObjectOutput, DeleteObjectsInput, DeleteObjectsOutput,
    DeletedObject, ObjectIdentifier,
};
use s3s::{S3Error, S3Response, S3Result, s3_error};

use super::{Api, Call, conditions, fields, guard};
use crate::errors::OrS3;

const MAX_BATCH: usize = 1000;

pub async fn one(
    api: &Api,
    call: &Call,
    input: DeleteObjectInput,
) -> S3Result<S3Response<DeleteObjectOutput>> {
    let doomed = vec![(input.key, conditions::for_write(&call.headers)?)];
    for outcome in api
        .store
        .delete_objects(&input.bucket, doomed)
        .await
        .or_s3()?
    {
        outcome.or_s3()?;
    }
    Ok(S3Response::new(DeleteObjectOutput::default()))
}

pub async fn many(
    api: &Api,
    _: &Call,
    input: DeleteObjectsInput,
) -> S3Result<S3Response<DeleteObjectsOutput>> {
    if !(1..=MAX_BATCH).contains(&input.delete.objects.len()) {
        return Err(s3_error!(
            MalformedXML,
            "Name 1 to {MAX_BATCH} objects to delete."
        ));
    }
    let (mut accepted, mut doomed, mut errors) = (Vec::new(), Vec::new(), Vec::new());
    for object in input.delete.objects {
        match condition(&object) {
            Ok(condition) => {
                doomed.push((object.key.clone(), condition));
                accepted.push(object);
            }
            Err(error) => errors.push(failure(object, &error)),
        }
    }

    let outcomes = api
        .store
        .delete_objects(&input.bucket, doomed)
        .await
        .or_s3()?;
    let mut deleted = Vec::new();
    for (object, outcome) in accepted.into_iter().zip(outcomes) {
        match outcome.or_s3() {
            Ok(()) => deleted.push(DeletedObject {
                key: Some(object.key),
                version_id: object.version_id,
                ..Default::default()
            }),
            Err(error) => errors.push(failure(object, &error)),
        }
    }
    Ok(S3Response::new(DeleteObjectsOutput {
        deleted: (input.delete.quiet != Some(true)).then_some(deleted),
        errors: Some(errors),
        ..Default::default()
    }))
}

fn condition(object: &ObjectIdentifier) -> S3Result<Condition> {
    guard::check_version(object.version_id.as_deref().filter(|id| !id.is_empty()))?;
    if object.size.is_some() || object.last_modified_time.is_some() {
        return Err(guard::not_implemented("A condition on size or time"));
    }
    let etag = object.e_tag.as_ref();
    Ok(etag.map_or(Condition::Always, |etag| conditions::if_match(etag.value())))
}

fn failure(object: ObjectIdentifier, error: &S3Error) -> dto::Error {
    dto::Error {
        code: fields::text(error.code().as_str()),
        message: error.message().and_then(fields::text),
        key: Some(object.key),
        version_id: object.version_id,
    }
}
