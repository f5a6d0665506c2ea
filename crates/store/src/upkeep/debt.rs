//! How much space upkeep has yet to give back, and how hard it must therefore work.
//!
//! Some debt cannot be paid at a given time: a drive is down, or a stripe has no partner. What a
//! round of tidying leaves of the debt that it found therefore becomes the baseline, and only
//! growth beyond that counts.

use std::time::Duration;

use hiercode_catalog::Totals;
use hiercode_drive::TopologyVersion;
use parking_lot::Mutex;

use crate::layout::Layout;
use crate::mesh::Space;

/// Headers, checksums and rounding to pages add this to full chunks.
pub const FRAMING: f64 = 1.015;
/// About what the journal keeps of an object, before it is coded.
const JOURNAL_BYTES_PER_OBJECT: f64 = 160.0;
/// For each chunk of a full stripe: the journal's last stripes, and the data's.
const FIXED_BYTES_PER_CHUNK: u64 = 16 << 10;

/// The bound lies between these many full chunks, at an eighth of the live or of the free bytes.
const BOUND_CHUNKS: [u64; 2] = [256, 32 << 10];
const BOUND_ONE_IN: u64 = 8;
/// The debt rises and falls with each round. Pressure follows it by this part at each reading.
const SMOOTHING: f32 = 0.15;
pub const READING_INTERVAL: Duration = Duration::from_millis(250);

/// What the store takes, beside what it should.
#[derive(Clone, Copy, Default)]
pub struct Balance {
    pub expected_ratio: Option<f64>,
    pub objects: u64,
    bytes: Bytes,
    /// How far the debt may grow before writes are slowed.
    bound_bytes: u64,
    /// The topology and the number of drives. Balances that differ in these cannot be compared.
    footing: (TopologyVersion, usize),
}

#[derive(Clone, Copy, Default)]
struct Bytes {
    /// With drives down it may be below zero, and still shows what has been added.
    debt: i64,
    allocated: i64,
}

impl Balance {
    pub fn new(layout: &Layout, totals: &Totals, space: Space, chunk_bytes: u32) -> Self {
        let topology = layout.current.topology();
        let live_at = |name| {
            totals
                .homes
                .get(name)
                .map_or(0.0, |it| it.live_bytes as f64)
        };
        let amounts = Vec::from_iter(topology.nodes().iter().map(|node| live_at(node.name())));
        let expected_ratio = layout.shapes().expected_ratio(&amounts);

        let live_bytes: u64 = totals.homes.values().map(|used| used.live_bytes).sum();
        let payload = live_bytes as f64 + totals.objects as f64 * JOURNAL_BYTES_PER_OBJECT;
        let chunks: usize = topology.nodes().iter().map(|node| node.chunks()).sum();
        let settled_bytes = (payload * expected_ratio.unwrap_or(topology.overhead()) * FRAMING)
            as u64
            + chunks as u64 * FIXED_BYTES_PER_CHUNK;
        let [least, most] = BOUND_CHUNKS.map(|count| count * u64::from(chunk_bytes));
        Self {
            expected_ratio,
            objects: totals.objects,
            bytes: Bytes {
                debt: space.allocated_bytes as i64 - settled_bytes as i64,
                allocated: space.allocated_bytes as i64,
            },
            footing: (layout.current.version, space.drives),
            bound_bytes: (live_bytes.min(space.free_bytes) / BOUND_ONE_IN).clamp(least, most),
        }
    }

    /// About what `settle` would give back.
    pub fn debt_bytes(&self) -> u64 {
        self.bytes.debt.max(0) as u64
    }
}

/// Follows the balance over time.
#[derive(Default)]
pub struct Debt(Mutex<State>);

#[derive(Default)]
struct State {
    latest: Balance,
    baseline: Bytes,
    pressure: f32,
}

impl State {
    /// The growth of a figure since the baseline, in bounds.
    fn growth(&self, figure: fn(Bytes) -> i64) -> f32 {
        let bytes = figure(self.latest.bytes) - figure(self.baseline);
        bytes.max(0) as f32 / self.latest.bound_bytes.max(1) as f32
    }
}

