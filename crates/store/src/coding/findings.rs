use std::sync::Arc;

use futures::future::join_all;
use hiercode_catalog::{Chunk, Stripe};
use hiercode_drive::{Address, Blocks};

use super::{Coding, chunk_ref};
use crate::error::Result;
use crate::mesh::{Health, Mesh};
use crate::node::{Damage, Fault};

/// What one job has found out while it tried to read.
pub struct Findings {
    pub health: Arc<Health>,
    pub bad: Vec<(Address, Blocks)>,
}

impl Findings {
    pub fn new(mesh: &Mesh) -> Self {
        Self {
            health: mesh.health(),
            bad: Vec::new(),
        }
    }

    /// Takes in a fault, or gives it back if going round it is no cure.
    pub fn learn(&mut self, fault: Fault, mesh: &Mesh) -> Result<()> {
        Arc::make_mut(&mut self.health).learn(&fault, mesh);
        match fault {
            Fault::Damage(damage) => {
                self.bad
                    .extend(damage.into_iter().filter_map(|damage| match damage {
                        Damage::Blocks(address, blocks) => Some((address, blocks)),
                        Damage::Offline(_) => None,
                    }))
            }
            Fault::Unreachable(_) | Fault::OtherCatalog(_) => {}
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

    /// Marks the bad blocks in `stripe`, and says whether any was news. A chunk that upkeep has
    /// freed meanwhile looks bad too, but is then no longer in the stripe.
    pub fn mark(bad: &[(Address, Blocks)], stripe: &mut Stripe) -> bool {
        let mut is_news = false;
        for &(address, blocks) in bad {
            for chunk in stripe
                .chunks
                .iter_mut()
                .filter(|chunk| chunk.address == Some(address))
            {
                is_news |= chunk.bad_blocks | blocks != chunk.bad_blocks;
                chunk.bad_blocks = chunk.bad_blocks | blocks;
            }
        }
        is_news
    }
}
