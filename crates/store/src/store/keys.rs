use hiercode_catalog::{AccessKey, Command, Scope};

use super::Store;
use crate::error::Result;

impl Store {
    /// Saves an access key.
    pub async fn put_access_key(&self, key: AccessKey) -> Result<()> {
        self.objects.change(Command::PutAccessKey(key)).await
    }

    /// An access key.
    pub async fn access_key(&self, id: &str) -> Result<Option<AccessKey>> {
        self.registry.before_reading(Scope::AccessKey(id)).await?;
        let id = id.to_owned();
        Ok(self
            .registry
            .catalog
            .look_up(move |tables| tables.access_key(&id))
            .await?)
    }

    /// All access keys, by id.
    pub async fn access_keys(&self) -> Result<Vec<AccessKey>> {
        self.registry.before_reading(Scope::Everything).await?;
        self.registry.read(|tables| tables.access_keys()).await
    }

    /// Deletes an access key, and says whether there was one.
    pub async fn delete_access_key(&self, id: &str) -> Result<bool> {
        self.objects
            .change(Command::DeleteAccessKey(id.to_owned()))
            .await
    }
}
