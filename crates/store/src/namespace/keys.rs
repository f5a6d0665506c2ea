use hiercode_catalog::{AccessKey, Change};

use crate::error::Result;
use crate::store::Store;

impl Store {
    /// Saves an access key.
    pub async fn put_access_key(&self, key: AccessKey) -> Result<()> {
        self.core
            .change(move |txn| Ok(txn.apply(Change::PutAccessKey(key))?))
            .await
    }

    /// An access key.
    pub async fn access_key(&self, id: &str) -> Result<Option<AccessKey>> {
        let id = id.to_owned();
        Ok(self
            .core
            .catalog
            .look_up(move |tables| tables.access_key(&id))
            .await?)
    }

    /// All access keys, by id.
    pub async fn access_keys(&self) -> Result<Vec<AccessKey>> {
        Ok(self
            .core
            .catalog
            .read(|tables| tables.access_keys())
            .await?)
    }

    /// Deletes an access key, and says whether there was one.
    pub async fn delete_access_key(&self, id: &str) -> Result<bool> {
        let id = id.to_owned();
        self.core
            .change(move |txn| {
                let existed = txn.access_key(&id)?.is_some();
                txn.apply(Change::DeleteAccessKey(id))?;
                Ok(existed)
            })
            .await
    }
}
