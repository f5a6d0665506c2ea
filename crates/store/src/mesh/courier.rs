//! Carries the messages of the catalog's replicas over the mesh.

use std::sync::{Arc, Weak};

use bytes::Bytes;
use hiercode_replica::{Lane, Setup, Site};
use hiercode_topology::Topology;
use parking_lot::Mutex;

use super::Mesh;
use crate::layout::Layout;
use crate::node::Reply;

/// A replica runs before its store is open. Until then it goes by the topology file.
pub struct Courier {
    of_file: Arc<Mesh>,
    of_store: Mutex<Weak<Mesh>>,
    /// For the latest layout.
    sites: Mutex<Option<(Arc<Layout>, Vec<Site>)>>,
}

impl Courier {
    pub fn new(of_file: &Arc<Mesh>) -> Arc<Self> {
        Arc::new(Self {
            of_file: of_file.clone(),
            of_store: Mutex::default(),
            sites: Mutex::default(),
        })
    }

    pub fn switch_to(&self, of_store: &Arc<Mesh>) {
        *self.of_store.lock() = Arc::downgrade(of_store);
    }

    pub fn mesh(&self) -> Arc<Mesh> {
        let of_store = self.of_store.lock().upgrade();
        of_store.unwrap_or_else(|| self.of_file.clone())
    }

    /// For a replica that uses this courier.
    pub fn setup(self: &Arc<Self>) -> Setup {
        let config = &self.of_file.config;
        Setup {
            node: config.own_node().unwrap_or_default().to_owned(),
            folder: config.replica_folder(),
            kept_entries: config.kept_log_entries,
            courier: self.clone(),
            open_database: config.seams.open_database.clone(),
            executor: config.seams.executor.clone(),
            uptime: config.seams.uptime.clone(),
            random: config.seams.random.clone(),
        }
    }
}

#[async_trait::async_trait]
impl hiercode_replica::Courier for Courier {
    async fn send(&self, node: &str, message: Bytes, lane: Lane) -> Result<Bytes, String> {
        match self.mesh().call_replica(node, &message, lane).await {
            Ok(Reply::Replica(answer)) => Ok(answer),
            Ok(_) => Err(format!("node {node} gave an answer that does not fit")),
            Err(fault) => Err(fault.to_string()),
        }
    }

    fn sites(&self) -> Vec<Site> {
        let (layout, mut known) = (self.mesh().layout(), self.sites.lock());
        known.take_if(|(of, _)| !Arc::ptr_eq(of, &layout));
        let (_, sites) = known.get_or_insert_with(|| (layout.clone(), sites_of(&layout)));
        sites.clone()
    }

    fn has_catalog_sites(&self) -> bool {
        self.of_store.lock().strong_count() > 0
    }
}

/// The costs are the stored ones. If each daemon went by its own file, they could pass the lead round.
fn sites_of(layout: &Layout) -> Vec<Site> {
    let stored = Topology::parse("the stored topology", layout.current.text.as_bytes()).ok();
    let network = stored
        .as_ref()
        .unwrap_or(layout.current.topology())
        .network();
    let staying = network
        .by_centrality()
        .into_iter()
        .map(|(id, distance)| Site {
            node: network.name(id).to_owned(),
            distance: Some(distance),
        });
    let leaving = layout
        .sites
        .iter()
        .filter(|site| network.find(&site.name).is_err());
    let leaving = leaving.map(|site| Site {
        node: site.name.clone(),
        distance: None,
    });
    staying.chain(leaving).collect()
}
