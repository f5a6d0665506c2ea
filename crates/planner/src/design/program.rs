//! The integer program that chooses sizes, and its linear relaxation.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_topology::{Cycle, MAX_POINTS, NodeId};
use microlp::{ComparisonOp, OptimizationDirection, Problem, SolveOptions, Variable};

use super::brief::{Brief, Choice, widest_by_level};
use super::need::{Need, Supply};
use super::sum::{Sum, total};
use super::{DesignError, TOLERANCE};

/// What an unprotected data chunk costs, in parity chunks: more than any way to protect it.
const FINE: f64 = 1000.0;
/// A held row takes two points, one as a row and one as a parity column.
const MAX_HELD_ROWS: usize = MAX_POINTS / 2;
/// The bound of one solve, which counts a branch as its constraints to the power 1.5. A count,
/// unlike a clock, gives the same result on a busy machine.
const BRANCHING_WORK: usize = 25_000_000;

/// What to minimise.
#[derive(Clone, Copy)]
pub(super) enum Aim<'a> {
    /// The storage ratio, in fractions of chunks and with a fine where the goal cannot be met.
    RelaxedStorage,
    /// The storage ratio, starting from this choice rounded up.
    Storage(&'a Choice),
    /// The link cost of a write, with no more storage than this choice.
    LinkCost(&'a Choice),
}

pub(super) struct Solved {
    pub choice: Choice,
    /// No choice of this program has a lower storage ratio.
    pub least_overhead: f64,
}

struct Minimum {
    choice: Choice,
    value: f64,
    /// No choice has a lower value.
    bound: f64,
}

/// The quantities of a design as sums of variables, and the constraints on them.
#[derive(Default)]
struct Program {
    relaxed: bool,
    /// The bound of the next solve.
    work: usize,
    bounds: Vec<(usize, usize)>,
    /// Each must be zero or more.
    constraints: Vec<Sum>,
    data: Vec<Sum>,
    shared: Vec<Sum>,
    short: Vec<Sum>,
    widths: Vec<Sum>,
    parity: Sum,
}

pub(super) fn solve(
    brief: &Brief<'_>,
    added: &[Cycle],
    needs: &BTreeSet<Need>,
    aim: Aim<'_>,
) -> Result<Solved, DesignError> {
    let mut program = Program::new(brief, added, matches!(aim, Aim::RelaxedStorage));
    needs
        .iter()
        .for_each(|need| program.require(need, brief, added));
    match aim {
        Aim::RelaxedStorage => program.least_storage(None),
        Aim::Storage(start) => program.least_storage(Some(start)),
        Aim::LinkCost(best) => program.least_link_cost(&program.link_cost(brief, added), best),
    }
}

impl Program {
    fn new(brief: &Brief<'_>, added: &[Cycle], relaxed: bool) -> Self {
        let mut program = Self {
            relaxed,
            work: BRANCHING_WORK,
            ..Self::default()
        };
        for id in brief.ids() {
            let data = match brief.draft.data(id) {
                Some(given) => Sum::of(given),
                None => program.variable(1, MAX_POINTS - 1),
            };
            let shared = program.variable(0, MAX_HELD_ROWS);
            let short = program.variable(0, if relaxed { 2 * MAX_POINTS } else { 0 });
            program.parity.add(FINE, &short);
            program.data.push(data);
            program.shared.push(shared);
            program.short.push(short);
        }
        program.widths = (added.iter())
            .map(|_| program.variable(0, MAX_HELD_ROWS))
            .collect();
        brief
            .ids()
            .for_each(|id| program.limit_node(id, brief, added));
        program
    }

    fn variable(&mut self, least: usize, most: usize) -> Sum {
        if least == most {
            return Sum::of(least);
        }
        self.bounds.push((least, most));
        Sum {
            terms: BTreeMap::from([(self.bounds.len() - 1, 1.0)]),
            constant: 0.0,
        }
    }

    fn at_least(&mut self, larger: &Sum, smaller: &Sum) {
        self.constraints.push(larger.clone().plus(-1.0, smaller));
    }

    /// Counts a node's parity, and keeps the node within its drives and the field's points.
    fn limit_node(&mut self, id: NodeId, brief: &Brief<'_>, added: &[Cycle]) {
        let held = self.held_rows(id, brief, added);
        let mut parity = Sum::of(brief.goal.local_drives).plus(1.0, &held);
        if brief.goal.local_drives == 0 {
            parity.add(1.0, &self.variable(0, 1));
            self.at_least(&parity, &Sum::of(1));
        }
        self.parity.add(1.0, &parity);
        let chunks = parity.plus(1.0, &self.data[id.index()]);
        if let Some(drives) = brief.draft.drive_count(id) {
            self.at_least(&Sum::of(drives), &chunks);
        }
        let supply = Need::of_lone(id).supply(brief, added);
        let sent = self.rows_of(&supply);
        self.at_least(&Sum::of(MAX_POINTS), &total([&chunks, &held, &sent]));
    }

    fn held_rows(&mut self, id: NodeId, brief: &Brief<'_>, added: &[Cycle]) -> Sum {
        let mut held = self.shared[id.index()].clone();
        let fixed = widest_by_level(brief.draft.cycles().iter(), id);
        for (level, &least) in fixed.iter().enumerate() {
            let holds =
                |&at: &usize| added[at].level() == level && added[at].holders().contains(&id);
            let cycles: Vec<usize> = (0..added.len()).filter(holds).collect();
            let most = if cycles.is_empty() { least } else { MAX_POINTS };
            let widest = self.variable(least, most);
            for at in cycles {
                self.at_least(&widest, &self.widths[at].clone());
            }
            held.add(1.0, &widest);
        }
        held
    }

    fn rows_of(&self, supply: &Supply) -> Sum {
        let lent = supply.lenders.iter().map(|id| &self.shared[id.index()]);
        let held = supply.cycles.iter().map(|&at| &self.widths[at]);
        total(lent.chain(held)).plus(1.0, &Sum::of(supply.fixed_rows))
    }

    fn require(&mut self, need: &Need, brief: &Brief<'_>, added: &[Cycle]) {
        let mut demand = Sum::of(need.spare);
        for id in &need.wanted {
            demand.add(1.0, &self.data[id.index()]);
            demand.add(-1.0, &self.short[id.index()]);
        }
        self.at_least(&self.rows_of(&need.supply(brief, added)), &demand);
    }

    /// The cost of sending every share once, scaled so that the solver sees numbers near 1.
    fn link_cost(&self, brief: &Brief<'_>, added: &[Cycle]) -> Sum {
        let mut cost = Sum::default();
        for holder in brief.ids() {
            for &sender in brief.neighbours(holder) {
                cost.add(brief.cost(sender, holder), &self.shared[holder.index()]);
            }
        }
        for (cycle, width) in added.iter().zip(&self.widths) {
            for (sender, share) in cycle.shares() {
                share
                    .holders()
                    .iter()
                    .for_each(|&to| cost.add(brief.cost(sender, to), width));
            }
        }
        let dearest = cost
            .terms
            .values()
            .fold(f64::MIN_POSITIVE, |a, &b| a.max(b));
        let whole = cost.terms.values().all(|weight| weight.fract() == 0.0) && dearest < 1e6;
        Sum::default().plus(if whole { 1.0 } else { 1.0 / dearest }, &cost)
    }

    /// Of the designs with the least link cost, takes one that lends most evenly.
    fn least_link_cost(&mut self, cost: &Sum, best: &Choice) -> Result<Solved, DesignError> {
        self.at_least(&Sum::of(best.parity as usize), &self.parity.clone());
        self.at_least(&total(&self.data), &Sum::of(best.total_data() as usize));
        let cheapest = self.minimise(cost, Some(best))?;
        self.at_least(
            &Sum::default().plus(cheapest.value + TOLERANCE, &Sum::of(1)),
            cost,
        );
        let most_shared = self.variable(0, MAX_HELD_ROWS);
        for shared in self.shared.clone() {
            self.at_least(&most_shared, &shared);
        }
        self.work /= 10;
        let evenest = self.minimise(&most_shared, Some(&cheapest.choice));
        Ok(Solved {
            choice: evenest.unwrap_or(cheapest).choice,
            least_overhead: 1.0,
        })
    }

    /// Where `data` is free the aim is a ratio. Dinkelbach's method reaches it by a few linear aims.
    fn least_storage(&self, start: Option<&Choice>) -> Result<Solved, DesignError> {
        let data = total(&self.data);
        if data.terms.is_empty() {
            let Minimum { choice, bound, .. } = self.minimise(&self.parity, start)?;
            return Ok(Solved {
                choice,
                least_overhead: 1.0 + bound / data.constant,
            });
        }
        // Starting from the most data means that, of equal ratios, the one on more drives is kept.
        let most_data = self.parity.clone().plus(-(MAX_HELD_ROWS as f64), &data);
        let mut best = self.minimise(&most_data, start)?.choice;
        loop {
            let aim =
                (Sum::default().plus(best.total_data(), &self.parity)).plus(-best.parity, &data);
            let Minimum { choice, bound, .. } = self.minimise(&aim, Some(&best))?;
            if choice.overhead() > best.overhead() - TOLERANCE {
                let proved = bound > -TOLERANCE;
                return Ok(Solved {
                    least_overhead: if proved { best.overhead() } else { 1.0 },
                    choice: best,
                });
            }
            best = choice;
        }
    }

    fn minimise(&self, aim: &Sum, start: Option<&Choice>) -> Result<Minimum, DesignError> {
        let (problem, variables) = self.problem(aim)?;
        let mut options = SolveOptions::default();
        let size = self.constraints.len();
        options.node_limit = Some((self.work / (size * size.isqrt())) as u64);

        options.warm_start = start.map(|start| self.rounded(start, &variables));
        let outcome = problem.solve_with(options).map_err(DesignError::solver)?;
        let solution = outcome
            .solution()
            .ok_or_else(|| DesignError::solver("it reached its bound"))?;
        let values = variables
            .iter()
            .map(|&variable| solution.var_value(variable));
        let values: Vec<f64> = values
            .map(|x| if self.relaxed { x } else { x.round() })
            .collect();
        if self
            .constraints
            .iter()
            .any(|sum| sum.value(&values) < -10.0 * TOLERANCE)
        {
            return Err(DesignError::solver("its answer breaks a constraint"));
        }
        let bound = match outcome.stats().best_bound {
            _ if outcome.is_optimal() => aim.value(&values),
            Some(bound) => (bound + aim.constant - TOLERANCE).ceil(),
            None => f64::NEG_INFINITY,
        };
        let read = |sums: &[Sum]| sums.iter().map(|sum| sum.value(&values)).collect();
        let choice = Choice {
            data: read(&self.data),
            shared: read(&self.shared),
            widths: read(&self.widths),
            short: read(&self.short),
            parity: self.parity.value(&values),
        };
        Ok(Minimum {
            choice,
            value: aim.value(&values),
            bound,
        })
    }

    fn problem(&self, aim: &Sum) -> Result<(Problem, Vec<Variable>), DesignError> {
        let mut problem = Problem::new(OptimizationDirection::Minimize);
        let mut variables = Vec::new();
        for (at, &(least, most)) in self.bounds.iter().enumerate() {
            let weight = aim.terms.get(&at).copied().unwrap_or(0.0);
            variables.push(if self.relaxed {
                problem.add_var(weight, (least as f64, most as f64))
            } else {
                problem.add_integer_var(weight, (least as i32, most as i32))
            });
        }
        for sum in &self.constraints {
            let terms = sum
                .terms
                .iter()
                .map(|(&at, &weight)| (variables[at], weight));
            problem.add_constraint(terms, ComparisonOp::Ge, -sum.constant);
        }
        Ok((problem, variables))
    }

    /// Less data and wider shares never break a need, so this is a start for the search.
    fn rounded(&self, start: &Choice, variables: &[Variable]) -> Vec<(Variable, f64)> {
        let down = self.data.iter().zip(&start.data);
        let down = down.map(|(sum, value)| (sum, (value + TOLERANCE).floor()));
        let up =
            (self.shared.iter().zip(&start.shared)).chain(self.widths.iter().zip(&start.widths));
        let up = up.map(|(sum, value)| (sum, (value - TOLERANCE).ceil()));
        let hints = down.chain(up).filter_map(|(sum, value)| {
            let (&at, _) = sum.terms.first_key_value()?;
            Some((variables[at], value))
        });
        hints.collect()
    }
}