impl Debt {
    pub fn note(&self, balance: Balance) {
        let State {
            latest, baseline, ..
        } = &mut *self.0.lock();
        if balance.footing != latest.footing {
            *baseline = balance.bytes;
        }
        baseline.debt = baseline.debt.min(balance.bytes.debt);
        baseline.allocated = baseline.allocated.min(balance.bytes.allocated);
        *latest = balance;
    }

    /// Takes in a round of tidying that began at the balance `found`. It has paid what it freed,
    /// less what it stored.
    pub fn note_round(&self, found: Balance, paid_bytes: u64) {
        let State {
            latest, baseline, ..
        } = &mut *self.0.lock();
        if found.footing == latest.footing {
            baseline.debt = found.bytes.debt - paid_bytes as i64;
            baseline.allocated = found.bytes.allocated - paid_bytes as i64;
        }
    }

    /// For times when slower writes would not help tidying.
    pub fn forgive(&self) {
        let state = &mut *self.0.lock();
        state.baseline = state.latest.bytes;
    }

    /// At 0 tidying stays out of the clients' way. At 1, half way to the bound, it takes what it needs.
    pub fn urgency(&self) -> f32 {
        (4.0 * self.0.lock().growth(|bytes| bytes.debt) - 1.0).clamp(0.0, 1.0)
    }

    /// Call this at each reading. It gives 1 at the bound. Deletes add to the debt but take no
    /// space, so they alone slow no write.
    pub fn next_pressure(&self) -> f32 {
        let state = &mut *self.0.lock();
        let growth = (state.growth(|bytes| bytes.debt)).min(state.growth(|bytes| bytes.allocated));
        state.pressure += (growth - state.pressure) * SMOOTHING;
        state.pressure
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn balance(drives: usize, debt: i64, allocated: i64) -> Balance {
        Balance {
            bytes: Bytes { debt, allocated },
            bound_bytes: 100,
            footing: (TopologyVersion(1), drives),
            ..Balance::default()
        }
    }

    /// The urgency, and the pressure in percent once that has stopped moving.
    fn after(debt: &Debt, latest: Balance) -> (f32, f32) {
        debt.note(latest);
        let pressure = (0..100).fold(0.0, |_, _| debt.next_pressure());
        (debt.urgency(), (pressure * 100.0).round())
    }

    #[test]
    fn writes_that_outrun_upkeep_raise_the_pressure_and_deletes_do_not() {
        let debt = Debt::default();
        assert_eq!(after(&debt, balance(40, 0, 5000)), (0.0, 0.0));
        assert_eq!(after(&debt, balance(40, 20, 5020)), (0.0, 20.0));
        assert_eq!(after(&debt, balance(40, 200, 5200)), (1.0, 200.0));
        assert_eq!(after(&debt, balance(40, 0, 5000)), (0.0, 0.0));
        assert_eq!(after(&debt, balance(40, 4000, 5000)), (1.0, 0.0));
    }

    #[test]
    fn only_what_a_round_could_not_pay_is_forgiven() {
        let debt = Debt::default();
        debt.note(balance(40, 900, 900));
        debt.note_round(balance(40, 900, 900), 900);
        assert_eq!(after(&debt, balance(40, 300, 300)), (1.0, 300.0));
        debt.note_round(balance(40, 300, 300), 0);
        assert_eq!(after(&debt, balance(40, 300, 300)), (0.0, 0.0));
    }

    #[test]
    fn a_drive_that_goes_hides_no_growth_and_one_that_returns_is_none() {
        let debt = Debt::default();
        debt.note(balance(40, 0, 40_000));
        assert_eq!(after(&debt, balance(39, -1000, 39_000)), (0.0, 0.0));
        assert_eq!(after(&debt, balance(39, -800, 39_200)), (1.0, 200.0));
        assert_eq!(after(&debt, balance(40, 200, 40_200)), (0.0, 0.0));
    }
}
