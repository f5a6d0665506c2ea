//! Commands on buckets, objects, uploads and access keys.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Refusal;
use super::stripes::{Admission, Homes, NewStripe};
use crate::error::{Error, Result};
use crate::totals::adjust;
use crate::transaction::Transaction;
use crate::{Bucket, Change, Extent, Object, Part, Upload, UploadId, end_of};

/// What must be true of a key at the moment it is changed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Condition {
    /// Anything.
    #[default]
    Always,
    /// It has no object.
    Absent,
    /// It has an object.
    Present,
    /// It has an object with this tag.
    Etag(String),
}

/// A body whose bytes are on the drives.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct NewBody {
    /// The bucket that it is for.
    pub bucket: String,
    /// The key that it is for.
    pub key: String,
    /// The stripes that hold nothing but this body.
    pub stripes: Vec<NewStripe>,
    /// Where it lies, in those and in shared stripes.
    pub extents: Vec<Extent>,
    /// What it becomes.
    pub destination: Destination,
}

/// What a body becomes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Destination {
    /// The object of its key, if the condition holds.
    Object(Object, Condition),
    /// A part of an upload, in place of any with the same number.
    Part(UploadId, Part),
}

impl Condition {
    fn check(&self, key: &str, current: Option<&Object>) -> Result<(), Refusal> {
        match (self, current) {
            (Self::Present | Self::Etag(_), None) => Err(Refusal::NoSuchKey(key.to_owned())),
            (Self::Absent, Some(_)) => Err(Refusal::PreconditionFailed),
            (Self::Etag(etag), Some(object)) if *etag != object.metadata.etag => {
                Err(Refusal::PreconditionFailed)
            }
            _ => Ok(()),
        }
    }
}

/// The objects at some keys of a bucket, read in one go and then kept in step with the changes.
struct Keys {
    bucket: String,
    objects: BTreeMap<String, Result<Object>>,
}

impl Keys {
    fn read(txn: &Transaction<'_>, bucket: &str, keys: &[&str]) -> Result<Self> {
        txn.find_bucket(bucket)?;
        Ok(Self {
            bucket: bucket.to_owned(),
            objects: txn.objects_at(bucket, keys)?,
        })
    }

    /// Gives a key a new object, or none, and discards the old one. It refuses before any write.
    fn replace(
        &mut self,
        txn: &mut Transaction<'_>,
        key: &str,
        new: Option<Object>,
        condition: &Condition,
    ) -> Result<()> {
        let old = self.objects.get(key).map(Result::as_ref).transpose();
        let old = old.map_err(Error::clone)?;
        condition.check(key, old)?;
        for part in old.iter().flat_map(|old| &old.parts) {
            txn.discard(part.body)?;
        }
        let growth = i64::from(new.is_some()) - i64::from(old.is_some());
        adjust(&mut txn.head.totals.objects, growth);
        let (bucket, key) = (self.bucket.clone(), key.to_owned());
        match new {
            Some(new) => {
                self.objects.insert(key.clone(), Ok(new.clone()));
                txn.change(Change::PutObject(bucket, key, new))
            }
            None if self.objects.remove(&key).is_some() => {
                txn.change(Change::DeleteObject(bucket, key))
            }
            None => Ok(()),
        }
    }
}

/// Lets a command go on after one of its items was refused.
fn of_one_item<T>(outcome: Result<T>) -> Result<Result<T>> {
    match outcome {
        Err(error) if !error.has_changed_nothing() => Err(error),
        outcome => Ok(outcome),
    }
}

pub fn create_bucket(txn: &mut Transaction<'_>, bucket: Bucket) -> Result<()> {
    match txn.bucket(&bucket.name)? {
        Some(_) => Err(Refusal::BucketExists(bucket.name).into()),
        None => txn.change(Change::PutBucket(bucket)),
    }
}

pub fn delete_bucket(txn: &mut Transaction<'_>, name: String) -> Result<()> {
    txn.find_bucket(&name)?;
    if !txn.entries(&name, &[], &end_of(""), 1)?.is_empty() {
        return Err(Refusal::BucketNotEmpty(name).into());
    }
    let uploads = txn.uploads(&name, ("", UploadId(0)), &end_of(""), usize::MAX)?;
    let with_parts = |upload: &Upload| Ok((upload.id, txn.parts(upload.id, 0, usize::MAX)?));
    for (upload, parts) in uploads.iter().map(with_parts).collect::<Result<Vec<_>>>()? {
        end_upload(txn, upload, &parts)?;
    }
    txn.change(Change::DeleteBucket(name))
}

pub fn delete_access_key(txn: &mut Transaction<'_>, id: String) -> Result<bool> {
    let existed = txn.access_key(&id)?.is_some();
    txn.change(Change::DeleteAccessKey(id)).map(|()| existed)
}

