//! Two layers on one grid. The summaries of the `m` regions are sprayed over all nodes, and each
//! region's readings over its own. Every node keeps one packet of each layer.

use rand::Rng;
use serde::Serialize;

use super::grid::{Grid, Site};
use super::network::{Network, SHORT_PACKET_BYTES, random_packet};
use super::statistics::{mean, share};
use super::trials::{Trials, check_list};
use crate::error::check_range;
use crate::random::Generator;
use crate::{Error, Field, Progress};

/// The collectors that visit each network.
const VISITS_PER_TRIAL: usize = 20;

/// The experiment's parameters.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Setup {
    /// The side of the grid.
    pub side: usize,
    /// How many regions lie along a side, √m. Each must divide the side.
    pub splits: Vec<usize>,
    /// The sensors in each region.
    pub sensors: usize,
    /// The networks built for each row. Twenty collectors visit each.
    pub trials: usize,
    /// The seed of all choices.
    pub seed: u64,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            side: 48,
            splits: vec![2, 3, 4, 6, 8],
            sensors: 16,
            trials: 10,
            seed: 0,
        }
    }
}

/// What collectors got, and at what cost.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// What was run.
    pub setup: Setup,
    /// For each number of regions.
    pub rows: Vec<Row>,
}

/// One division of the grid, with means over its collectors.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The regions, m.
    pub regions: usize,
    /// The share of collectors who got every summary from the m nodes nearest to them.
    pub summaries_from_nearest: f64,
    /// The share who got every summary from m random nodes.
    pub summaries_from_random: f64,
    /// Theorem 1's bound on both, 1 − m/q.
    pub summaries_at_least: f64,
    /// The share who got all readings of a random region from as many of its nodes as it has sensors.
    pub detail_from_region: f64,
    /// Theorem 1's bound on that.
    pub detail_at_least: f64,
    /// The hops of the nearest nodes' answers.
    pub summary_hops: f64,
    /// The hops that it would take to fetch each summary from its region instead.
    pub uncoded_summary_hops: f64,
    /// The hops of the answers from the region's nodes that are nearest to the collector.
    pub detail_hops: f64,
    /// The transmissions for each site that build both layers.
    pub build_transmissions_per_site: f64,
}

impl Setup {
    /// Runs the experiment.
    ///
    /// # Errors
    /// If a parameter is out of range, or the regions do not fit the grid or their sensors.
    pub fn run(&self, progress: &dyn Progress) -> Result<Report, Error> {
        check_range("the side", self.side, 2..=500)?;
        check_list("a split", &self.splits, 1..=self.side.min(32))?;
        for &split in &self.splits {
            if !self.side.is_multiple_of(split) {
                let message = format!(
                    "a side of {} cannot be split in {split}; give splits that divide it",
                    self.side
                );
                return Err(Error::Invalid(message));
            }
            let room = (self.side / split).pow(2).min(1000);
            check_range("the number of sensors in a region", self.sensors, 1..=room)?;
        }
        let trials = Trials::start(self.trials, self.splits.len(), self.seed, progress)?;
        Ok(Report {
            setup: self.clone(),
            rows: self
                .splits
                .iter()
                .map(|&split| self.measure(split, &trials))
                .collect(),
        })
    }

    fn measure(&self, split: usize, trials: &Trials) -> Row {
        let grid = Grid { side: self.side };
        let outcomes = trials.run(|generator| {
            let layers = Layers::build(grid, split, self.sensors, generator);
            let visit = |_| layers.visit(grid.random_site(generator), generator);
            (
                layers.transmissions,
                Vec::from_iter((0..VISITS_PER_TRIAL).map(visit)),
            )
        });
        let visits = || outcomes.iter().flat_map(|(_, visits)| visits);
        let bound = |sources: usize| 1.0 - sources as f64 / f64::from(Field::Gf16.order());
        let transmissions = mean(outcomes.iter().map(|&(count, _)| count as f64));
        Row {
            regions: split * split,
            summaries_from_nearest: share(visits().map(|visit| visit.summaries_from_nearest)),
            summaries_from_random: share(visits().map(|visit| visit.summaries_from_random)),
            summaries_at_least: bound(split * split),
            detail_from_region: share(visits().map(|visit| visit.detail_from_region)),
            detail_at_least: bound(self.sensors),
            summary_hops: mean(visits().map(|visit| visit.summary_hops as f64)),
            uncoded_summary_hops: mean(visits().map(|visit| visit.uncoded_summary_hops as f64)),
            detail_hops: mean(visits().map(|visit| visit.detail_hops as f64)),
            build_transmissions_per_site: transmissions / grid.size() as f64,
        }
    }
}

