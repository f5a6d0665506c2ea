//! How often `k` random nodes fail to determine all `k` sources of the decentralized code.

use rand::Rng;
use rand::seq::index;
use serde::Serialize;

use super::statistics::share;
use super::trials::{Trials, check_list};
use crate::error::check_range;
use crate::random::Generator;
use crate::{
    Collector, Error, Field, NodeId, Progress, Source, SourceId, StorageNode, sufficient_degree,
};

const FIELDS: [Field; 2] = [Field::Gf8, Field::Gf16];

/// The network sizes of the second experiment, in eighths of the setup's.
const SIZE_EIGHTHS: [usize; 5] = [1, 2, 4, 8, 16];

/// The experiment's parameters.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Setup {
    /// The sources that everyone expects, k.
    pub sources: usize,
    /// The storage nodes, n; three for each source if not given.
    pub nodes: Option<usize>,
    /// How many of the sources never show up. The collector asks that many fewer nodes.
    pub absent: usize,
    /// The degrees to try besides the paper's; if none, some from 1 up to the paper's.
    pub degrees: Vec<usize>,
    /// The degree that stays the same while the network grows.
    pub constant_degree: usize,
    /// The networks built for each row.
    pub trials: usize,
    /// The seed of all choices.
    pub seed: u64,
}

impl Default for Setup {
    fn default() -> Self {
        Self {
            sources: 64,
            nodes: None,
            absent: 0,
            degrees: Vec::new(),
            constant_degree: 12,
            trials: 1000,
            seed: 0,
        }
    }
}

/// The failure rates.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// What was run.
    pub setup: Setup,
    /// For each field and degree.
    pub by_degree: Vec<Row>,
    /// For networks of growing size, at the constant degree.
    pub at_constant_degree: Vec<Row>,
    /// For the same networks, at the paper's degree.
    pub at_paper_degree: Vec<Row>,
}

/// One kind of network, and how it fared.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The field of the coefficients.
    pub field: Field,
    /// The sources that showed up, and so the nodes asked.
    pub sources: usize,
    /// The storage nodes.
    pub nodes: usize,
    /// The nodes that each source picked.
    pub degree: usize,
    /// The share of trials in which the nodes asked did not determine every source.
    pub failure_rate: f64,
    /// Theorem 1's upper bound k/q, from the paper's degree on.
    pub theorem_1_at_most: Option<f64>,
    /// Theorem 2's lower bound: the chance that a node asked has received nothing.
    pub theorem_2_at_least: f64,
    /// Proposition 1's lower bound (1 − k/n)^degree: that one source reached no node asked.
    pub proposition_1_at_least: f64,
}

impl Setup {
    /// Runs the experiment.
    ///
    /// # Errors
    /// If a parameter is out of range.
    pub fn run(&self, progress: &dyn Progress) -> Result<Report, Error> {
        let sources = self.sources;
        check_range("the number of sources", sources, 1..=2000)?;
        let nodes = self.nodes.unwrap_or(3 * sources);
        check_range("the number of nodes", nodes, sources..=100_000)?;
        check_range("the number of absent sources", self.absent, 0..=sources - 1)?;
        check_range("the constant degree", self.constant_degree, 1..=100_000)?;
        let degrees = self.degrees_to_try(nodes)?;
        let experiments = FIELDS.len() * degrees.len() + 2 * SIZE_EIGHTHS.len();
        let trials = Trials::start(self.trials, experiments, self.seed, progress)?;

        let case = |field, degree| Case {
            field,
            sources,
            absent: self.absent,
            nodes,
            degree,
        };
        let of_field = |field| degrees.iter().map(move |&degree| case(field, Some(degree)));
        let growing = |degree| {
            let sized = |eighths| case(Field::Gf16, degree).resized(eighths).measure(&trials);
            SIZE_EIGHTHS.map(sized).to_vec()
        };
        let cases = FIELDS.into_iter().flat_map(of_field);
        Ok(Report {
            setup: self.clone(),
            by_degree: cases.map(|case| case.measure(&trials)).collect(),
            at_constant_degree: growing(Some(self.constant_degree)),
            at_paper_degree: growing(None),
        })
    }

    fn degrees_to_try(&self, nodes: usize) -> Result<Vec<usize>, Error> {
        let paper = sufficient_degree(self.sources, nodes);
        let mut degrees = self.degrees.clone();
        if degrees.is_empty() {
            degrees
                .extend([1, 2, 3, 4, 5, 6, 8].map(|sixteenths| (paper * sixteenths).div_ceil(16)));
            degrees.push(1);
        }
        check_list("a degree", &degrees, 1..=nodes)?;
        degrees.push(paper);
        degrees.sort_unstable();
        degrees.dedup();
        Ok(degrees)
    }
}

#[derive(Clone, Copy)]
struct Case {
    field: Field,
    sources: usize,
    absent: usize,
    nodes: usize,
    /// The paper's if none.
    degree: Option<usize>,
}

impl Case {
    fn resized(self, eighths: usize) -> Self {
        let sources = (self.sources * eighths).div_ceil(8);
        Self {
            sources,
            absent: self.absent * sources / self.sources,
            nodes: self.nodes * sources / self.sources,
            ..self
        }
    }

    fn measure(self, trials: &Trials) -> Row {
        let paper = sufficient_degree(self.sources, self.nodes);
        let degree = self.degree.unwrap_or(paper).min(self.nodes);
        let present = self.sources - self.absent;
        let (k, n, d) = (present as f64, self.nodes as f64, degree as f64);
        let chance_of_empty_node = (1.0 - d / n).powf(k);
        Row {
            field: self.field,
            sources: present,
            nodes: self.nodes,
            degree,
            failure_rate: share(trials.run(|generator| self.fails(degree, generator))),
            theorem_1_at_most: (degree >= paper)
                .then(|| (k / f64::from(self.field.order())).min(1.0)),
            theorem_2_at_least: 1.0 - (1.0 - chance_of_empty_node).powf(k),
            proposition_1_at_least: (1.0 - k / n).powf(d),
        }
    }

    /// Only the nodes that will be asked are built, as the others have no bearing on them.
    fn fails(self, degree: usize, generator: &mut Generator) -> bool {
        let (seed, present) = (generator.random(), self.sources - self.absent);
        let mut nodes = vec![None; self.nodes];
        for id in index::sample(generator, self.nodes, present) {
            nodes[id] = Some(StorageNode::new(NodeId(id as u32), self.field, seed));
        }
        for id in 0..present as u64 {
            let source = Source::new(SourceId(id), seed);
            let packet = source.packet(&id.to_le_bytes());
            for NodeId(picked) in source.pick_nodes(self.nodes, degree) {
                if let Some(node) = &mut nodes[picked as usize] {
                    node.receive(&packet);
                }
            }
        }
        let answers = nodes.iter().flatten().map(|node| node.stored().clone());
        Collector::from_iter(answers).rank() < present
    }
}
