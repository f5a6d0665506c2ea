//! Perimetric storage: sources inside a grid spray the nodes on its edge, by greedy routing.

use serde::Serialize;

use super::grid::{Grid, Site};
use super::network::{Network, random_packet};
use super::statistics::{mean, share, standard_deviation};
use super::trials::{Trials, check_list};
use crate::random::Generator;
use crate::{Error, Progress};

/// The experiment's parameters.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Setup {
    /// The sides of the grids, √N.
    pub sides: Vec<usize>,
    /// The sources for each storage node, k/n.
    pub ratios: Vec<f64>,
    /// The networks built for each row.
    pub trials: usize,
    /// The seed of all choices.
    pub seed: u64,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            sides: vec![50, 100, 150, 200, 250, 300],
            ratios: vec![0.1, 0.33],
            trials: 6,
            seed: 0,
        }
    }
}

/// The costs of building the code.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// What was run.
    pub setup: Setup,
    /// For each ratio and side.
    pub rows: Vec<Row>,
}

/// One kind of grid, with means over its trials.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The ratio k/n that was asked for.
    pub ratio: f64,
    /// The sites of the grid, N.
    pub sites: usize,
    /// The storage nodes on the perimeter, n.
    pub nodes: usize,
    /// The sources, k.
    pub sources: usize,
    /// The one-hop transmissions that build the code.
    pub transmissions: f64,
    /// The paper's bound on those: the diameter times 5n·ln k.
    pub transmissions_bound: f64,
    /// The packets that the sources send.
    pub packets: f64,
    /// The paper's count of those, 5n·ln k.
    pub packets_expected: f64,
    /// The packets in one storage node's sum.
    pub load_mean: f64,
    /// The standard deviation of that among the nodes.
    pub load_deviation: f64,
    /// The paper's mean load, 5·ln k.
    pub load_expected: f64,
    /// The transmissions for each site of the grid.
    pub transmissions_per_site: f64,
    /// The paper's bound on those, which grows as ln N.
    pub transmissions_per_site_bound: f64,
    /// The share of trials in which k random nodes gave back every packet.
    pub decoded_share: f64,
}

struct Trial {
    transmissions: usize,
    packets: usize,
    load_deviation: f64,
    decoded: bool,
}

impl Setup {
    /// Runs the experiment.
    ///
    /// # Errors
    /// If a parameter is out of range.
    pub fn run(&self, progress: &dyn Progress) -> Result<Report, Error> {
        check_list("a side", &self.sides, 6..=1000)?;
        check_list("a ratio", &self.ratios, 0.01..=0.8)?;
        let experiments = self.sides.len() * self.ratios.len();
        let trials = Trials::start(self.trials, experiments, self.seed, progress)?;
        let mut rows = Vec::new();
        for &ratio in &self.ratios {
            rows.extend(
                self.sides
                    .iter()
                    .map(|&side| measure(Grid { side }, ratio, &trials)),
            );
        }
        let setup = self.clone();
        Ok(Report { setup, rows })
    }
}

fn measure(grid: Grid, ratio: f64, trials: &Trials) -> Row {
    let perimeter: Vec<Site> = grid.sites().filter(|&s| grid.is_on_perimeter(s)).collect();
    let (sites, nodes) = (grid.size() as f64, perimeter.len() as f64);
    let sources = ((ratio * nodes).round() as usize).max(2);
    let outcomes = trials.run(|generator| build(grid, &perimeter, sources, generator));

    let transmissions = mean(outcomes.iter().map(|trial| trial.transmissions as f64));
    let packets = mean(outcomes.iter().map(|trial| trial.packets as f64));
    let load_expected = 5.0 * (sources as f64).ln();
    let transmissions_bound = grid.diameter() as f64 * nodes * load_expected;
    Row {
        ratio,
        sites: grid.size(),
        nodes: perimeter.len(),
        sources,
        transmissions,
        transmissions_bound,
        packets,
        packets_expected: nodes * load_expected,
        load_mean: packets / nodes,
        load_deviation: mean(outcomes.iter().map(|trial| trial.load_deviation)),
        load_expected,
        transmissions_per_site: transmissions / sites,
        transmissions_per_site_bound: transmissions_bound / sites,
        decoded_share: share(outcomes.iter().map(|trial| trial.decoded)),
    }
}

fn build(grid: Grid, perimeter: &[Site], sources: usize, generator: &mut Generator) -> Trial {
    let interior = Grid {
        side: grid.side - 2,
    }
    .random_sites(sources, generator);
    let inside = |Site { x, y }| Site { x: x + 1, y: y + 1 };
    let source_sites: Vec<Site> = interior.into_iter().map(inside).collect();
    let packets = (0..sources).map(|_| random_packet(generator)).collect();
    let network = Network::spray(packets, perimeter.len(), generator);
    let loads = network
        .nodes
        .iter()
        .map(|node| node.stored().sources().len() as f64);
    Trial {
        transmissions: network.transmissions(&source_sites, perimeter),
        packets: network.packets_sent(),
        load_deviation: standard_deviation(&Vec::from_iter(loads)),
        decoded: network.recovers_all(&network.random_nodes(generator)),
    }
}
