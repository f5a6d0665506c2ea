//! Rebuilds one node's piece along the cheapest plan.
//!
//! Earlier repairs never make a plan unachievable. Take any K − 1 survivors. Modulo what they
//! hold, the file has as many dimensions as a piece, and by the any-K property every other
//! survivor's piece spans them all, whatever its history. The plan carries a piece's worth from
//! those others to the newcomer, so they can send a basis. The set's determinant is therefore not
//! zero as a polynomial in the coefficients, and only bad luck makes a draw fail.

use hiercode_topology::NodeId;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use super::header::Header;
use super::piece::PieceWriter;
use super::rank::{self, Piece};
use super::recode::Recoding;
use super::survey::Survey;
use super::{Damage, FieldSize, Progress, Stage, Store};
use crate::nodes::{NodeSet, choose};
use crate::plan::{Optimum, Schedule, everyone};
use crate::{Error, Result};

/// Draws for each of the two plans that a repair tries.
const MAX_DRAWS: u64 = 400;

/// What a repair did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Repaired {
    /// The node that was rebuilt.
    pub failed: String,
    /// K.
    pub any: usize,
    /// The file's bytes with padding: the M of the plan.
    pub size: u64,
    /// Packets in a piece.
    pub packets: usize,
    /// The cost of the bytes sent.
    pub cost: f64,
    /// The cost of the best fractional plan. It is lower only if packets were too coarse.
    pub optimal_cost: f64,
    /// The cost of fetching the K nearest pieces whole, along shortest paths.
    pub baseline_cost: f64,
    /// The links that carried bytes.
    pub flows: Vec<Traffic>,
    /// The seed of the coefficients.
    pub seed: u64,
    /// How often coefficients were drawn.
    pub draws: u64,
    /// The sets of K nodes, each with the new piece, whose rank was checked.
    pub sets_checked: u64,
    /// The field, and the paper's bound for this repair.
    #[serde(flatten)]
    pub field: FieldSize,
    /// Other nodes that need repair. They served only as relays.
    pub damaged: Vec<Damage>,
}

/// The bytes on one link.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The sender.
    pub from: String,
    /// The receiver.
    pub to: String,
    /// Packets sent.
    pub packets: usize,
    /// What the plan asks for.
    pub planned_bytes: u64,
    /// What the receiver counted.
    pub bytes: u64,
}

impl Store {
    /// Gives `failed` a new piece, in place of whatever it has, with coefficients drawn from
    /// `seed`. Use a fresh seed each time.
    ///
    /// Every other piece is checked first, and a node whose piece is not whole only relays. The
    /// new piece is committed once every K whole pieces that include it are known to decode.
    pub fn repair(
        &self,
        failed: NodeId,
        seed: u64,
        progress: impl FnMut(Progress),
    ) -> Result<Repaired> {
        self.repair_within(MAX_DRAWS, self.index(failed)?, seed, progress)
    }

    /// After `fine_draws` it settles for a plan in whole pieces, which a draw fails less often.
    pub(super) fn repair_within(
        &self,
        fine_draws: u64,
        failed: usize,
        seed: u64,
        mut progress: impl FnMut(Progress),
    ) -> Result<Repaired> {
        let _lock = super::lock(&self.folder)?;
        let mut survey = Survey::open(self, everyone(&self.network).without(failed));
        survey.scan(&mut progress);
        let mut job = Job {
            optimum: self.optimum(failed, &survey)?,
            rng: ChaCha8Rng::seed_from_u64(seed),
            draws: 0,
            store: self,
            failed,
            seed,
            survey,
            progress,
        };
        let packets = self.manifest.scheme.packets;
        let mut stubborn = NodeSet::default();
        for (parts, draws) in [(packets, fine_draws), (1, MAX_DRAWS)] {
            let schedule = job.optimum.schedule(packets, parts);
            for _ in 0..draws {
                match job.draw(&schedule) {
                    Ok((recoding, piece)) => return job.carry_out(&schedule, &recoding, piece),
                    Err(dependent) => stubborn = dependent.without(failed),
                }
            }
        }
        Err(job.survey.lost(format!(
            "no new piece decodes together with {}; if one of them was restored from an old \
             copy, repair it first",
            self.names(stubborn).join(", ")
        )))
    }

