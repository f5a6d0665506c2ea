//! Chooses the homes of new segments, and cuts bytes to fit them.

use std::borrow::Cow;
use std::sync::Arc;

use hiercode_catalog::Segment;
use hiercode_drive::{Room, Tick};
use hiercode_topology::{NodeId, Shape};

use super::{Assignment, Draft, Stripes};
use crate::coding::{Coding, View};
use crate::config::tiny_below;
use crate::counters::Purpose;
use crate::error::{Cause, Result};
use crate::health::Health;

/// In a large topology a new stripe takes fewer homes than there are, and folding does the rest.
const MAX_DATA_CHUNKS_PER_WRITE: usize = 72;
/// A frame must fit in any stripe of the journal, however short tests make other chunks.
const MIN_JOURNAL_CHUNK_BYTES: u32 = 64 << 10;
/// A node this many full chunks ahead of the emptiest gets no data without a home.
pub const LEAD_CHUNKS: u64 = 2;

/// What is being written, and how.
#[derive(Clone, Debug)]
pub struct Spec {
    pub homes: Homes,
    pub purpose: Purpose,
    pub room: Room,
    /// Whether less than a full stripe is cut evenly over the homes, rather than into full segments.
    pub spreads: bool,
}

/// Where segments should go.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Homes {
    /// To this node, or to the nearest while it is down.
    At(String),
    /// Wherever they fill stripes.
    Anywhere,
    /// They hold the journal.
    Journal {
        last_frame: Tick,
        /// The home of the first copy, if this is a second.
        away_from: Option<NodeId>,
    },
}

impl Homes {
    /// For asking where the journal would go.
    const JOURNAL: Self = Self::Journal {
        last_frame: Tick(0),
        away_from: None,
    };

    /// A wish for a node that has since left the topology is no wish.
    pub fn wanted(name: Option<String>, coding: &Coding) -> Self {
        name.filter(|name| coding.topology().find(name).is_ok())
            .map_or(Self::Anywhere, Self::At)
    }
}

impl Stripes {
    /// The most bytes that one stripe takes now.
    pub fn stripe_capacity(&self, homes: &Homes) -> usize {
        let coding = self.mesh.layout().current.clone();
        let first_choice = self
            .choices(&coding, homes, &self.health_for(Room::Ordinary))
            .into_iter()
            .next()
            .unwrap_or_default();
        coding.data_chunks_of(&first_choice).max(1) * self.full_chunk_bytes(homes) as usize
    }

    /// The drives that are up, as a write of full chunks finds them.
    pub fn health_for(&self, room: Room) -> Arc<Health> {
        let health = self.mesh.health();
        match health.with_room(room, self.mesh.config.chunk_bytes) {
            Cow::Owned(roomy) => roomy.into(),
            Cow::Borrowed(_) => health,
        }
    }

    pub(super) fn longest_chunk_bytes(&self, bytes: usize, homes: &Homes) -> u32 {
        bytes.min(self.full_chunk_bytes(homes) as usize) as u32
    }

    /// What a merged stripe of the journal takes. During an outage it has one home, so that
    /// another can take a copy.
    pub fn merged_journal_stripe_bytes(&self) -> usize {
        if self.mesh.layout().is_calm(&self.mesh.health()) {
            self.stripe_capacity(&Homes::JOURNAL)
        } else {
            self.least_journal_stripe_bytes()
        }
    }

    /// What a stripe of the journal takes, wherever it has to go.
    pub fn least_journal_stripe_bytes(&self) -> usize {
        let least_data = self
            .mesh
            .layout()
            .current
            .topology()
            .nodes()
            .iter()
            .map(|node| node.data())
            .min();
        least_data.unwrap_or(1) * self.full_chunk_bytes(&Homes::JOURNAL) as usize
    }

    fn full_chunk_bytes(&self, homes: &Homes) -> u32 {
        match homes {
            Homes::Journal { .. } => self.mesh.config.chunk_bytes.max(MIN_JOURNAL_CHUNK_BYTES),
            _ => self.mesh.config.chunk_bytes,
        }
    }

