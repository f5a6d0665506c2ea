//! Chooses the chunks that go to drives which are being filled, until all are evenly full.

use std::collections::BTreeMap;
use std::sync::Arc;

use hiercode_catalog::{DriveRecord, Stripe};
use hiercode_drive::DriveId;

use crate::health::{Health, UpDrive};
use crate::stripes::Move;

/// How full the drives are, with the moves chosen so far.
pub struct Scales<'a> {
    health: Arc<Health>,
    filling: &'a [DriveRecord],
    gained_bytes: BTreeMap<DriveId, i64>,
}

impl<'a> Scales<'a> {
    pub fn new(health: Arc<Health>, filling: &'a [DriveRecord]) -> Self {
        Self {
            health,
            filling,
            gained_bytes: BTreeMap::new(),
        }
    }

    /// Each move is from the fullest drive that holds a chunk of the stripe.
    pub fn choose(&mut self, stripe: &Stripe) -> Vec<Move> {
        let mut moves: Vec<Move> = Vec::new();
        for target in self
            .filling
            .iter()
            .filter(|drive| !stripe.has_chunk_on(&[drive.id]))
        {
            if let Some((from, bytes)) = self.source_for(stripe, target, &moves) {
                *self.gained_bytes.entry(from).or_default() -= bytes;
                *self.gained_bytes.entry(target.id).or_default() += bytes;
                moves.push(Move {
                    from,
                    to: Some(target.id),
                });
            }
        }
        moves
    }

    fn source_for(
        &self,
        stripe: &Stripe,
        target: &DriveRecord,
        moves: &[Move],
    ) -> Option<(DriveId, i64)> {
        let drives = || self.health.writable(&target.node);
        let fullness = |drive: &UpDrive, more_bytes: i64| {
            drive.fullness_with(self.gained_bytes.get(&drive.id).unwrap_or(&0) + more_bytes)
        };
        let sum =
            |bytes: fn(&UpDrive) -> u64| drives().map(|drive| bytes(drive) as f64).sum::<f64>();
        let even = sum(|drive| drive.allocated_bytes.unwrap_or(0))
            / sum(|drive| drive.capacity_bytes).max(1.0);

        let target = drives().find(|drive| drive.id == target.id)?;
        let staying = stripe
            .addresses()
            .filter(|address| moves.iter().all(|it| it.from != address.drive));
        let sources = staying.filter_map(|address| {
            let source = drives().find(|drive| drive.id == address.drive)?;
            Some((source, address.span().bytes() as i64))
        });
        let (source, bytes) =
            sources.max_by(|a, b| fullness(a.0, 0).total_cmp(&fullness(b.0, 0)))?;
        let evens_out = fullness(source, -bytes / 2) >= even
            && fullness(source, -bytes) >= fullness(target, bytes);
        evens_out.then_some((source.id, bytes))
    }
}
