//! Multipart uploads. Completing one moves no bytes: the object takes over the parts' bodies.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_catalog::{Change, Metadata, Object, Part, Tables, Transaction, Upload, UploadId};

use super::buckets::find_bucket;
use super::{Condition, end_of, replace_object};
use crate::error::{Cause, Result};
use crate::store::Store;
use crate::write::{Destination, Writer};

pub fn find_upload(tables: &Tables<'_>, bucket: &str, key: &str, id: UploadId) -> Result<Upload> {
    match tables.upload(id)? {
        Some(upload) if upload.bucket == bucket && upload.key == key => Ok(upload),
        _ => find_bucket(tables, bucket).and(Err(Cause::NoSuchUpload.into())),
    }
}

/// Ends an upload, and discards its parts but for those in `kept`.
pub fn discard_upload(txn: &mut Transaction<'_>, id: UploadId, kept: &[Part]) -> Result<()> {
    let kept: BTreeSet<_> = kept.iter().map(|part| part.body).collect();
    for part in txn
        .parts(id, 0, usize::MAX)?
        .into_iter()
        .filter(|part| !kept.contains(&part.body))
    {
        txn.apply(Change::DiscardBody(part.body))?;
    }
    Ok(txn.apply(Change::DeleteUpload(id))?)
}

/// No upload has the id 0, so text that is no id finds none.
fn parse_id(id: &str) -> UploadId {
    UploadId(id.parse().unwrap_or(0))
}

impl Store {
    /// Begins a multipart upload.
    pub async fn create_upload(
        &self,
        bucket: &str,
        key: &str,
        home: Option<&str>,
        attributes: BTreeMap<String, String>,
    ) -> Result<Upload> {
        let upload = Upload {
            id: self.core.mesh.attempts.new_id(),
            bucket: bucket.to_owned(),
            key: key.to_owned(),
            home: self.known_home(home)?,
            created_ms: self.core.now_ms(),
            attributes,
        };
        self.core
            .change(move |txn| {
                find_bucket(txn, &upload.bucket)?;
                txn.apply(Change::PutUpload(upload.clone()))?;
                Ok(upload)
            })
            .await
    }

    /// An upload that is under way. `id` is its id as text.
    pub async fn upload(&self, bucket: &str, key: &str, id: &str) -> Result<Upload> {
        let (bucket, key, id) = (bucket.to_owned(), key.to_owned(), parse_id(id));
        let found = self
            .core
            .catalog
            .read(move |tables| Ok(find_upload(&tables, &bucket, &key, id)))
            .await?;
        // A home that has left the topology must not make the remaining parts fail.
        found.map(|upload| Upload {
            home: self.known_home(upload.home.as_deref()).unwrap_or(None),
            ..upload
        })
    }

    /// A bucket's uploads by key and age, after a key and id. With an empty id, after all of that key's.
    pub async fn list_uploads(
        &self,
        bucket: &str,
        prefix: &str,
        after: Option<(&str, &str)>,
        limit: usize,
    ) -> Result<Vec<Upload>> {
        let bucket = self.bucket(bucket).await?.name;
        let after =
            after.map(|(key, id)| (key.to_owned(), UploadId(id.parse().unwrap_or(u64::MAX))));
        let (key, id) = after
            .unwrap_or_default()
            .max((prefix.to_owned(), UploadId(0)));
        let until = end_of(prefix);
        Ok(self
            .core
            .catalog
            .read(move |tables| tables.uploads(&bucket, (&key, id), &until, limit))
            .await?)
    }

    /// Makes a body a part of an upload, in place of any with the same number.
    pub async fn put_part(
        &self,
        writer: Writer,
        id: &str,
        number: u32,
        metadata: Metadata,
    ) -> Result<Part> {
        let part = writer.as_part(number, metadata);
        writer
            .finish(Destination::Part(parse_id(id), part.clone()))
            .await
            .map(|()| part)
    }

    /// An upload's parts after a number.
    pub async fn list_parts(
        &self,
        bucket: &str,
        key: &str,
        id: &str,
        after_number: u32,
        limit: usize,
    ) -> Result<Vec<Part>> {
        let id = self.upload(bucket, key, id).await?.id;
        Ok(self
            .core
            .catalog
            .read(move |tables| tables.parts(id, u64::from(after_number) + 1, limit))
            .await?)
    }

    /// Makes `parts`, as listed and in ascending order, the object of the upload's key.
    pub async fn complete_upload(
        &self,
        bucket: &str,
        key: &str,
        id: &str,
        parts: Vec<Part>,
        metadata: Metadata,
        condition: Condition,
    ) -> Result<Object> {
        let (bucket, key, id) = (bucket.to_owned(), key.to_owned(), parse_id(id));
        let object = Object {
            size: parts.iter().map(|part| part.size).sum(),
            modified_ms: self.core.now_ms(),
            metadata,
            parts,
        };
        self.core
            .change(move |txn| {
                find_upload(txn, &bucket, &key, id)?;
                let mut stored = txn.parts(id, 0, usize::MAX)?.into_iter();
                if let Some(part) = object
                    .parts
                    .iter()
                    .find(|&part| !stored.any(|stored| stored == *part))
                {
                    return Err(Cause::InvalidPart(part.number).into());
                }
                replace_object(txn, &bucket, &key, Some(object.clone()), &condition)?;
                discard_upload(txn, id, &object.parts).map(|()| object)
            })
            .await
    }

    /// Ends an upload and discards its parts.
    pub async fn abort_upload(&self, bucket: &str, key: &str, id: &str) -> Result<()> {
        let (bucket, key, id) = (bucket.to_owned(), key.to_owned(), parse_id(id));
        self.core
            .change(move |txn| {
                find_upload(txn, &bucket, &key, id).and_then(|_| discard_upload(txn, id, &[]))
            })
            .await
    }
}
