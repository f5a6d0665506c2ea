//! Which daemons use the same catalog as this one. Only those may change its drives, and it
//! changes only theirs.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use hiercode_catalog::{Catalog, Error, Scope};
use hiercode_drive::{Owner, StoreId};
use parking_lot::Mutex;

use crate::fault::Fault;
use crate::node::Title;

/// A daemon's place in its store, by which it tells fellow daemons from strangers.
pub struct Membership {
    pub store: StoreId,
    pub title: Arc<Title>,
    pub(super) catalog: Catalog,
    /// Owners that the catalog has been seen to know.
    fellows: Mutex<BTreeSet<Owner>>,
    /// Owners that the log has named already.
    strangers: Mutex<BTreeSet<Owner>>,
    is_serving: AtomicBool,
}

impl Membership {
    pub fn new(store: StoreId, title: Title, catalog: Catalog) -> Self {
        Self {
            store,
            fellows: Mutex::new([title.claim.owner].into()),
            title: Arc::new(title),
            catalog,
            strangers: Mutex::default(),
            is_serving: AtomicBool::new(true),
        }
    }

    pub fn owner(&self) -> Owner {
        self.title.claim.owner
    }

    /// Whether the catalog worked for this daemon when it last looked.
    pub fn is_serving(&self) -> bool {
        self.is_serving.load(SeqCst)
    }

    pub fn set_serving(&self, is_serving: bool) {
        self.is_serving.store(is_serving, SeqCst);
    }

    /// Returns once this daemon's tables have every change that another could know of.
    pub async fn catch_up(&self) -> Result<(), Error> {
        self.catalog.catch_up(Scope::Everything).await
    }

    async fn has_owner(&self, owner: Owner) -> Result<bool, Error> {
        self.catch_up().await?;
        self.catalog
            .read(move |tables| tables.has_owner(owner))
            .await
    }

    /// Succeeds if `owner` was started on this daemon's catalog. `node` is the one to name in a fault.
    pub async fn recognise(&self, owner: Owner, node: &str) -> Result<(), Fault> {
        if self.fellows.lock().contains(&owner) {
            return Ok(());
        }
        match self.has_owner(owner).await {
            Ok(true) => {
                self.fellows.lock().insert(owner);
                Ok(())
            }
            Ok(false) => {
                if self.strangers.lock().insert(owner) {
                    tracing::error!(
                        "a daemon of this store runs on another catalog, or has not been restarted \
                         since the catalog was rebuilt; it counts as down"
                    );
                }
                Err(Fault::OtherCatalog(node.to_owned()))
            }
            Err(_) => Err(Fault::Unreachable(node.to_owned())),
        }
    }
}
