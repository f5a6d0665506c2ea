//! CompleteMultipartUpload.

use hiercode_store::{Metadata, Object, Part};
use http::header::HOST;
use s3s::dto::{CompleteMultipartUploadInput, CompleteMultipartUploadOutput, CompletedPart};
use s3s::header::{X_AMZ_CHECKSUM_TYPE, X_AMZ_MP_OBJECT_SIZE};
use s3s::{S3Error, S3ErrorCode, S3Response, S3Result, s3_error};
use tokio::task::spawn_blocking;

use super::attributes::{ChecksumPlan, S3Attributes};
use super::fields::{self, ChecksumFields};
use super::uploads::{self, MAX_PARTS};
use super::{Api, Call, conditions};
use crate::checksum::{Algorithm, Checksum, hex};
use crate::errors::OrS3;
use crate::headers::Headers;
use crate::signing::canonical_path;

const MIN_PART_BYTES: u64 = 5 << 20;

/// A part as the client names it.
struct Named {
    number: u32,
    etag: String,
    checksums: Vec<Checksum>,
}

pub async fn upload(
    api: &Api,
    call: &Call,
    mut input: CompleteMultipartUploadInput,
) -> S3Result<S3Response<CompleteMultipartUploadOutput>> {
    let listed = input
        .multipart_upload
        .take()
        .and_then(|upload| upload.parts);
    let named = named_parts(listed.unwrap_or_default())?;
    let object = match assemble(api, call, &input, &named).await {
        Err(error) if *error.code() == S3ErrorCode::NoSuchUpload => {
            let object = completed_before(api, &input, &named).await?.ok_or(error)?;
            check_claims(
                call,
                object.size,
                object.metadata.attributes.checksum().as_ref(),
            )?;
            object
        }
        outcome => outcome?,
    };

    let checksum = object.metadata.attributes.checksum();
    let output = CompleteMultipartUploadOutput {
        location: Some(location(api, call)),
        bucket: Some(input.bucket),
        key: Some(input.key),
        e_tag: fields::etag(object.metadata.etag),
        checksum_type: checksum
            .as_ref()
            .and_then(|checksum| fields::text(checksum.kind())),
        ..Default::default()
    };
    Ok(S3Response::new(output.with_checksum(checksum)))
}

/// The object's URL, as the client reached it.
fn location(api: &Api, call: &Call) -> String {
    let forwarded = call.headers.text("x-forwarded-proto");
    let scheme = forwarded.filter(|scheme| matches!(*scheme, "http" | "https"));
    let address = api.address.to_string();
    format!(
        "{}://{}{}",
        scheme.unwrap_or(api.scheme),
        call.headers.text(HOST).unwrap_or(&address),
        canonical_path(call.sent_uri.path())
    )
}

fn named_parts(listed: Vec<CompletedPart>) -> S3Result<Vec<Named>> {
    let name = |mut part: CompletedPart| {
        Some(Named {
            checksums: part.take_checksums(),
            number: part.part_number?.try_into().ok()?,
            etag: part.e_tag?.value().trim().trim_matches('"').to_owned(),
        })
    };
    let named: Option<Vec<Named>> = listed.into_iter().map(name).collect();
    let Some(named) = named.filter(|named| (1..=MAX_PARTS).contains(&named.len())) else {
        return Err(s3_error!(
            MalformedXML,
            "List 1 to {MAX_PARTS} parts, each with its PartNumber and ETag."
        ));
    };
    if !named.is_sorted_by(|first, second| first.number < second.number) {
        return Err(s3_error!(
            InvalidPartOrder,
            "List the parts in rising order, each once."
        ));
    }
    Ok(named)
}

async fn assemble(
    api: &Api,
    call: &Call,
    input: &CompleteMultipartUploadInput,
    named: &[Named],
) -> S3Result<Object> {
    let (bucket, key, id) = (&input.bucket, &input.key, &input.upload_id);
    let condition = conditions::for_write(&call.headers)?;
    let mut attributes = uploads::find(api, call, bucket, key, id).await?.attributes;
    let uploaded = api
        .store
        .list_parts(bucket, key, id, 0, MAX_PARTS)
        .await
        .or_s3()?;
    let parts = choose(&uploaded, named)?;
    check_sizes(&parts)?;
    let size = parts.iter().map(|part| part.size).sum();

    // Joining thousands of CRCs takes too long for the threads that serve requests.
    let plan = attributes.checksum_plan();
    let joining = spawn_blocking(move || (joined_checksum(plan, &parts), parts));
    let (checksum, parts) = joining.await.map_err(S3Error::internal_error)?;
    check_claims(call, size, checksum.as_ref())?;

    attributes.complete_upload(id);
    if let Some(checksum) = &checksum {
        attributes.set_checksum(checksum);
    }
    let etag = joined_etag(named).ok_or_else(|| s3_error!(InvalidPart))?;
    let metadata = Metadata { etag, attributes };
    api.store
        .complete_upload(bucket, key, id, parts, metadata, condition)
        .await
        .or_s3()
}

