use std::sync::Arc;

use futures::future::join_all;
use hiercode_catalog::{Chunk, Stripe};
use hiercode_drive::{Address, Blocks};

use crate::coding::{Coding, chunk_ref};
use crate::error::Result;
use crate::fault::{Damage, Fault};
use crate::health::Health;
use crate::mesh::Mesh;

/// What one job has found out while it tried to read.
pub struct Findings {
    pub health: Arc<Health>,
    pub bad: Vec<(Address, Blocks)>,
    /// A limit of some process that it has run into.
    pub limit: Option<Fault>,
}

impl Findings {
    pub fn new(mesh: &Mesh) -> Self {
        Self {
            health: mesh.health(),
            bad: Vec::new(),
            limit: None,
        }
    }

    /// Takes in a fault, or gives it back if going round it is no cure.
    pub fn learn(&mut self, fault: Fault, mesh: &Mesh) -> Result<()> {
        Arc::make_mut(&mut self.health).learn(&fault, &mesh.layout().drives);
        match fault {
            Fault::Damage(damage) => {
                self.bad
                    .extend(damage.into_iter().filter_map(|damage| match damage {
                        Damage::Blocks(address, blocks) => Some((address, blocks)),
                        Damage::Offline(_) => None,
                    }))
            }
            Fault::Unreachable(_) | Fault::OtherCatalog(_) => {}
            Fault::AtLimit(..) => self.limit = Some(fault),
            other => return Err(other.into()),
        }
        Ok(())
    }

    /// Has each node check its `selected` chunks that are on drives that are up.
    pub async fn verify(
        &mut self,
        mesh: &Mesh,
        coding: &Coding,
        stripe: &Stripe,
        selected: impl Fn(&Chunk) -> bool,
    ) -> Result<()> {
        let checks = stripe.chunks_by_node().filter_map(|(node, chunks)| {
            let stored = chunks
                .iter()
                .filter(|chunk| selected(chunk))
                .filter_map(|chunk| chunk_ref(coding, stripe, chunk));
            let chunks: Vec<_> = stored
                .filter(|chunk| self.health.is_online(chunk.address.drive))
                .collect();
            (!chunks.is_empty()).then(|| mesh.control(coding.name(node)).verify(chunks))
        });
        for checked in join_all(checks.collect::<Vec<_>>()).await {
            self.learn(checked.map_or_else(|fault| fault, Fault::Damage), mesh)?;
        }
        Ok(())
    }
}
