//! The fountain code on a grid. A node finds a source by routing a request to a random site, from
//! where it walks at random until it meets one. Uniform choice of sources is run beside it.

use rand::Rng;
use serde::Serialize;

use super::grid::{Grid, Site};
use super::network::{count_intact, random_packet};
use super::statistics::{mean, median, share, standard_deviation};
use super::trials::{Trials, check_list};
use crate::error::check_range;
use crate::random::Generator;
use crate::{
    Collector, Decoder, Error, Field, Fountain, NodeId, Packet, Progress, Source, SourceId,
    StorageNode,
};

/// The sides of the grids on which walks are set against routes.
const WALK_SIDES: [usize; 5] = [30, 100, 300, 600, 1000];
const REQUESTS_PER_TRIAL: usize = 2000;

/// The collector decodes after asking these shares of k more than the lemma's number of nodes.
const EXTRA_SHARES: [f64; 5] = [0.0, 0.1, 0.2, 0.3, 0.5];

/// The experiment's parameters.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Setup {
    /// The sources, k.
    pub sources: usize,
    /// The share of the grid's sites that have a source. Every site has a storage node.
    pub density: f64,
    /// The values of ε.
    pub epsilons: Vec<f64>,
    /// The networks built for each row.
    pub trials: usize,
    /// The seed of all choices.
    pub seed: u64,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            sources: 10_000,
            density: 0.1,
            epsilons: vec![0.2, 0.5],
            trials: 11,
            seed: 0,
        }
    }
}

/// What is recovered, and what the requests cost.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// What was run.
    pub setup: Setup,
    /// For each ε and way of choosing sources.
    pub recovery: Vec<Recovery>,
    /// For grids of growing size.
    pub walks: Vec<Walks>,
}

/// How a node finds its sources.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Choice {
    /// From a list of all sources, as the lemma assumes.
    Uniform,
    /// By a routed request and a random walk.
    Walk,
}

/// The shares of the sources that (1 + ε/2)k + 1 nodes give back.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Recovery {
    /// The parameter ε.
    pub epsilon: f64,
    /// How the nodes found their sources.
    pub choice: Choice,
    /// The nodes asked.
    pub nodes_asked: usize,
    /// The lemma's share for peeling, 1 − (ε/4)/(1 + ε).
    pub promised_share: f64,
    /// The median share by peeling alone.
    pub peeled_median: f64,
    /// The least share of any trial by peeling alone.
    pub peeled_least: f64,
    /// The median share when elimination finishes what peeling leaves.
    pub eliminated_median: f64,
    /// The median share that is in none of the nodes asked, which no decoder can recover.
    pub unseen_median: f64,
    /// The standard deviation, over the mean, of how many of those nodes hold a source.
    pub source_load_variation: f64,
    /// Numbers of nodes from that one up, each with its median share by peeling.
    pub peeled_by_nodes_asked: Vec<(usize, f64)>,
}

/// The lengths of requests on one size of grid.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Walks {
    /// The sites of the grid, n.
    pub sites: usize,
    /// The mean hops to the random site, R.
    pub route_mean: f64,
    /// The mean steps of the walk from there, W, where that site has no source.
    pub walk_mean: f64,
    /// The median of those steps.
    pub walk_median: f64,
    /// ln n, the order within which the paper's theorem keeps W.
    pub log_sites: f64,
    /// The share of all requests whose walk takes more than ln n steps, Pr(W > ln n).
    pub tail_share: f64,
    /// 1/ln ln n, the order within which the theorem keeps that share.
    pub tail_order: f64,
}

impl Setup {
    /// Runs the experiment.
    ///
    /// # Errors
    /// If a parameter is out of range.
    pub fn run(&self, progress: &dyn Progress) -> Result<Report, Error> {
        check_range("the number of sources", self.sources, 10..=200_000)?;
        check_range("the density", self.density, 0.01..=0.4)?;
        check_list("epsilon", &self.epsilons, 0.01..=2.0)?;
        let experiments = 2 * self.epsilons.len() + WALK_SIDES.len();
        let trials = Trials::start(self.trials, experiments, self.seed, progress)?;
        let mut recovery = Vec::new();
        for &epsilon in &self.epsilons {
            let fountain = Fountain::new(epsilon)?;
            let choices = [Choice::Uniform, Choice::Walk];
            recovery
                .extend(choices.map(|choice| self.measure_recovery(&fountain, choice, &trials)));
        }
        Ok(Report {
            setup: self.clone(),
            recovery,
            walks: WALK_SIDES
                .map(|side| self.measure_walks(Grid { side }, &trials))
                .to_vec(),
        })
    }

    fn measure_recovery(&self, fountain: &Fountain, choice: Choice, trials: &Trials) -> Recovery {
        let (k, nodes_asked) = (self.sources as f64, fountain.nodes_to_ask(self.sources));
        let grid = Grid {
            side: (k / self.density).sqrt().ceil() as usize,
        };
        let counts =
            EXTRA_SHARES.map(|extra| (nodes_asked + (extra * k) as usize).min(grid.size()));
        let outcomes = trials.run(|generator| {
            Sensors::scatter(grid, self.sources, generator)
                .trial(fountain, choice, counts, generator)
        });
        let peeled = |step: usize| outcomes.iter().map(move |trial| trial.peeled[step]);
        Recovery {
            epsilon: fountain.epsilon(),
            choice,
            nodes_asked,
            promised_share: fountain.promised_share(),
            peeled_median: median(peeled(0)),
            peeled_least: peeled(0).fold(1.0, f64::min),
            eliminated_median: median(outcomes.iter().map(|trial| trial.eliminated)),
            unseen_median: median(outcomes.iter().map(|trial| trial.unseen)),
            source_load_variation: mean(outcomes.iter().map(|trial| trial.load_variation)),
            peeled_by_nodes_asked: (0..counts.len())
                .map(|i| (counts[i], median(peeled(i))))
                .collect(),
        }
    }

