//! `hiercode regen plan`.

use std::path::{Path, PathBuf};

use hiercode_regen::{self as regen, Checkpoint, Convergence, Request};
use hiercode_topology::Network;
use serde::Serialize;

use super::{Cost, failure, number, progress};
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format};
use crate::plot::{self, Axis, Panel, Series};
use crate::{destination, files};

#[derive(clap::Args)]
pub struct Plan {
    /// The topology file; only names, links and costs matter
    file: PathBuf,
    /// The node to rebuild
    #[arg(long, value_name = "NODE")]
    failed: String,
    /// How many nodes, whichever they are, must give the file back
    #[arg(long, value_name = "K")]
    any: usize,
    /// The file's size, in any unit; each node stores M/K
    #[arg(long, value_name = "M", allow_negative_numbers = true)]
    size: f64,
    /// Who computes the plan
    #[arg(long, value_enum, default_value = "central")]
    method: Method,
    /// How a link's cost grows with its traffic
    #[arg(long, value_enum, default_value = "linear")]
    cost: Cost,
    /// The step length of the primal and dual methods [default: constant]
    #[arg(long, value_enum)]
    step: Option<Step>,
    /// Stop the paper's algorithms after T iterations [default: 1000]
    #[arg(long, value_name = "T")]
    iterations: Option<u64>,
    /// Stop the paper's algorithms once an iteration changes the cost by less than E
    #[arg(long, value_name = "E", allow_negative_numbers = true)]
    tolerance: Option<f64>,
    /// Send only whole units of M (central method)
    #[arg(long)]
    whole_packets: bool,
    /// Draw the method's convergence; with central, that of primal and dual
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Method {
    /// One solver that knows every cost
    Central,
    /// The nodes, by trading shares of each cut
    Primal,
    /// The nodes, by answering to a price on each cut
    Dual,
    /// The paper's primal algorithm as it is written, with its step of 0.5/√t
    Algorithm1,
    /// The same, where each node updates its own shares
    Algorithm1Masterless,
    /// The paper's dual algorithm as it is written, with its step of 0.5/√t
    Algorithm2,
}

impl Method {
    fn is_published(self) -> bool {
        matches!(
            self,
            Self::Algorithm1 | Self::Algorithm1Masterless | Self::Algorithm2
        )
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Step {
    /// The same at every iteration
    Constant,
    /// Shrinking as in the paper: 0.5/√t for dual and 0.5·K/√t for primal, in scaled units
    Paper,
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    plan: &'a regen::Plan,
    /// Each iteration of the paper's algorithms.
    #[serde(skip_serializing_if = "Option::is_none")]
    trace: Option<&'a [Checkpoint]>,
}

impl Plan {
    pub fn run(self) -> Outcome {
        self.check_flags()?;
        if let Some(path) = &self.plot {
            destination::refuse_overwriting(path, &self.file)?;
        }
        let network = files::load(&self.file, Network::parse)?;
        let request = self.request(&network)?;
        let plan = progress::while_planning(|| request.plan()).map_err(failure)?;
        if plan.convergence.as_ref().is_some_and(|run| !run.converged) {
            output::note(format!(
                "warning: the iterations ended before they converged; the plan is feasible, and \
                 the optimum is only known to be at least {}",
                number(plan.lower_bound)
            ));
        }
        if let Some(path) = &self.plot {
            draw(path, &request, &plan)?;
        }
        let is_on_stdout = self.plot.as_deref().is_some_and(files::is_stdout);
        let run = plan
            .convergence
            .as_ref()
            .filter(|_| self.method.is_published());
        let report = Report {
            plan: &plan,
            trace: run.map(|run| &run.trace[..]),
        };
        self.format
            .print_beside(is_on_stdout, &report, |report| describe(report.plan))
    }

    fn check_flags(&self) -> Outcome {
        let stops_early = self.iterations.is_some() || self.tolerance.is_some();
        let complaint = if self.method == Method::Central && self.step.is_some() {
            "the central method takes no --step; add --method primal or --method dual"
        } else if self.method.is_published() && self.step == Some(Step::Constant) {
            "the paper's algorithms take the paper's step; leave out --step"
        } else if stops_early && !self.method.is_published() {
            "--iterations and --tolerance are for the paper's algorithms, such as --method algorithm1"
        } else {
            return Ok(());
        };
        Err(Failure::input(complaint))
    }

    fn request<'a>(&self, network: &'a Network) -> Outcome<Request<'a>> {
        let failed = network.find(&self.failed).map_err(Failure::input)?;
        let method = match self.method {
            Method::Central => regen::Method::Central,
            Method::Primal => regen::Method::Primal,
            Method::Dual => regen::Method::Dual,
            Method::Algorithm1 => regen::Method::Algorithm1,
            Method::Algorithm1Masterless => regen::Method::Algorithm1Masterless,
            Method::Algorithm2 => regen::Method::Algorithm2,
        };
        let step = match self.step {
            Some(Step::Paper) => regen::Step::Paper,
            Some(Step::Constant) | None => regen::Step::Constant,
        };
        let request = Request::new(network, failed, self.any, self.size)
            .cost(self.cost.into())
            .method(method)
            .step(step)
            .whole_packets(self.whole_packets)
            .tolerance(self.tolerance.unwrap_or_default());
        Ok(match self.iterations {
            Some(iterations) => request.iterations(iterations),
            None => request,
        })
    }
}

fn describe(plan: &regen::Plan) -> String {
    let mut table = output::table(["from", "to", "amount", "cost"]);
    for flow in &plan.flows {
        table.add_row([
            &flow.from,
            &flow.to,
            &number(flow.amount),
            &number(flow.cost),
        ]);
    }
    let mut text = format!(
        "Rebuilding {} costs {}. Fetching the {} nearest pieces whole would cost {}.\n",
        plan.failed,
        number(plan.cost),
        plan.any,
        number(plan.baseline_cost)
    );
    if let Some(run) = &plan.convergence {
        let (iterations, messages) = (run.iterations, run.messages);
        text += &format!("The nodes took {iterations} iterations and {messages} messages.\n");
    }
    if plan.lower_bound < plan.cost * (1.0 - 1e-4) {
        text += &format!("The optimum is at least {}.\n", number(plan.lower_bound));
    }
    format!("{text}\n{}", table.trim_fmt())
}

/// Draws the plan's own method or, as the central one has no iterations, the other two.
fn draw(path: &Path, request: &Request, plan: &regen::Plan) -> Outcome {
    let run = |method| {
        let other = request.clone().whole_packets(false).method(method);
        progress::while_planning(|| other.plan()).map_err(failure)
    };
    let plans = match plan.convergence {
        Some(_) => vec![plan.clone()],
        None => vec![run(regen::Method::Primal)?, run(regen::Method::Dual)?],
    };
    let optimum = run(regen::Method::Central)?.cost;
    let panels: Vec<Panel> = (plans.iter())
        .filter_map(|plan| Some(panel(plan.method, plan.convergence.as_ref()?, optimum)))
        .collect();
    let title = format!("Rebuilding {}, K = {}", plan.failed, plan.any);
    plot::save(path, &title, &panels)
}

fn panel(method: regen::Method, run: &Convergence, optimum: f64) -> Panel {
    let series = |name: &str, value: &dyn Fn(&Checkpoint) -> f64| {
        let points = run.trace.iter().map(|at| (at.iteration as f64, value(at)));
        Series::new(name, points)
    };
    Panel {
        title: match method {
            regen::Method::Primal | regen::Method::Dual => format!("{method:?} decomposition"),
            regen::Method::Algorithm2 => "Algorithm 2".into(),
            _ => "Algorithm 1".into(),
        },
        x: Axis::log("iteration"),
        y: Axis::linear("cost"),
        series: vec![
            series("best feasible plan", &|at| at.feasible_cost),
            series("the nodes' own flows", &|at| at.iterate_cost),
            series("lower bound, for its directions", &|at| at.lower_bound).dashed(),
            series("central optimum", &|_| optimum).dashed(),
        ],
    }
}