    fn optimum(&self, failed: usize, survey: &Survey) -> Result<Optimum> {
        let scheme = &self.manifest.scheme;
        match Optimum::new(
            &self.network,
            failed,
            survey.whole(),
            scheme.any,
            scheme.cost,
        ) {
            Err(error @ Error::Unreachable { .. }) => Err(survey.lost(error.to_string())),
            other => other,
        }
    }
}

struct Job<'a, P> {
    store: &'a Store,
    failed: usize,
    survey: Survey<'a>,
    optimum: Optimum,
    seed: u64,
    rng: ChaCha8Rng,
    draws: u64,
    progress: P,
}

impl<P: FnMut(Progress)> Job<'_, P> {
    /// Draws coefficients and checks them, before any byte moves. The error is a set that would
    /// not decode.
    fn draw<'s>(&mut self, schedule: &'s Schedule) -> Result<(Recoding<'s>, Piece), NodeSet> {
        (self.progress)(Progress::new(Stage::Drawing, self.draws, 2 * MAX_DRAWS));
        self.draws += 1;
        let scheme = &self.store.manifest.scheme;
        let survivors = self.survey.whole();
        let recoding = Recoding::draw(
            schedule,
            self.failed,
            survivors,
            scheme.packets,
            &mut self.rng,
        );
        let coefficients = recoding.coefficients(&self.survey, scheme.file_packets());
        let piece = (self.failed, coefficients);
        match rank::dependent_set(&piece, &self.survey.whole_pieces(), scheme.any) {
            Some(dependent) => Err(dependent),
            None => Ok((recoding, piece)),
        }
    }

    fn carry_out(
        &mut self,
        schedule: &Schedule,
        recoding: &Recoding,
        (_, coefficients): Piece,
    ) -> Result<Repaired> {
        let manifest = &self.store.manifest;
        let header = Header {
            manifest: manifest.clone(),
            node: self.store.name(self.failed).to_owned(),
            coefficients,
        };
        let mut writer = PieceWriter::create(&self.store.folder, header)?;
        let (helpers, mut pipeline) = (recoding.helpers(), recoding.pipeline());
        for stripe in manifest.stripes() {
            if self.survey.load(helpers, stripe) != helpers {
                return Err(self
                    .survey
                    .lost("a piece went bad during the repair; run it again"));
            }
            writer.append(stripe, pipeline.run(&self.survey, stripe.slice_bytes))?;
            (self.progress)(Progress::after(Stage::Coding, stripe, manifest));
        }
        writer.seal(manifest)?;
        writer.commit()?;
        super::sync_folder(&self.store.folder)?;
        Ok(self.report(schedule, &pipeline.link_bytes))
    }

    fn report(&self, schedule: &Schedule, link_bytes: &[u64]) -> Repaired {
        let (store, manifest) = (self.store, &self.store.manifest);
        let (scheme, piece_bytes) = (&manifest.scheme, manifest.piece_bytes());
        let flows = (schedule.transfers.iter().zip(link_bytes)).map(|(transfer, &bytes)| Traffic {
            from: store.name(transfer.from).to_owned(),
            to: store.name(transfer.to).to_owned(),
            packets: transfer.packets,
            planned_bytes: transfer.packets as u64 * manifest.packet_bytes(),
            bytes,
        });
        Repaired {
            failed: store.name(self.failed).to_owned(),
            any: scheme.any,
            size: piece_bytes * scheme.any as u64,
            packets: scheme.packets,
            cost: self.optimum.cost_of(schedule, piece_bytes),
            optimal_cost: self.optimum.cost(piece_bytes),
            baseline_cost: self.optimum.baseline_cost(piece_bytes),
            flows: flows.collect(),
            seed: self.seed,
            draws: self.draws,
            sets_checked: choose(self.survey.whole().len(), scheme.any - 1),
            field: FieldSize::new(&store.network, scheme, schedule.coding_depth()),
            damaged: self.survey.damage(),
        }
    }
}
