//! How much space upkeep has yet to give back, and how hard it must therefore work.
//!
//! Some debt cannot be paid at a given time: a drive is down, or a stripe has no partner. What a
//! round of tidying leaves of the debt that it found therefore becomes the baseline, and only
//! growth beyond that counts.

use std::time::Duration;

use hiercode_catalog::Totals;
use parking_lot::Mutex;

use crate::layout::Layout;
use crate::mesh::Space;

/// Headers, checksums and rounding to pages add this to full chunks.
const FRAMING: f64 = 1.015;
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
    /// About what `settle` would give back.
    pub debt_bytes: u64,
    pub live_bytes: u64,
    pub dead_bytes: u64,
    allocated_bytes: u64,
    /// How far the debt may grow before writes are slowed.
    bound_bytes: u64,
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
        let bytes: u64 = totals.homes.values().map(|used| used.bytes).sum();
        let payload = live_bytes as f64 + totals.objects as f64 * JOURNAL_BYTES_PER_OBJECT;
        let chunks: usize = topology.nodes().iter().map(|node| node.chunks()).sum();
        let settled_bytes = (payload * expected_ratio.unwrap_or(topology.overhead()) * FRAMING)
            as u64
            + chunks as u64 * FIXED_BYTES_PER_CHUNK;
        let [least, most] = BOUND_CHUNKS.map(|count| count * u64::from(chunk_bytes));
        Self {
            expected_ratio,
            debt_bytes: space.allocated_bytes.saturating_sub(settled_bytes),
            live_bytes,
            dead_bytes: bytes.saturating_sub(live_bytes),
            allocated_bytes: space.allocated_bytes,
            bound_bytes: (live_bytes.min(space.free_bytes) / BOUND_ONE_IN).clamp(least, most),
        }
    }
}

/// Follows the balance over time.
#[derive(Default)]
pub struct Debt(Mutex<Option<State>>);

struct State {
    latest: Balance,
    baseline: Balance,
    pressure: f32,
}

impl State {
    /// The growth of a figure since the baseline, in bounds.
    fn growth(&self, figure: fn(&Balance) -> u64) -> f32 {
        let bytes = figure(&self.latest).saturating_sub(figure(&self.baseline));
        bytes as f32 / self.latest.bound_bytes as f32
    }
}

impl Debt {
    pub fn note(&self, latest: Balance) {
        let mut state = self.0.lock();
        let state = state.get_or_insert(State {
            latest,
            baseline: latest,
            pressure: 0.0,
        });
        let baseline = &mut state.baseline;
        baseline.debt_bytes = baseline.debt_bytes.min(latest.debt_bytes);
        baseline.allocated_bytes = baseline.allocated_bytes.min(latest.allocated_bytes);
        state.latest = latest;
    }

    /// Takes in a round of tidying that began at the balance `found`.
    pub fn note_round(&self, found: Balance, freed_bytes: u64) {
        if let Some(State { baseline, .. }) = &mut *self.0.lock() {
            baseline.debt_bytes = found.debt_bytes.saturating_sub(freed_bytes);
            baseline.allocated_bytes = found.allocated_bytes.saturating_sub(freed_bytes);
        }
    }

    /// At 0 tidying stays out of the clients' way. At 1, half way to the bound, it takes what it needs.
    pub fn urgency(&self) -> f32 {
        let growth = self
            .0
            .lock()
            .as_ref()
            .map_or(0.0, |state| state.growth(|it| it.debt_bytes));
        (4.0 * growth - 1.0).clamp(0.0, 1.0)
    }

    /// Call this at each reading. It gives 1 at the bound. Deletes add to the debt but take no
    /// space, so they alone slow no write.
    pub fn next_pressure(&self) -> f32 {
        self.0.lock().as_mut().map_or(0.0, |state| {
            let growth =
                (state.growth(|it| it.debt_bytes)).min(state.growth(|it| it.allocated_bytes));
            state.pressure += (growth - state.pressure) * SMOOTHING;
            state.pressure
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn balance(debt_bytes: u64, allocated_bytes: u64) -> Balance {
        Balance {
            debt_bytes,
            allocated_bytes,
            bound_bytes: 100,
            ..Balance::default()
        }
    }

    /// The urgency, and the pressure in percent once that has stopped moving.
    fn after(debt: &Debt, latest: Balance) -> (f32, f32) {
        debt.note(latest);
        let pressures = (0..100).map(|_| debt.next_pressure());
        (
            debt.urgency(),
            (pressures.fold(0.0, |_, last| last) * 100.0).round(),
        )
    }

    #[test]
    fn writes_that_outrun_upkeep_raise_the_pressure_and_deletes_do_not() {
        let debt = Debt::default();
        assert_eq!(after(&debt, balance(0, 5000)), (0.0, 0.0));
        assert_eq!(after(&debt, balance(20, 5020)), (0.0, 20.0));
        assert_eq!(after(&debt, balance(200, 5200)), (1.0, 200.0));
        assert_eq!(after(&debt, balance(0, 5000)), (0.0, 0.0));
        assert_eq!(after(&debt, balance(4000, 5000)), (1.0, 0.0));
    }

    #[test]
    fn only_what_a_round_could_not_pay_is_forgiven() {
        let debt = Debt::default();
        debt.note(balance(0, 0));
        debt.note_round(balance(900, 900), 900);
        assert_eq!(after(&debt, balance(300, 300)), (1.0, 300.0));
        debt.note_round(balance(300, 300), 0);
        assert_eq!(after(&debt, balance(300, 300)), (0.0, 0.0));
    }
}
