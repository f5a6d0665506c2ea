//! The two decompositions, run by one agent for each node, with the newcomer to coordinate.

mod agent;
mod coordinator;
mod dual;
mod market;
mod mesh;
mod primal;

use self::agent::Agent;
pub(super) use self::coordinator::Decomposition;
use self::coordinator::{Coordinator, Run, TARGET_GAP};
use self::mesh::{Cheapest, Mesh};
use super::directions::{Attempt, Solver};
use super::graph::Graph;
use super::order::Order;
use super::trees::Tree;
use super::{Convergence, Step};

/// For all runs but the first, in the unit of [`Run::work`].
const MAX_WORK: usize = 50_000_000;

/// The nodes, over all the runs that the search for directions asks of them.
pub(super) struct Agents {
    decomposition: Decomposition,
    step: Step,
    /// The sums over all runs, with the trace of the one that found the cheapest plan.
    course: Convergence,
    cheapest: f64,
    work: usize,
    /// `None` until the first plan is found.
    work_limit: Option<usize>,
}

impl Agents {
    pub fn new(decomposition: Decomposition, step: Step) -> Self {
        Self {
            decomposition,
            step,
            course: Convergence {
                iterations: 0,
                messages: 0,
                converged: false,
                trace: Vec::new(),
            },
            cheapest: f64::INFINITY,
            work: 0,
            work_limit: None,
        }
    }

    pub fn work(&self) -> usize {
        self.work
    }

    pub fn into_course(self, graph: &Graph) -> Convergence {
        Convergence {
            messages: self.course.messages + graph.routing_messages,
            ..self.course
        }
    }
}

fn mesh_of(graph: &Graph) -> Mesh<Agent> {
    let agents = (0..graph.shape.node_count()).map(|node| Agent::new(graph, node));
    Mesh::new(agents.collect(), &graph.shape.next_hops)
}

impl Solver for Agents {
    const GAP: f64 = TARGET_GAP;

    fn cheapest_tree(&mut self, graph: &Graph) -> Tree {
        let mut mesh = mesh_of(graph);
        let tree = Tree::grow(&graph.shape, |cut| {
            let Cheapest(link) = mesh.ask(&cut, Agent::cheapest_link_into);
            link.map(|(_, arc)| arc)
        });
        self.course.messages += mesh.messages();
        tree
    }

    fn solve(&mut self, graph: &Graph, cutoff: f64) -> Attempt {
        let work_left = self
            .work_limit
            .map_or(usize::MAX, |limit| limit.saturating_sub(self.work));
        let coordinator = Coordinator::new(&graph.shape, mesh_of(graph));
        let Run {
            solution,
            course,
            work,
        } = coordinator.run(self.decomposition, self.step, cutoff, work_left);
        self.work += work;
        self.course.iterations += course.iterations;
        self.course.messages += course.messages;
        if self.work_limit.is_none() {
            self.work_limit = Some(self.work + MAX_WORK);
            self.course.converged = course.converged;
        }
        let cost = graph.cost(&solution.flows);
        if cost < self.cheapest && !Order::of_flows(&graph.shape, &solution.flows).has_circle() {
            (self.cheapest, self.course.trace) = (cost, course.trace);
        }
        Attempt {
            flows: Some(solution.flows),
            lower_bound: solution.lower_bound,
        }
    }

    fn is_spent(&self) -> bool {
        self.work_limit.is_some_and(|limit| self.work >= limit)
    }
}
