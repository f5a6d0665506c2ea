//! Multipart uploads. Completing one moves no bytes: the object takes over the parts' bodies.

use std::collections::BTreeMap;

use hiercode_catalog::{
    Command, Condition, Destination, Metadata, Object, Part, Scope, Upload, UploadId, end_of,
};

use super::Store;
use crate::error::Result;
use crate::objects::Writer;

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
            id: self.mesh.attempts.new_id(),
            bucket: bucket.to_owned(),
            key: key.to_owned(),
            home: self.known_home(home)?,
            created_ms: self.mesh.config.now_ms(),
            attributes,
        };
        let command = Command::CreateUpload(upload.clone());
        self.objects.change(command).await.map(|()| upload)
    }

    /// An upload that is under way. `id` is its id as text.
    pub async fn upload(&self, bucket: &str, key: &str, id: &str) -> Result<Upload> {
        (self.registry.before_reading(Scope::Uploads(bucket, key))).await?;
        let (bucket, key, id) = (bucket.to_owned(), key.to_owned(), parse_id(id));
        let upload = self
            .registry
            .read(move |tables| tables.find_upload(&bucket, &key, id))
            .await?;
        // A home that has left the topology must not make the remaining parts fail.
        Ok(Upload {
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
        (self.registry.before_reading(Scope::Uploads(bucket, prefix))).await?;
        let bucket = self.bucket(bucket).await?.name;
        let after =
            after.map(|(key, id)| (key.to_owned(), UploadId(id.parse().unwrap_or(u64::MAX))));
        let (key, id) = after
            .unwrap_or_default()
            .max((prefix.to_owned(), UploadId(0)));
        let until = end_of(prefix);
        self.registry
            .read(move |tables| tables.uploads(&bucket, (&key, id), &until, limit))
            .await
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
        self.registry
            .read(move |tables| tables.parts(id, u64::from(after_number) + 1, limit))
            .await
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
        let (bucket, key, upload) = (bucket.to_owned(), key.to_owned(), parse_id(id));
        let object = Object {
            size: parts.iter().map(|part| part.size).sum(),
            modified_ms: self.mesh.config.now_ms(),
            metadata,
            parts,
        };
        let command = Command::CompleteUpload {
            bucket,
            key,
            upload,
            object: object.clone(),
            condition,
        };
        self.objects.change(command).await.map(|()| object)
    }

    /// Ends an upload and discards its parts.
    pub async fn abort_upload(&self, bucket: &str, key: &str, id: &str) -> Result<()> {
        let (bucket, key, upload) = (bucket.to_owned(), key.to_owned(), parse_id(id));
        self.objects
            .change(Command::AbortUpload {
                bucket,
                key,
                upload,
            })
            .await
    }
}
