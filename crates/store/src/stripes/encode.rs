//! Writes new stripes through the code's structure: homes send shares, holders turn them into parity.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use hiercode_catalog::{Chunk, Stripe};
use hiercode_drive::Room;
use hiercode_gf::{Field, Gf8, Matrix};
use hiercode_topology::NodeId;

use super::{Assignment, Draft, Spec, Stripes};
use crate::coding::{Coding, data_chunk_bytes};
use crate::error::{Cause, Result};
use crate::fault::Fault;
use crate::health::Intake;
use crate::node::{Formula, Input, Term, multiply};

/// Each failed try teaches which drives or nodes to leave out of the next.
const MAX_TRIES: usize = 8;
const SMALL_BYTES: usize = 64 << 10;

impl Stripes {
    /// Stores `bytes`, in as few stripes as the homes allow.
    pub async fn write_run(&self, mut bytes: Bytes, spec: &Spec) -> Result<Vec<Draft>> {
        let mut drafts = Vec::new();
        while !bytes.is_empty() {
            let draft = self.write_stripe(&bytes, spec).await?;
            bytes = bytes.slice(draft.bytes()..);
            drafts.push(draft);
        }
        Ok(drafts)
    }

    /// Stores as many of `bytes` as one stripe takes, so that they survive one more lost drive.
    pub async fn write_stripe(&self, bytes: &Bytes, spec: &Spec) -> Result<Draft> {
        let chunk_bytes = self.longest_chunk_bytes(bytes.len(), &spec.homes);
        let mut health = self.mesh.health();
        let (mut has_surveyed, mut second_best, mut limit, mut is_full) =
            (false, None, None, false);
        for _ in 0..MAX_TRIES {
            let roomy = health.with_room(spec.room, chunk_bytes);
            let mut placed = self.place(bytes.len(), spec, &roomy);
            if placed.is_none() && has_surveyed {
                placed = self.place_at_last_resort(bytes.len(), spec, &roomy);
            }
            let Some((mut draft, assignments)) = placed else {
                if has_surveyed || second_best.is_some() {
                    // It lacks room if it would have a place, were no drive full.
                    is_full |= self.has_place_for(&spec.homes)
                        && roomy.drives().any(|drive| drive.intake == Intake::Full);
                    break;
                }
                self.mesh.survey_patiently().await;
                (health, has_surveyed) = (self.mesh.health(), true);
                continue;
            };
            draft.load = draft
                .stripe
                .last_frame
                .is_none()
                .then(|| self.loads.add(&draft.stripe.segments));
            let _memory = self.memory.take(self.footprint_bytes(&draft)).await;
            let work = self.encode(&draft, bytes, assignments).await;
            let failures = draft.store(self, spec.purpose, spec.room, work).await;
            is_full = !failures.full_drives.is_empty();
            draft.assess(&health);
            // A gap that a full drive has left might never be healed.
            let is_safe = draft.stripe.repair_margin.is_none_or(|margin| margin >= 1);
            if is_safe && !(is_full && spec.room == Room::Ordinary) {
                // A shape that has lost a holder on the way may have nothing away from its home.
                if draft.coding.shape.is_none() || draft.heals_locally() {
                    return Ok(draft);
                }
                second_best = Some(draft);
            }
            let mut wiser = health.with_full(&failures.full_drives).into_owned();
            (failures.drives.into_iter()).for_each(|drive| wiser.remove(drive));
            for fault in failures.faults {
                wiser.learn(&fault, &self.mesh.layout().drives);
                limit = matches!(fault, Fault::AtLimit(..))
                    .then_some(fault)
                    .or(limit);
            }
            health = wiser.into();
        }
        let cause = match limit {
            Some(limit) => limit.into(),
            None if is_full => Cause::Full,
            None => Cause::TooFewDrives,
        };
        Ok(second_best.ok_or(cause)?)
    }

    /// The memory that this process needs until a new stripe is stored.
    fn footprint_bytes(&self, Draft { stripe, coding, .. }: &Draft) -> usize {
        let row_bytes = stripe.chunk_bytes() as usize;
        let Some(own) = self.mesh.config.own_node() else {
            // The shares are about as long as the data, and the parity comes on top.
            return stripe.chunks.len() * row_bytes;
        };
        let mut shares = BTreeMap::new();
        for share in (stripe.segments.iter()).flat_map(|segment| coding.code.shares(segment.home)) {
            for &holder in share.holders() {
                let rows = shares.entry((holder, share.level())).or_insert(0);
                *rows = share.width().max(*rows);
            }
        }
        // It computes its own parity, and copies other nodes' data into messages.
        let is_held = |chunk: &&Chunk| {
            let is_parity = usize::from(chunk.index) >= coding.node(chunk.node).data();
            is_parity == (coding.name(chunk.node) == own)
        };
        (shares.values().sum::<usize>() + stripe.chunks.iter().filter(is_held).count()) * row_bytes
    }

