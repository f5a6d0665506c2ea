//! The state of the catalog.

use hiercode_replica::MemberState;
use serde::{Deserialize, Serialize};

use crate::mesh::Mesh;

/// Where the catalog is kept, and how its replicas are.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CatalogStatus {
    /// How it is kept.
    pub kind: CatalogKind,
    /// The node that orders the changes of a replicated catalog, if this daemon hears from one.
    pub leader: Option<String>,
    /// The replicas, in the topology's order.
    pub members: Vec<MemberState>,
}

/// How a catalog is kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CatalogKind {
    /// In one SQLite file.
    #[default]
    Embedded,
    /// In a PostgreSQL database.
    Postgres,
    /// In a SQLite file at every node.
    Replicated,
}

impl CatalogStatus {
    /// Whether the daemon that was asked can serve. A replica needs a leader for that.
    pub fn is_available(&self) -> bool {
        self.kind != CatalogKind::Replicated || self.leader.is_some()
    }

    pub(super) async fn of(mesh: &Mesh) -> Self {
        let Some(replica) = mesh.replica() else {
            let kind = match mesh.config.catalog.is_in_process() {
                true => CatalogKind::Embedded,
                false => CatalogKind::Postgres,
            };
            return Self {
                kind,
                ..Self::default()
            };
        };
        let (mut roll, layout) = (replica.roll().await, mesh.layout());
        let place = |name: &str| layout.sites.iter().position(|site| site.name == name);
        roll.members.sort_by_key(|member| place(&member.name));
        Self {
            kind: CatalogKind::Replicated,
            leader: roll.leader,
            members: roll.members,
        }
    }
}
