//! Chooses the segments whose live bytes are worth writing anew.

use std::collections::BTreeMap;

use hiercode_catalog::{SegmentFilter, SegmentUse};
use hiercode_drive::SegmentId;

use super::grouping::is_alike;
use super::round::{Effort, Round};
use crate::counters::Purpose;
use crate::error::Result;
use crate::geometry;
use crate::stripes::{Homes, LEAD_CHUNKS};

const SEGMENTS_PER_PAGE: usize = 4096;

/// Segments that go to the same homes.
#[derive(Default)]
struct Batch {
    segments: Vec<SegmentId>,
    /// Whether one of them gains even if it is rewritten alone.
    has_urgent: bool,
    live_bytes: u64,
    longest_live_bytes: u64,
}

enum Reason {
    /// It is partly dead, or at the wrong node.
    Urgent,
    /// It is short, and would make a full segment with others.
    Short,
}

/// Decides about one segment after another.
struct Judge {
    effort: Effort,
    filter: SegmentFilter,
    full_chunk_bytes: u32,
    /// Whether new stripes would lack only what heals locally. If not, well protected data stays put.
    is_calm: bool,
    /// The bytes on each data chunk of the nodes that hold any, as they will be after the moves.
    depths: BTreeMap<String, u64>,
    /// How much more data each node has room for, after the moves.
    rooms: BTreeMap<String, u64>,
}

impl Round<'_> {
    pub async fn compact(&mut self) -> Result<()> {
        let mut judge = self.judge().await?;
        let own_node = self
            .upkeep
            .mesh
            .config
            .own_node()
            .filter(|_| !self.job.is_for_operator())
            .map(str::to_owned);
        let coding = self.upkeep.mesh.layout().current.clone();
        let mut batches: BTreeMap<Homes, Batch> = BTreeMap::new();
        let (mut after, filter) = (SegmentId(0), judge.filter);
        loop {
            let page = self
                .job
                .read(move |tables| tables.segments(filter, after, SEGMENTS_PER_PAGE))
                .await?;
            let is_last_page = page.len() < SEGMENTS_PER_PAGE;
            after = page.last().map_or(after, |last| last.id);
            // In a cluster each daemon compacts its own node's segments, which it reads locally.
            for segment in page
                .iter()
                .filter(|segment| own_node.as_ref().is_none_or(|own| *own == segment.home))
            {
                let homes = Homes::wanted(segment.wanted_home.clone(), &coding);
                if let Some(reason) = judge.reason(segment, &homes) {
                    batches.entry(homes).or_default().add(segment, &reason);
                }
            }
            for (homes, batch) in batches
                .extract_if(.., |_, batch| judge.is_worthwhile(batch))
                .collect::<Vec<_>>()
            {
                self.relocate(homes, batch.segments, Purpose::Compact)
                    .await?;
            }
            if is_last_page {
                return Ok(());
            }
        }
    }

    async fn judge(&self) -> Result<Judge> {
        let uses = self.upkeep.registry.head().await?.totals.homes;
        self.upkeep.stripes.loads.correct(&uses);
        let (layout, health) = (self.upkeep.mesh.layout(), self.upkeep.mesh.health());
        let (coding, config) = (&layout.current, &self.upkeep.mesh.config);
        let depths = coding.topology().nodes().iter().map(|node| {
            (
                node.name().to_owned(),
                self.upkeep.stripes.loads.depth(node),
            )
        });
        let room_at = |id| {
            let (node, rooms) = (coding.node(id), health.rooms(coding.name(id)));
            // The drives that are out would have been written round.
            let width = coding.lean_width(id).min(rooms.len());
            (
                node.name().to_owned(),
                geometry::depth(&rooms, width).saturating_mul(node.data() as u64),
            )
        };
        let (dead_one_in, ill_fitting_below_chunk_bytes) = match self.effort {
            Effort::Busy => (3, 0),
            Effort::Idle => (12, config.chunk_bytes),
            Effort::Settle => (32, config.chunk_bytes + 1),
        };
        Ok(Judge {
            effort: self.effort,
            filter: SegmentFilter {
                dead_one_in,
                below_chunk_bytes: config.tiny_chunk_bytes(),
                ill_fitting_below_chunk_bytes,
            },
            full_chunk_bytes: config.chunk_bytes,
            is_calm: layout.is_calm(&health),
            rooms: coding.topology().ids().map(room_at).collect(),
            depths: depths.filter(|&(_, depth)| depth > 0).collect(),
        })
    }
}