/// The object that this very request made earlier, if its answer was lost and it is sent again.
async fn completed_before(
    api: &Api,
    input: &CompleteMultipartUploadInput,
    named: &[Named],
) -> S3Result<Option<Object>> {
    let object = match api
        .store
        .open_object(&input.bucket, &input.key)
        .await
        .or_s3()
    {
        Ok(reader) => reader.object().clone(),
        Err(error) if *error.code() == S3ErrorCode::NoSuchKey => return Ok(None),
        Err(error) => return Err(error),
    };
    let is_same = object.metadata.attributes.upload_id() == Some(&input.upload_id)
        && joined_etag(named).as_ref() == Some(&object.metadata.etag);
    Ok(is_same.then_some(object))
}

fn choose(uploaded: &[Part], named: &[Named]) -> S3Result<Vec<Part>> {
    let find = |named: &Named| {
        let index = uploaded.binary_search_by_key(&named.number, |part| part.number);
        let part = index.ok().map(|index| &uploaded[index]).filter(|part| {
            let checksum = part.metadata.attributes.checksum();
            part.metadata.etag.eq_ignore_ascii_case(&named.etag)
                && named
                    .checksums
                    .iter()
                    .all(|claimed| Some(claimed) == checksum.as_ref())
        });
        part.cloned().ok_or_else(|| {
            let number = named.number;
            s3_error!(
                InvalidPart,
                "No part {number} with that ETag and checksum was uploaded."
            )
        })
    };
    named.iter().map(find).collect()
}

fn check_sizes(parts: &[Part]) -> S3Result<()> {
    if let Some(small) = parts
        .iter()
        .rev()
        .skip(1)
        .find(|part| part.size < MIN_PART_BYTES)
    {
        let number = small.number;
        return Err(s3_error!(
            EntityTooSmall,
            "Part {number} is under 5 MiB and not the last."
        ));
    }
    Ok(())
}

fn check_claims(call: &Call, size: u64, actual: Option<&Checksum>) -> S3Result<()> {
    if call
        .headers
        .number(X_AMZ_MP_OBJECT_SIZE)?
        .is_some_and(|claimed| claimed != size)
    {
        return Err(s3_error!(
            InvalidRequest,
            "The parts have {size} bytes, not the size given."
        ));
    }
    let kind = call.headers.text(X_AMZ_CHECKSUM_TYPE);
    if kind.is_some() && kind != actual.map(Checksum::kind) {
        return Err(s3_error!(
            BadDigest,
            "The upload was started with another checksum type."
        ));
    }
    let Some(claimed) = Checksum::in_headers(&call.headers)? else {
        return Ok(());
    };
    // Clients give a composite checksum with or without its number of parts.
    let matches = actual.is_some_and(|actual| {
        let bare = actual.value.split('-').next();
        actual.algorithm == claimed.algorithm
            && (actual.value == claimed.value || bare == Some(&claimed.value))
    });
    if !matches {
        return Err(s3_error!(
            BadDigest,
            "The parts do not match {}.",
            claimed.algorithm.header()
        ));
    }
    Ok(())
}

/// The MD5 of the parts' MD5s, and their number.
fn joined_etag(named: &[Named]) -> Option<String> {
    let mut hasher = Algorithm::Md5.hasher();
    for part in named {
        hasher.update(&hex_simd::decode_to_vec(&part.etag).ok()?);
    }
    Some(format!("{}-{}", hex(&hasher.finish()), named.len()))
}

/// Without a plan, an object still gets a checksum if all its parts have the same kind of CRC.
fn joined_checksum(plan: Option<ChecksumPlan>, parts: &[Part]) -> Option<Checksum> {
    let algorithm = parts.first()?.metadata.attributes.checksum()?.algorithm;
    let digest = |part: &Part| {
        let checksum = part.metadata.attributes.checksum()?;
        algorithm
            .decode(&checksum.value)
            .filter(|_| checksum.algorithm == algorithm)
    };
    let digests: Vec<Vec<u8>> = parts.iter().map(digest).collect::<Option<_>>()?;

    if plan.is_some_and(|plan| plan.composite) {
        let mut checksum = Checksum::new(algorithm, &algorithm.digest(&digests.concat()));
        checksum.value += &format!("-{}", parts.len());
        return Some(checksum);
    }
    let crc = algorithm.crc()?;
    let number = |digest: &Vec<u8>| {
        digest
            .iter()
            .fold(0, |sum, &byte| sum << 8 | u64::from(byte))
    };
    let rest = digests.iter().zip(parts).skip(1);
    let whole = rest.fold(number(&digests[0]), |whole, (digest, part)| {
        crc_fast::checksum_combine(crc, whole, number(digest), part.size)
    });
    Some(Checksum::new(algorithm, &algorithm.crc_digest(whole)))
}
