//! Places, writes, reads, recodes and repairs one stripe.

mod draft;
mod encode;
mod findings;
mod holders;
mod loads;
mod placement;
mod read;
mod recipe;
mod recode;
mod repair;
mod slice;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use hiercode_catalog::{Command, Damage, NewStripe, Stripe};
use hiercode_drive::{Address, Blocks, StripeId};

pub use draft::{Assignment, Draft, extents_in};
pub use findings::Findings;
pub use placement::{Homes, LEAD_CHUNKS, Spec};
pub use read::SegmentReader;
pub use recipe::{Recipe, homes_in, members};
pub use recode::is_sound_enough;
pub use repair::Move;
pub use slice::Slice;

use crate::budget::Budget;
use crate::coding::View;
use crate::error::Result;
use crate::mesh::Mesh;
use crate::registry::Registry;

/// Does to stripes whatever clients, the journal and upkeep need, within one budget of memory.
pub struct Stripes {
    mesh: Arc<Mesh>,
    registry: Arc<Registry>,
    pub loads: Arc<loads::Loads>,
    /// For shares, parity and the inputs of recoveries. These never wait for a client.
    pub memory: Budget,
    /// The space that this daemon's upkeep has taken for new chunks so far.
    pub stored_by_upkeep: AtomicU64,
}

impl Stripes {
    pub fn new(mesh: &Arc<Mesh>, registry: &Arc<Registry>) -> Arc<Self> {
        Arc::new(Self {
            mesh: mesh.clone(),
            registry: registry.clone(),
            loads: Arc::default(),
            memory: Budget::for_coding(),
            stored_by_upkeep: AtomicU64::new(0),
        })
    }

    /// Submits the command that saves some drafts.
    pub async fn save(
        &self,
        mut drafts: Vec<Draft>,
        command: impl FnOnce(Vec<NewStripe>) -> Command,
    ) -> Result<()> {
        let outcome = self
            .registry
            .submit(command(Draft::offer(&mut drafts)))
            .await;
        Draft::conclude(drafts, &outcome);
        outcome
    }

    /// Replaces stripes in one command, unless they have changed since they were read.
    pub async fn switch(&self, old: Vec<Stripe>, new: Vec<Draft>) -> Result<()> {
        let old = old
            .iter()
            .map(|stripe| (stripe.id, stripe.revision))
            .collect();
        self.save(new, |new| Command::SwitchStripes { old, new })
            .await
    }

    /// Bad blocks of a stripe, with the margin that they leave it.
    pub fn damage(&self, mut stripe: Stripe, bad: Vec<(Address, Blocks)>) -> Result<Damage> {
        stripe.mark_bad(&bad);
        let view = View {
            coding: &*self.mesh.layout().coding_of(&stripe)?,
            stripe: &stripe,
            health: &self.mesh.health(),
        };
        Ok(Damage {
            stripe: stripe.id,
            margin: view.margin(),
            bad,
        })
    }

    /// Marks bad blocks in a stripe and puts it into the repair queue. Gives how many of its chunks
    /// the findings concern; those that upkeep has freed meanwhile do not count.
    pub async fn queue_damage(&self, id: StripeId, bad: Vec<(Address, Blocks)>) -> Result<usize> {
        if bad.is_empty() {
            return Ok(0);
        }
        self.registry.catch_up().await?;
        let Some(mut stripe) = self.registry.read(move |tables| tables.stripe(id)).await? else {
            return Ok(0);
        };
        let concerned = stripe.addresses_among(&bad).count();
        if stripe.mark_bad(&bad) {
            let damage = vec![self.damage(stripe, bad)?];
            self.registry.submit(Command::MarkDamage(damage)).await?;
        }
        Ok(concerned)
    }
}