pub fn put_bodies(
    txn: &mut Transaction<'_>,
    shared: Vec<NewStripe>,
    bodies: Vec<NewBody>,
) -> Result<Vec<Result<()>>> {
    let admission = Admission::read(txn)?;
    admission.check(&shared)?;
    let mut buckets = BTreeMap::new();
    for bucket in BTreeSet::from_iter(bodies.iter().map(|body| &body.bucket)) {
        let in_it = bodies.iter().filter(|body| body.bucket == *bucket);
        let keys = Vec::from_iter(in_it.map(|body| body.key.as_str()));
        buckets.insert(bucket.clone(), of_one_item(Keys::read(txn, bucket, &keys))?);
    }
    let mut homes = admission.save(txn, shared)?;
    let put = |body: NewBody| {
        let keys = buckets
            .get_mut(&body.bucket)
            .expect("every bucket was read");
        let keys = keys.as_mut().map_err(|error| error.clone());
        of_one_item(keys.and_then(|keys| put_body(txn, &admission, keys, &mut homes, body)))
    };
    bodies.into_iter().map(put).collect()
}

fn put_body(
    txn: &mut Transaction<'_>,
    admission: &Admission,
    keys: &mut Keys,
    homes: &mut Homes,
    body: NewBody,
) -> Result<()> {
    admission.check(&body.stripes)?;
    match body.destination {
        Destination::Object(object, condition) => {
            keys.replace(txn, &body.key, Some(object), &condition)?
        }
        Destination::Part(upload, part) => {
            txn.find_upload(&body.bucket, &body.key, upload)?;
            let next = txn.parts(upload, part.number.into(), 1)?;
            for old in next.iter().filter(|old| old.number == part.number) {
                txn.discard(old.body)?;
            }
            txn.change(Change::PutPart(upload, part))?;
        }
    }
    homes.extend(admission.save(txn, body.stripes)?);
    for extent in body.extents {
        if let Some(home) = homes.get(&extent.segment) {
            txn.head.totals.count_live_bytes(home, extent.bytes.into());
        }
        txn.change(Change::PutExtent(extent))?;
    }
    Ok(())
}

pub fn update_object(
    txn: &mut Transaction<'_>,
    bucket: String,
    key: String,
    as_read: &Object,
    new: Object,
) -> Result<()> {
    if txn.object(&bucket, &key)?.as_ref() != Some(as_read) {
        return Err(Refusal::PreconditionFailed.into());
    }
    txn.change(Change::PutObject(bucket, key, new))
}

pub fn delete_objects(
    txn: &mut Transaction<'_>,
    bucket: &str,
    doomed: Vec<(String, Condition)>,
) -> Result<Vec<Result<()>>> {
    let names = Vec::from_iter(doomed.iter().map(|(key, _)| key.as_str()));
    let mut keys = Keys::read(txn, bucket, &names)?;
    let delete =
        |(key, condition): &(String, _)| of_one_item(keys.replace(txn, key, None, condition));
    doomed.iter().map(delete).collect()
}

pub fn create_upload(txn: &mut Transaction<'_>, upload: Upload) -> Result<()> {
    txn.find_bucket(&upload.bucket)?;
    txn.change(Change::PutUpload(upload))
}

/// No bytes move: the object takes over the parts' bodies.
pub fn complete_upload(
    txn: &mut Transaction<'_>,
    (bucket, key): (&str, &str),
    upload: UploadId,
    object: Object,
    condition: &Condition,
) -> Result<()> {
    txn.find_upload(bucket, key, upload)?;
    let mut parts = txn.parts(upload, 0, usize::MAX)?;
    let mut stored = parts.iter();
    if let Some(part) = (object.parts.iter()).find(|&part| !stored.any(|stored| stored == part)) {
        return Err(Refusal::InvalidPart(part.number).into());
    }
    let kept = BTreeSet::from_iter(object.parts.iter().map(|part| part.body));
    parts.retain(|part| !kept.contains(&part.body));
    Keys::read(txn, bucket, &[key])?.replace(txn, key, Some(object), condition)?;
    end_upload(txn, upload, &parts)
}

pub fn abort_upload(
    txn: &mut Transaction<'_>,
    (bucket, key): (&str, &str),
    upload: UploadId,
) -> Result<()> {
    txn.find_upload(bucket, key, upload)?;
    let parts = txn.parts(upload, 0, usize::MAX)?;
    end_upload(txn, upload, &parts)
}

fn end_upload(txn: &mut Transaction<'_>, upload: UploadId, unused: &[Part]) -> Result<()> {
    unused.iter().try_for_each(|part| txn.discard(part.body))?;
    txn.change(Change::DeleteUpload(upload))
}