    /// Refuses a change before it is made if its record could not be stored safely.
    pub async fn check_journal_can_be_written(&self) -> Result<()> {
        let can_be_placed = || self.has_place_for(&Homes::JOURNAL);
        self.mesh.look_at_own_drives().await;
        if !can_be_placed() {
            self.mesh.survey_patiently().await;
        }
        if can_be_placed() {
            Ok(())
        } else {
            Err(Cause::TooFewDrives.into())
        }
    }

    /// Whether the drives that are known to be up would take a short stripe, if they had room.
    pub fn has_place_for(&self, homes: &Homes) -> bool {
        let (layout, health) = (self.mesh.layout(), self.mesh.health());
        let health = health.at_last_resort();
        // Shapes need no trying, since the topology's own code serves where none does.
        let fits = |choice: &Vec<NodeId>| {
            let draft = self.draft(layout.current.clone(), &[(choice[0], 1 << 10)], homes);
            assign_safely(draft, &health).is_some()
        };
        self.choices(&layout.current, homes, &health)
            .iter()
            .any(fits)
    }

    /// The best place for up to `bytes` that would survive the loss of one more drive.
    pub(super) fn place(
        &self,
        bytes: usize,
        spec: &Spec,
        health: &Health,
    ) -> Option<(Draft, Vec<Assignment>)> {
        let layout = self.mesh.layout();
        let full = &layout.current;
        let place_at = |choice: Vec<NodeId>| {
            let lengths = self.cut(full, &choice, bytes, spec);
            let homes = Vec::from_iter(lengths.iter().map(|&(home, _)| home));
            let max_data = self.max_data(full, &lengths, spec);
            // A rebuild can tell what it may have missed only for the shapes of single homes.
            let may_have_shape = homes.len() == 1 || !matches!(spec.homes, Homes::Journal { .. });
            let shape =
                may_have_shape.then(|| self.choose_shape(&layout, health, (&homes, max_data), []));
            let shaped = shape.flatten().and_then(|shape| full.in_shape(&shape).ok());
            let mut codings = shaped.into_iter().chain([full.clone()]);
            codings
                .find_map(|coding| assign_safely(self.draft(coding, &lengths, &spec.homes), health))
        };
        (self.choices(full, &spec.homes, health).into_iter()).find_map(place_at)
    }

    /// As [`place`](Self::place), on failing drives too. What may use the reserve must be stored
    /// for space to come back, so it also does without the chunks of full drives.
    pub(super) fn place_at_last_resort(
        &self,
        bytes: usize,
        spec: &Spec,
        health: &Health,
    ) -> Option<(Draft, Vec<Assignment>)> {
        let health = health.at_last_resort();
        match spec.room {
            Room::Ordinary => self.place(bytes, spec, &health),
            _ => self.place(bytes, spec, &health.giving_up_full_drives()),
        }
    }

    /// A short write costs mostly syncs, so it gets few chunks. Each stays tiny, and compaction
    /// therefore takes it up.
    fn max_data(&self, coding: &Coding, lengths: &[(NodeId, u32)], spec: &Spec) -> u8 {
        let (&[(home, bytes)], Purpose::Write | Purpose::Journal) = (lengths, spec.purpose) else {
            return Shape::WIDE;
        };
        let longest_tiny = tiny_below(self.full_chunk_bytes(&spec.homes)).max(2) - 1;
        match bytes.div_ceil(longest_tiny) {
            chunks if (chunks as usize) < coding.node(home).data() => chunks as u8,
            _ => Shape::WIDE,
        }
    }