struct Visit {
    summaries_from_nearest: bool,
    summaries_from_random: bool,
    detail_from_region: bool,
    summary_hops: usize,
    uncoded_summary_hops: usize,
    detail_hops: usize,
}

/// One code, and where its nodes are.
struct Layer {
    sites: Vec<Site>,
    network: Network,
}

impl Layer {
    /// Asks the nearest nodes, one for each source. Returns whether that sufficed, and the hops.
    fn ask_nearest(&self, collector: Site) -> (bool, usize) {
        let hops = self.sites.iter().map(|site| site.hops_to(collector));
        let mut nodes: Vec<(usize, usize)> = hops.zip(0..).collect();
        nodes.sort_unstable();
        nodes.truncate(self.network.packets.len());
        let (hops, asked): (Vec<usize>, Vec<usize>) = nodes.into_iter().unzip();
        (self.network.recovers_all(&asked), hops.iter().sum())
    }
}

struct Layers {
    summaries: Layer,
    regions: Vec<Layer>,
    /// The middle of each region, where its summary is made.
    fusion_points: Vec<Site>,
    transmissions: usize,
}

impl Layers {
    fn build(grid: Grid, split: usize, sensors: usize, generator: &mut Generator) -> Self {
        let patch = Grid {
            side: grid.side / split,
        };
        let (mut regions, mut fusion_points, mut transmissions) = (Vec::new(), Vec::new(), 0);
        for corner in (Grid { side: split }).sites() {
            let on_grid = |site: Site| Site {
                x: corner.x * patch.side + site.x,
                y: corner.y * patch.side + site.y,
            };
            let sites: Vec<Site> = patch.sites().map(on_grid).collect();
            let sensor_sites = Vec::from_iter(
                patch
                    .random_sites(sensors, generator)
                    .into_iter()
                    .map(on_grid),
            );
            let middle = on_grid(Site {
                x: patch.side / 2,
                y: patch.side / 2,
            });
            let readings = (0..sensors).map(|_| random_packet(generator)).collect();
            let network = Network::spray(readings, sites.len(), generator);
            transmissions += network.transmissions(&sensor_sites, &sites);
            transmissions += sensor_sites
                .iter()
                .map(|site| site.hops_to(middle))
                .sum::<usize>();
            regions.push(Layer { sites, network });
            fusion_points.push(middle);
        }
        let packets = regions
            .iter()
            .map(|region| summarise(&region.network.packets));
        let network = Network::spray(packets.collect(), grid.size(), generator);
        let sites: Vec<Site> = grid.sites().collect();
        transmissions += network.transmissions(&fusion_points, &sites);
        let summaries = Layer { sites, network };
        Self {
            summaries,
            regions,
            fusion_points,
            transmissions,
        }
    }

    fn visit(&self, collector: Site, generator: &mut Generator) -> Visit {
        let (summaries_from_nearest, summary_hops) = self.summaries.ask_nearest(collector);
        let region = &self.regions[generator.random_range(0..self.regions.len())];
        let (detail_from_region, detail_hops) = region.ask_nearest(collector);
        let everywhere = &self.summaries.network;
        Visit {
            summaries_from_nearest,
            summaries_from_random: everywhere.recovers_all(&everywhere.random_nodes(generator)),
            detail_from_region,
            summary_hops,
            uncoded_summary_hops: self
                .fusion_points
                .iter()
                .map(|p| p.hops_to(collector))
                .sum(),
            detail_hops,
        }
    }
}

/// The mean of the sensors' readings at each moment.
fn summarise(readings: &[Vec<u8>]) -> Vec<u8> {
    let at =
        |moment: usize| mean(readings.iter().map(|packet| f64::from(packet[moment]))).round() as u8;
    (0..SHORT_PACKET_BYTES).map(at).collect()
}
