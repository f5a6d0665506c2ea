//! The yearly chance of losing data, and how often each level is needed.
//!
//! Every drive and every node fails on its own at a constant rate, loses all it holds, and is
//! whole again a fixed time later. Data is lost when rank says that the chunks left do not
//! determine it. Failures with a common cause are outside the model, unless they take one node.

mod damage;
mod sample;

use hiercode_code::Code;
use hiercode_topology::Topology;
use serde::Serialize;

use self::damage::Hazard;
use crate::plan::Survival;
use crate::ties::Ties;
use crate::words::rounded;

const HOURS_IN_A_YEAR: f64 = 8766.0;
/// The half-width of a 95% interval, in standard errors.
const INTERVAL: f64 = 1.96;

/// How often things fail, and how long they stay failed.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Rates {
    drive_afr: f64,
    node_afr: f64,
    repair_hours: f64,
}

/// Rates that make no model.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadRates(&'static str);

impl Rates {
    /// Failures a year of one drive and of one whole node, each from 0 to 1 and not both 0, and
    /// the hours until either is whole again, from a minute to a year.
    pub fn new(drive_afr: f64, node_afr: f64, repair_hours: f64) -> Result<Self, BadRates> {
        if ![drive_afr, node_afr]
            .iter()
            .all(|rate| (0.0..=1.0).contains(rate))
        {
            return Err(BadRates("a yearly failure rate must be from 0 to 1"));
        }
        if drive_afr + node_afr == 0.0 {
            return Err(BadRates(
                "the failure rate of drives or of nodes must be above 0",
            ));
        }
        if !(1.0 / 60.0..=HOURS_IN_A_YEAR).contains(&repair_hours) {
            return Err(BadRates(
                "a repair must take from a minute to a year (8766 hours)",
            ));
        }
        Ok(Self {
            drive_afr,
            node_afr,
            repair_hours,
        })
    }

    fn repairs_in_a_year(self) -> f64 {
        HOURS_IN_A_YEAR / self.repair_hours
    }

    /// The share of the time for which something with this failure rate is down.
    fn down(self, afr: f64) -> f64 {
        afr / (afr + self.repairs_in_a_year())
    }

    /// The losses in a year for each unit of probability of a fatal state, if `critical` repairs
    /// would each end it. A state is entered as often as it is left, or is there as the year starts.
    fn losses_in_a_year(self, critical: usize) -> f64 {
        1.0 + critical as f64 * self.repairs_in_a_year()
    }
}

/// What the model gives for a topology.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Risk {
    /// The rates that were assumed.
    #[serde(flatten)]
    pub rates: Rates,
    /// The estimated chance of losing any data within a year, unless the sample had no loss in it.
    pub yearly_loss: Option<f64>,
    /// The 95% interval of that estimate, for the sampling error alone.
    pub yearly_loss_interval: Option<[f64; 2]>,
    /// A ceiling on the chance that follows from the hierarchies, without sampling.
    pub yearly_loss_at_most: f64,
    /// How many states were sampled.
    pub samples: usize,
    /// For each level from 0, the failures a year whose repair needs it, the other nodes being whole.
    pub repairs_by_level: Vec<f64>,
    /// The failures a year that take a node past the top of its hierarchy.
    pub repairs_beyond_hierarchy: f64,
}

impl Risk {
    pub(crate) fn estimate(code: &Code, ties: &Ties, survival: &Survival, rates: Rates) -> Self {
        let topology = code.topology();
        let hazards: Vec<Hazard> = topology
            .ids()
            .map(|id| Hazard::new(topology, id, rates))
            .collect();
        let sample = sample::losses(code, ties, survival, &hazards, rates);
        let (repairs_by_level, repairs_beyond_hierarchy) = repairs(topology, &hazards, rates);
        let ceiling = ceiling(topology, ties, &hazards, rates).max(f64::MIN_POSITIVE);
        let chance = |losses: f64| -(-losses.clamp(0.0, ceiling)).exp_m1();
        let found = Some(sample.mean()).filter(|&losses| losses > 0.0);
        let margin = INTERVAL * sample.standard_error();
        Self {
            rates,
            yearly_loss: found.map(chance),
            yearly_loss_interval: found.map(|mean| [mean - margin, mean + margin].map(chance)),
            yearly_loss_at_most: chance(ceiling),
            samples: sample.count,
            repairs_by_level,
            repairs_beyond_hierarchy,
        }
    }