    /// Sets of homes, best first: perhaps several together, then each node alone.
    fn choices(&self, coding: &Coding, homes: &Homes, health: &Health) -> Vec<Vec<NodeId>> {
        let topology = coding.topology();
        let mut able: Vec<_> = topology
            .ids()
            .filter(|&node| coding.can_be_home(node, health))
            .collect();
        let nearest_first = |able: &mut [NodeId], name: &str| {
            if let Ok(origin) = topology.find(name) {
                let costs = topology.network().costs_from(origin);
                let cost = |node: &NodeId| costs[node.index()].unwrap_or(f64::INFINITY);
                able.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
            }
        };
        let together: Vec<_> = match homes {
            Homes::At(name) => {
                nearest_first(&mut able, name);
                Vec::new()
            }
            Homes::Anywhere => {
                let mut depths: Vec<_> = able
                    .iter()
                    .map(|&node| (self.loads.depth(topology.node(node)), node))
                    .collect();
                depths.sort_unstable();
                able = depths.iter().map(|&(_, node)| node).collect();
                let limit = depths.first().map_or(0, |&(least, _)| {
                    least + LEAD_CHUNKS * u64::from(self.mesh.config.chunk_bytes)
                });
                depths
                    .iter()
                    .take_while(|&&(depth, _)| depth <= limit)
                    .map(|&(_, node)| node)
                    .collect()
            }
            Homes::Journal { away_from, .. } => {
                able.retain(|&node| Some(node) != *away_from);
                nearest_first(&mut able, self.mesh.config.own_node().unwrap_or_default());
                able.sort_by_key(|node| !coding.journal_homes.contains(node));
                able.iter()
                    .copied()
                    .filter(|node| coding.journal_homes.contains(node))
                    .collect()
            }
        };
        let fitting = (1..=together.len())
            .rev()
            .find(|&count| coding.data_chunks_of(&together[..count]) <= MAX_DATA_CHUNKS_PER_WRITE);
        let together = fitting.map(|count| together[..count].to_vec());
        together
            .into_iter()
            .chain(able.into_iter().map(|node| vec![node]))
            .collect()
    }

    /// The homes that get some of `bytes`, in node order, and how many each gets.
    fn cut(
        &self,
        coding: &Coding,
        choice: &[NodeId],
        mut bytes: usize,
        spec: &Spec,
    ) -> Vec<(NodeId, u32)> {
        let full = self.full_chunk_bytes(&spec.homes) as usize;
        let even = bytes.div_ceil(coding.data_chunks_of(choice));
        let chunk_bytes = if spec.spreads && even >= self.mesh.config.tiny_chunk_bytes() as usize {
            even.min(full)
        } else {
            full
        };
        let take = |&home: &NodeId| {
            let length = bytes.min(coding.node(home).data() * chunk_bytes);
            bytes -= length;
            (length > 0).then_some((home, length as u32))
        };
        let mut lengths = Vec::from_iter(choice.iter().filter_map(take));
        lengths.sort_unstable();
        lengths
    }

    fn draft(&self, coding: Arc<Coding>, lengths: &[(NodeId, u32)], homes: &Homes) -> Draft {
        let attempts = &self.mesh.attempts;
        let segment = |&(home, bytes): &(NodeId, u32)| Segment {
            wanted_home: match homes {
                Homes::At(name) => Some(name.clone()),
                _ => None,
            },
            ..coding.segment(attempts.new_id(), home, bytes)
        };
        let segments = lengths.iter().map(segment).collect();
        let mut draft = Draft::new(&self.mesh, coding, attempts.new_id(), segments);
        if let Homes::Journal { last_frame, .. } = homes {
            draft.stripe.last_frame = Some(*last_frame);
        }
        draft
    }
}

/// Gives its chunks drives, unless those would not survive the loss of one more or lack room.
fn assign_safely(draft: Draft, health: &Health) -> Option<(Draft, Vec<Assignment>)> {
    let assignments = draft.assign(health, |_| true);
    let forecast = View {
        coding: &draft.coding,
        stripe: &draft.forecast(&assignments),
        health,
    };
    let is_safe =
        forecast.is_whole() || (!draft.lacks_room(&assignments, health) && forecast.margin() >= 1);
    is_safe.then_some((draft, assignments))
}
