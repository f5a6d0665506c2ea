use hiercode_catalog::{Change, Metadata, Object, Transaction};

use super::buckets::find_bucket;
use crate::error::{Cause, Result};
use crate::store::Store;
use crate::write::{Destination, Homes, Writer};

/// What must be true of a key at the moment it is changed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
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

impl Condition {
    fn check(&self, key: &str, current: Option<&Object>) -> Result<()> {
        match (self, current) {
            (Self::Present | Self::Etag(_), None) => Err(Cause::NoSuchKey(key.to_owned()).into()),
            (Self::Absent, Some(_)) => Err(Cause::PreconditionFailed.into()),
            (Self::Etag(etag), Some(object)) if *etag != object.metadata.etag => {
                Err(Cause::PreconditionFailed.into())
            }
            _ => Ok(()),
        }
    }
}

/// Gives a key a new object, or none, and discards the old one. A refusal comes before any write.
pub fn replace_object(
    txn: &mut Transaction<'_>,
    bucket: &str,
    key: &str,
    new: Option<Object>,
    condition: &Condition,
) -> Result<()> {
    find_bucket(txn, bucket)?;
    let old = txn.object(bucket, key)?;
    condition.check(key, old.as_ref())?;
    for part in old.iter().flat_map(|old| &old.parts) {
        txn.apply(Change::DiscardBody(part.body))?;
    }
    match (old, new) {
        (_, Some(new)) => txn.apply(Change::PutObject(bucket.to_owned(), key.to_owned(), new))?,
        (Some(_), None) => txn.apply(Change::DeleteObject(bucket.to_owned(), key.to_owned()))?,
        (None, None) => {}
    }
    Ok(())
}

impl Store {
    /// Begins the body of an object or a part. `home` overrides the bucket's; `expected_bytes`
    /// only helps to size buffers.
    pub async fn writer(
        &self,
        bucket: &str,
        key: &str,
        home: Option<&str>,
        expected_bytes: Option<u64>,
    ) -> Result<Writer> {
        let bucket_home = self.bucket(bucket).await?.home;
        let homes = Homes::wanted(
            self.known_home(home)?.or(bucket_home),
            &self.core.mesh.layout().current,
        );
        Ok(Writer::new(
            self.core.clone(),
            bucket,
            key,
            homes,
            expected_bytes,
        ))
    }

    /// Makes a body the object of its key. On success its chunks and its record are synced.
    pub async fn put_object(
        &self,
        writer: Writer,
        metadata: Metadata,
        condition: Condition,
    ) -> Result<Object> {
        let part = writer.as_part(0, Metadata::default());
        let object = Object {
            size: part.size,
            modified_ms: part.modified_ms,
            metadata,
            parts: vec![part],
        };
        writer
            .finish(Destination::Object(object.clone(), condition))
            .await
            .map(|()| object)
    }

    /// Changes the metadata of an object that is still `as_read`, and its time too if `touch`.
    pub async fn update_object(
        &self,
        bucket: &str,
        key: &str,
        as_read: &Object,
        metadata: Metadata,
        touch: bool,
    ) -> Result<Object> {
        let (bucket, key, as_read) = (bucket.to_owned(), key.to_owned(), as_read.clone());
        let modified_ms = if touch {
            self.core.now_ms()
        } else {
            as_read.modified_ms
        };
        self.core
            .change(move |txn| {
                if txn.object(&bucket, &key)?.as_ref() != Some(&as_read) {
                    return Err(Cause::PreconditionFailed.into());
                }
                let object = Object {
                    modified_ms,
                    metadata,
                    ..as_read
                };
                txn.apply(Change::PutObject(bucket, key, object.clone()))?;
                Ok(object)
            })
            .await
    }

    /// Deletes objects, and says how each went. Deleting a missing key succeeds.
    pub async fn delete_objects(
        &self,
        bucket: &str,
        keys: Vec<(String, Condition)>,
    ) -> Result<Vec<Result<()>>> {
        let bucket = bucket.to_owned();
        self.core
            .change(move |txn| {
                find_bucket(txn, &bucket)?;
                let delete = |(key, condition): &(String, _)| match replace_object(
                    txn, &bucket, key, None, condition,
                ) {
                    Err(error) if error.is_catalog() => Err(error),
                    outcome => Ok(outcome),
                };
                keys.iter().map(delete).collect()
            })
            .await
    }
}
