use hiercode_catalog::{Command, Condition, Destination, Metadata, Object};

use super::Store;
use crate::error::{Error, Result};
use crate::objects::{Listing, Page, Reader, Writer};
use crate::stripes::Homes;

impl Store {
    /// Opens an object for reading.
    pub async fn open_object(&self, bucket: &str, key: &str) -> Result<Reader> {
        self.objects.open(bucket, key).await
    }

    /// Lists a bucket.
    pub async fn list_objects(&self, bucket: &str, listing: Listing) -> Result<Page> {
        self.objects.list(bucket, listing).await
    }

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
            &self.mesh.layout().current,
        );
        Ok(Writer::new(
            self.objects.clone(),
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
            self.mesh.config.now_ms()
        } else {
            as_read.modified_ms
        };
        let object = Object {
            modified_ms,
            metadata,
            ..as_read.clone()
        };
        let command = Command::UpdateObject {
            bucket,
            key,
            as_read,
            new: object.clone(),
        };
        self.objects.change(command).await.map(|()| object)
    }

    /// Deletes objects, and says how each went. Deleting a missing key succeeds.
    pub async fn delete_objects(
        &self,
        bucket: &str,
        keys: Vec<(String, Condition)>,
    ) -> Result<Vec<Result<()>>> {
        let bucket = bucket.to_owned();
        let each: Vec<Result<(), _>> = self
            .objects
            .change(Command::DeleteObjects { bucket, keys })
            .await?;
        Ok((each.into_iter())
            .map(|outcome| outcome.map_err(Error::from))
            .collect())
    }
}