    async fn encode(
        &self,
        draft: &Draft,
        bytes: &Bytes,
        assignments: Vec<Assignment>,
    ) -> Vec<(Assignment, Vec<Formula>)> {
        let encoder = Encoder::new(draft, bytes, self.mesh.config.own_node());
        let encode = move || {
            let shares = encoder.shares(&assignments);
            let with_formula = |assignment: Assignment| {
                let formula = encoder.formula(&assignment, &shares);
                (assignment, vec![formula])
            };
            assignments.into_iter().map(with_formula).collect()
        };
        if draft.bytes() < SMALL_BYTES {
            encode()
        } else {
            self.mesh.config.seams.executor.run(encode).await
        }
    }
}

struct Encoder {
    coding: Arc<Coding>,
    width: u32,
    sources: Vec<Source>,
}

/// The data chunks of one segment.
struct Source {
    home: NodeId,
    /// The node at which they are now.
    origin: String,
    rows: Vec<Bytes>,
}

/// What one node sends to a holder for one level.
struct Parcel<'a> {
    origin: &'a str,
    holder: NodeId,
    level: usize,
    rows: Vec<Bytes>,
}

impl Encoder {
    fn new(draft: &Draft, bytes: &Bytes, own_node: Option<&str>) -> Self {
        let (Stripe { segments, .. }, mut rest) = (&draft.stripe, bytes.clone());
        let sources = segments.iter().map(|segment| {
            let chunks = draft.coding.code.data_chunks(segment.home);
            let rows = chunks
                .map(|chunk| rest.split_to(data_chunk_bytes(segment, chunk.index) as usize))
                .collect();
            Source {
                home: segment.home,
                origin: own_node.unwrap_or(&segment.home_name).to_owned(),
                rows,
            }
        });
        Self {
            coding: draft.coding.clone(),
            width: draft.stripe.chunk_bytes(),
            sources: sources.collect(),
        }
    }

    /// How a node gets its assigned chunks from its own data and the shares sent to it.
    fn formula(&self, assignment: &Assignment, shares: &[Parcel<'_>]) -> Formula {
        let holder = assignment.node;
        let node = self.coding.node(holder);
        // Stacks what the rows add to the data chunks on what they add to the parity.
        let term = |origin: &str, rows: Vec<Bytes>, to_data: Matrix, to_parity: Matrix| {
            let row = |index: usize| {
                index
                    .checked_sub(node.data())
                    .map_or_else(|| to_data.row(index), |parity| to_parity.row(parity))
            };
            let matrix = Matrix::from_rows(
                rows.len(),
                assignment
                    .chunks
                    .iter()
                    .map(|(chunk, _)| row(chunk.index.into())),
            );
            Term {
                matrix,
                inputs: vec![Input::Sent(origin.to_owned(), rows)],
            }
        };
        let own = self
            .sources
            .iter()
            .filter(|source| source.home == holder)
            .map(|source| {
                term(
                    &source.origin,
                    source.rows.clone(),
                    Matrix::identity(node.data()),
                    self.coding.own_parity(holder),
                )
            });
        let held = shares
            .iter()
            .filter(|parcel| parcel.holder == holder)
            .map(|parcel| {
                let width = parcel.rows.len();
                term(
                    parcel.origin,
                    parcel.rows.clone(),
                    Matrix::zero(node.data(), width),
                    self.coding.code.absorb(holder, parcel.level, width),
                )
            });
        Formula::sum(
            node.name(),
            0..self.width,
            assignment.chunks.len(),
            own.chain(held),
        )
    }

    fn shares(&self, assignments: &[Assignment]) -> Vec<Parcel<'_>> {
        let is_assigned = |holder| assignments.iter().any(|assigned| assigned.node == holder);
        self.sources
            .chunk_by(|a, b| a.origin == b.origin)
            .flat_map(|sources| self.shares_from(sources, is_assigned))
            .collect()
    }

    /// All shares that start from one node, in one pass over its data. Those for the same holder
    /// and level are added before they are sent.
    fn shares_from<'a>(
        &self,
        sources: &'a [Source],
        is_assigned: impl Fn(NodeId) -> bool,
    ) -> Vec<Parcel<'a>> {
        let data: Vec<Bytes> = sources
            .iter()
            .flat_map(|source| source.rows.iter().cloned())
            .collect();
        let mut parcels: BTreeMap<(NodeId, usize), Vec<Vec<Gf8>>> = BTreeMap::new();
        let mut first_column = 0;
        for source in sources {
            let columns = first_column..first_column + source.rows.len();
            first_column = columns.end;
            for share in self.coding.code.shares(source.home) {
                for &holder in share
                    .holders()
                    .iter()
                    .filter(|&&holder| is_assigned(holder))
                {
                    let rows = parcels.entry((holder, share.level())).or_default();
                    rows.resize(rows.len().max(share.width()), vec![Gf8::ZERO; data.len()]);
                    for (index, row) in rows[..share.width()].iter_mut().enumerate() {
                        row[columns.clone()].copy_from_slice(share.matrix().row(index));
                    }
                }
            }
        }
        let matrix = Matrix::from_rows(data.len(), parcels.values().flatten());
        let width = data.iter().map(Bytes::len).max().unwrap_or(0);
        let mut computed = multiply(&matrix, data, width).into_iter();
        let parcel = |((holder, level), rows): (_, Vec<_>)| Parcel {
            origin: &sources[0].origin,
            holder,
            level,
            rows: computed.by_ref().take(rows.len()).collect(),
        };
        parcels.into_iter().map(parcel).collect()
    }
}