    /// The model and its results, in plain sentences.
    pub fn sentences(&self) -> Vec<String> {
        let percent = |rate: f64| (rate * 1e10).round() / 1e8;
        let model = format!(
            "Model: {}% of drives and {}% of nodes fail in a year, independently, and each is whole \
             again after {} hours.",
            percent(self.rates.drive_afr),
            percent(self.rates.node_afr),
            self.rates.repair_hours,
        );
        let loss = match self.yearly_loss.zip(self.yearly_loss_interval) {
            Some((chance, interval)) => match (rounded(chance), interval.map(rounded)) {
                (chance, [low, high]) if low == high => format!("about {chance}"),
                (chance, [low, high]) => {
                    format!("about {chance} (95% sampling interval {low} to {high})")
                }
            },
            None => format!(
                "not zero, but below {}; {} sampled states had no loss in them",
                rounded(self.yearly_loss_at_most),
                self.samples,
            ),
        };
        let by_level = self.repairs_by_level.iter().enumerate();
        let mut repairs: Vec<String> = by_level
            .map(|(level, &rate)| format!("{} at level {level}", rounded(rate)))
            .collect();
        if self.repairs_beyond_hierarchy > 0.0 {
            repairs.push(format!(
                "{} beyond the hierarchy",
                rounded(self.repairs_beyond_hierarchy)
            ));
        }
        vec![
            model,
            format!("Yearly chance of losing data: {loss}."),
            format!("Repairs a year: {}.", repairs.join(", ")),
        ]
    }
}

fn repairs(topology: &Topology, hazards: &[Hazard], rates: Rates) -> (Vec<f64>, f64) {
    let depth = topology
        .ids()
        .map(|id| topology.depth(id))
        .max()
        .unwrap_or(0);
    let (mut by_level, mut beyond) = (vec![0.0; depth + 1], 0.0);
    for (id, hazard) in topology.ids().zip(hazards) {
        let hierarchy = topology.hierarchy(id);
        for state in hazard.states() {
            let level = hierarchy.iter().position(|&sure| sure >= state.chunks);
            let rate = state.chance * state.failures as f64 * rates.repairs_in_a_year();
            *level.map_or(&mut beyond, |level| &mut by_level[level]) += rate;
        }
    }
    (by_level, beyond)
}

/// A loss begins with a failure that puts a node past its hierarchy, or past what it repairs alone
/// while a node tied to it is too. This is the expected number of those in a year.
fn ceiling(topology: &Topology, ties: &Ties, hazards: &[Hazard], rates: Rates) -> f64 {
    let troubled: Vec<f64> = (hazards.iter())
        .map(|hazard| hazard.troubles().iter().map(|state| state.chance).sum())
        .collect();
    let of_node = |(id, hazard): (_, &Hazard)| -> f64 {
        let sure = topology.hierarchy(id).pop().unwrap_or(0);
        let nearby: f64 = ties
            .tied_to(id)
            .iter()
            .map(|other| troubled[other.index()])
            .sum();
        let losses = hazard.troubles().iter().map(|state| {
            let fatal = if state.chunks > sure {
                1.0
            } else {
                nearby.min(1.0)
            };
            state.chance * fatal * rates.losses_in_a_year(state.failures)
        });
        losses.sum()
    };
    topology.ids().zip(hazards).map(of_node).sum()
}
