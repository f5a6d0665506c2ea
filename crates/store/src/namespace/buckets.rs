use hiercode_catalog::{Bucket, Change, Tables, UploadId};

use super::{discard_upload, end_of};
use crate::error::{Cause, Error, Result};
use crate::store::Store;

pub(super) fn find_bucket(tables: &Tables<'_>, name: &str) -> Result<Bucket> {
    Ok(tables
        .bucket(name)?
        .ok_or_else(|| Cause::NoSuchBucket(name.to_owned()))?)
}

impl Store {
    /// Creates a bucket. With a `home`, its objects are kept at that node.
    pub async fn create_bucket(&self, name: &str, home: Option<&str>) -> Result<()> {
        let bucket = Bucket {
            name: name.to_owned(),
            home: self.known_home(home)?,
            created_ms: self.core.now_ms(),
        };
        self.core
            .change(move |txn| match txn.bucket(&bucket.name)? {
                Some(_) => Err(Cause::BucketExists(bucket.name).into()),
                None => Ok(txn.apply(Change::PutBucket(bucket))?),
            })
            .await
    }

    /// A bucket.
    pub async fn bucket(&self, name: &str) -> Result<Bucket> {
        let wanted = name.to_owned();
        let found = self
            .core
            .catalog
            .look_up(move |tables| tables.bucket(&wanted))
            .await?;
        Ok(found.ok_or_else(|| Cause::NoSuchBucket(name.to_owned()))?)
    }

    /// All buckets, by name.
    pub async fn buckets(&self) -> Result<Vec<Bucket>> {
        Ok(self.core.catalog.read(|tables| tables.buckets()).await?)
    }

    /// Deletes a bucket that has no objects, and aborts its uploads.
    pub async fn delete_bucket(&self, name: &str) -> Result<()> {
        let name = name.to_owned();
        self.core
            .change(move |txn| {
                find_bucket(txn, &name)?;
                if !txn.entries(&name, &[], &end_of(""), 1)?.is_empty() {
                    return Err(Cause::BucketNotEmpty(name).into());
                }
                for upload in txn.uploads(&name, ("", UploadId(0)), &end_of(""), usize::MAX)? {
                    discard_upload(txn, upload.id, &[])?;
                }
                Ok(txn.apply(Change::DeleteBucket(name))?)
            })
            .await
    }

    pub(super) fn known_home(&self, name: Option<&str>) -> Result<Option<String>> {
        let topology = self.topology();
        let node = name
            .map(|name| topology.find(name))
            .transpose()
            .map_err(Error::bad_input)?;
        Ok(node.map(|node| topology.node(node).name().to_owned()))
    }
}