    fn measure_walks(&self, grid: Grid, trials: &Trials) -> Walks {
        let sources = (self.density * grid.size() as f64).round() as usize;
        let requests = trials.run(|generator| {
            let sensors = Sensors::scatter(grid, sources, generator);
            let request = |_| {
                let (node, target) = (grid.random_site(generator), grid.random_site(generator));
                (
                    node.hops_to(target),
                    sensors.walk_from(target, generator).steps,
                )
            };
            Vec::from_iter((0..REQUESTS_PER_TRIAL).map(request))
        });
        let requests = requests.iter().flatten();
        let walks = requests
            .clone()
            .map(|&(_, steps)| steps as f64)
            .filter(|&steps| steps > 0.0);
        let log_sites = (grid.size() as f64).ln();
        Walks {
            tail_share: share(requests.clone().map(|&(_, steps)| steps as f64 > log_sites)),
            tail_order: 1.0 / log_sites.ln(),
            sites: grid.size(),
            route_mean: mean(requests.map(|&(hops, _)| hops as f64)),
            walk_mean: mean(walks.clone()),
            walk_median: median(walks),
            log_sites,
        }
    }
}

#[derive(Default)]
struct Trial {
    peeled: Vec<f64>,
    eliminated: f64,
    unseen: f64,
    load_variation: f64,
}

struct Walk {
    source: usize,
    steps: usize,
}

/// Sources at random sites of a grid.
struct Sensors {
    grid: Grid,
    count: usize,
    source_by_site: Vec<Option<u32>>,
}

impl Sensors {
    fn scatter(grid: Grid, count: usize, generator: &mut Generator) -> Self {
        let mut source_by_site = vec![None; grid.size()];
        for (source, site) in (0..).zip(grid.random_sites(count, generator)) {
            source_by_site[grid.number(site)] = Some(source);
        }
        Self {
            grid,
            count,
            source_by_site,
        }
    }

    fn walk_from(&self, mut site: Site, generator: &mut Generator) -> Walk {
        let mut steps = 0;
        loop {
            if let Some(source) = self.source_by_site[self.grid.number(site)] {
                return Walk {
                    source: source as usize,
                    steps,
                };
            }
            site = self.grid.random_neighbour(site, generator);
            steps += 1;
        }
    }

    /// Sends requests until `node` has as many different packets as it wants.
    fn fill_by_walks(
        &self,
        node: &mut StorageNode,
        wanted: usize,
        packets: &[Packet],
        generator: &mut Generator,
    ) {
        // A source that is walled in by others is only found by a request routed right to it.
        while node.stored().sources().len() < wanted.min(self.count) {
            let walk = self.walk_from(self.grid.random_site(generator), generator);
            node.receive(&packets[walk.source]);
        }
    }

    /// Builds only the nodes that are asked, and decodes after each of `counts` of them.
    fn trial(
        &self,
        fountain: &Fountain,
        choice: Choice,
        counts: [usize; EXTRA_SHARES.len()],
        generator: &mut Generator,
    ) -> Trial {
        let (seed, k) = (generator.random(), self.count as f64);
        let data: Vec<Vec<u8>> = (0..self.count).map(|_| random_packet(generator)).collect();
        let packet = |(id, data): (u64, &Vec<u8>)| Source::new(SourceId(id), seed).packet(data);
        let packets: Vec<Packet> = (0..).zip(&data).map(packet).collect();
        let recovered = |collector: &Collector, decoder| {
            count_intact(&data, &collector.decode(decoder)) as f64 / k
        };

        let (mut collector, mut trial) = (Collector::new(), Trial::default());
        let mut loads = vec![0.0; self.count];
        let sites = self.grid.random_sites(counts[counts.len() - 1], generator);
        for (asked, site) in (1..).zip(sites) {
            let mut node =
                StorageNode::new(NodeId(self.grid.number(site) as u32), Field::Gf2, seed);
            if choice == Choice::Walk {
                let wanted = node.degree(fountain);
                self.fill_by_walks(&mut node, wanted, &packets, generator);
            } else {
                let picked = node.pick_sources(fountain, self.count);
                picked
                    .into_iter()
                    .for_each(|source| node.receive(&packets[source]));
            }
            node.stored()
                .sources()
                .for_each(|id| loads[id.0 as usize] += 1.0);
            collector.add(node.stored().clone());
            if asked == counts[0] {
                trial.eliminated = recovered(&collector, Decoder::Elimination);
                trial.unseen = loads.iter().filter(|&&load| load == 0.0).count() as f64 / k;
                trial.load_variation = standard_deviation(&loads) / mean(loads.iter().copied());
            }
            for _ in counts.iter().filter(|&&count| count == asked) {
                trial.peeled.push(recovered(&collector, Decoder::Peeling));
            }
        }
        trial
    }
}
