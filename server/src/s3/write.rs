//! PutObject, and the receiving of bytes that it shares with UploadPart.

use hiercode_store::{Metadata, Writer};
use s3s::dto::{PutObjectInput, PutObjectOutput};
use s3s::header::{X_AMZ_CHECKSUM_ALGORITHM, X_AMZ_CHECKSUM_TYPE, X_AMZ_SDK_CHECKSUM_ALGORITHM};
use s3s::{S3Response, S3Result, s3_error};

use super::attributes::{Attributes, S3Attributes};
use super::{Api, Call, conditions, fields, tags};
use crate::body::{Digests, Payload};
use crate::checksum::{Algorithm, Checksum, hex, kind_name};
use crate::errors::OrS3;
use crate::headers::{HOME, Headers};

/// The most that one request may write, be it an object or a part.
pub const MAX_WRITE_BYTES: u64 = 5 << 30;

/// Where bytes are to go.
pub struct Target<'a> {
    pub bucket: &'a str,
    pub key: &'a str,
    pub home: Option<&'a str>,
}

/// Bytes that have been handed to the store and checked, but are not yet part of anything.
pub struct Written {
    pub writer: Writer,
    pub etag: String,
    pub checksum: Checksum,
}

impl Written {
    pub fn new(writer: Writer, digests: &Digests, algorithm: Algorithm) -> Self {
        Self {
            writer,
            etag: hex(digests.get(Algorithm::Md5)),
            checksum: Checksum::new(algorithm, digests.get(algorithm)),
        }
    }

    pub fn metadata(&self, mut attributes: Attributes) -> Metadata {
        attributes.set_checksum(&self.checksum);
        let etag = self.etag.clone();
        Metadata { etag, attributes }
    }
}

pub async fn put(
    api: &Api,
    call: &Call,
    input: PutObjectInput,
) -> S3Result<S3Response<PutObjectOutput>> {
    let attributes = new_attributes(call)?;
    let condition = conditions::for_write(&call.headers)?;
    require_full_object_type(call)?;
    require_named_algorithm(call)?;
    let target = Target {
        bucket: &input.bucket,
        key: &input.key,
        home: call.headers.text(HOME),
    };
    let _place = api.upload_place()?;
    let written = receive(api, call, target, None).await?;
    let metadata = written.metadata(attributes);
    api.store
        .put_object(written.writer, metadata, condition)
        .await
        .or_s3()?;

    let mut response = S3Response::new(PutObjectOutput {
        e_tag: fields::etag(written.etag),
        ..Default::default()
    });
    written.checksum.add_to(&mut response.headers);
    Ok(response)
}

/// The content headers, user metadata and tags of a request.
pub fn new_attributes(call: &Call) -> S3Result<Attributes> {
    let mut attributes = Attributes::new();
    attributes.set_headers(&call.headers)?;
    attributes.set_tags(tags::in_headers(&call.headers)?);
    Ok(attributes)
}

/// Only an object that is made of parts can have a composite checksum.
pub fn require_full_object_type(call: &Call) -> S3Result<()> {
    let full = kind_name(false);
    match call.headers.text(X_AMZ_CHECKSUM_TYPE) {
        Some(kind) if kind != full => Err(s3_error!(
            InvalidRequest,
            "Without parts, the only checksum type is {full}."
        )),
        _ => Ok(()),
    }
}

/// Streams the request's body into the store. Its checksum is of the `required` algorithm,
/// or else of the client's choice.
pub async fn receive(
    api: &Api,
    call: &Call,
    target: Target<'_>,
    required: Option<Algorithm>,
) -> S3Result<Written> {
    let mut payload = call.take_payload()?;
    let declared_bytes = payload.declared_bytes();
    check_size(declared_bytes.unwrap_or(0))?;
    let algorithm = match required {
        Some(required) => required,
        None => chosen_algorithm(call, payload.claimed_algorithm())?,
    };
    payload.compute(Algorithm::Md5);
    payload.compute(algorithm);

    let writer = api
        .store
        .writer(target.bucket, target.key, target.home, declared_bytes);
    let mut writer = writer.await.or_s3()?;
    let digests = payload.write_to(&mut writer, check_size).await?;
    Ok(Written::new(writer, &digests, algorithm))
}

/// The algorithm of the checksum that came with the body, or else the one that the client names.
fn chosen_algorithm(call: &Call, claimed: Option<Algorithm>) -> S3Result<Algorithm> {
    let by_sdk = Algorithm::named_by(&call.headers, X_AMZ_SDK_CHECKSUM_ALGORITHM)?;
    let named = by_sdk.or(Algorithm::named_by(
        &call.headers,
        X_AMZ_CHECKSUM_ALGORITHM,
    )?);
    Ok(claimed.or(named).unwrap_or(Algorithm::DEFAULT))
}

/// S3 asks this of an object, but not of a part.
fn require_named_algorithm(call: &Call) -> S3Result<()> {
    let named = Algorithm::named_by(&call.headers, X_AMZ_SDK_CHECKSUM_ALGORITHM)?;
    let claimed = call
        .payload
        .lock()
        .as_ref()
        .and_then(Payload::claimed_algorithm);
    match claimed.zip(named) {
        Some((claimed, named)) if claimed != named => Err(s3_error!(
            BadDigest,
            "The checksum is not of the algorithm that {X_AMZ_SDK_CHECKSUM_ALGORITHM} names."
        )),
        _ => Ok(()),
    }
}

fn check_size(size: u64) -> S3Result<()> {
    if size > MAX_WRITE_BYTES {
        return Err(s3_error!(
            EntityTooLarge,
            "Upload more than 5 GiB in several parts."
        ));
    }
    Ok(())
}
