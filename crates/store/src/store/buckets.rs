use hiercode_catalog::{Bucket, Command, Error as CatalogError, Refusal, Scope};

use super::Store;
use crate::error::{Error, Result};

impl Store {
    /// Creates a bucket. With a `home`, its objects are kept at that node.
    pub async fn create_bucket(&self, name: &str, home: Option<&str>) -> Result<()> {
        let bucket = Bucket {
            name: name.to_owned(),
            home: self.known_home(home)?,
            created_ms: self.mesh.config.now_ms(),
        };
        self.objects.change(Command::CreateBucket(bucket)).await
    }

    /// A bucket.
    pub async fn bucket(&self, name: &str) -> Result<Bucket> {
        self.registry.before_reading(Scope::Bucket(name)).await?;
        let wanted = name.to_owned();
        let found = self
            .registry
            .catalog
            .look_up(move |tables| tables.bucket(&wanted))
            .await?;
        Ok(found.ok_or_else(|| CatalogError::from(Refusal::NoSuchBucket(name.to_owned())))?)
    }

    /// All buckets, by name.
    pub async fn buckets(&self) -> Result<Vec<Bucket>> {
        self.registry.before_reading(Scope::Buckets).await?;
        self.registry.read(|tables| tables.buckets()).await
    }

    /// Deletes a bucket that has no objects, and aborts its uploads.
    pub async fn delete_bucket(&self, name: &str) -> Result<()> {
        self.objects
            .change(Command::DeleteBucket(name.to_owned()))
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