impl Batch {
    fn add(&mut self, segment: &SegmentUse, reason: &Reason) {
        self.segments.push(segment.id);
        self.has_urgent |= matches!(reason, Reason::Urgent);
        self.live_bytes += u64::from(segment.live_bytes);
        self.longest_live_bytes = self.longest_live_bytes.max(segment.live_bytes.into());
    }
}

impl Judge {
    fn reason(&mut self, segment: &SegmentUse, homes: &Homes) -> Option<Reason> {
        let is_tiny = segment.chunk_bytes < self.filter.below_chunk_bytes;
        if !self.is_calm {
            return is_tiny.then_some(Reason::Short);
        }
        let is_partly_dead = u64::from(segment.bytes.saturating_sub(segment.live_bytes))
            * u64::from(self.filter.dead_one_in)
            > segment.bytes.into();
        let is_away = matches!(homes, Homes::At(wanted) if *wanted != segment.home && self.takes_room(wanted, segment));
        // A gap counts only if some node has data to put into it.
        let has_gap = segment.stripe_segments < self.depths.len();
        if is_partly_dead
            || is_away
            || (has_gap && *homes == Homes::Anywhere && self.evens_out(segment))
        {
            return Some(Reason::Urgent);
        }
        let fits_ill = has_gap || !is_alike(segment.chunk_bytes, segment.stripe_chunk_bytes);
        let is_short = !is_alike(segment.chunk_bytes, self.full_chunk_bytes);
        (is_tiny || (self.effort > Effort::Busy && is_short && fits_ill)).then_some(Reason::Short)
    }

    /// Whether a node has room for a segment, which it then keeps for it.
    fn takes_room(&mut self, node: &str, segment: &SegmentUse) -> bool {
        // A write wants room for a full chunk on each drive.
        let spare_bytes = 2 * u64::from(segment.bytes.max(self.full_chunk_bytes));
        let room = self
            .rooms
            .get_mut(node)
            .filter(|room| **room >= spare_bytes);
        room.map(|room| *room -= u64::from(segment.bytes)).is_some()
    }

    /// Whether to move a segment without a home from a node that is ahead to the emptiest.
    fn evens_out(&mut self, segment: &SegmentUse) -> bool {
        let lead = LEAD_CHUNKS * u64::from(self.full_chunk_bytes);
        let here = self.depths.get(&segment.home).copied().unwrap_or(0);
        let emptiest = self.depths.iter().min_by_key(|&(_, depth)| depth);
        let Some((emptiest, least)) = emptiest.map(|(node, &depth)| (node.clone(), depth)) else {
            return false;
        };
        if self.effort != Effort::Settle
            || here <= least + lead
            || !self.takes_room(&emptiest, segment)
        {
            return false;
        }
        self.depths
            .insert(emptiest, least + u64::from(segment.chunk_bytes));
        self.depths
            .insert(segment.home.clone(), here - u64::from(segment.chunk_bytes));
        true
    }

    /// Short segments must add up, or a trickle of writes would rewrite the same bytes for ever.
    fn is_worthwhile(&self, batch: &Batch) -> bool {
        let (enough_segments, enough_chunks) = match self.effort {
            Effort::Busy => (64, 8),
            Effort::Idle => (16, 1),
            Effort::Settle => (2, 0),
        };
        let joining_bytes = batch.live_bytes - batch.longest_live_bytes;
        batch.has_urgent
            || batch.segments.len() >= enough_segments
            || joining_bytes > enough_chunks * u64::from(self.full_chunk_bytes)
    }
}
