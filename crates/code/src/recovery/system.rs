//! The balances around one node, and whether they determine the wanted chunks.

use std::collections::{BTreeMap, BTreeSet};

use hiercode_gf::{Field, Gf8, Matrix};
use hiercode_topology::{Held, NodeId};

use super::Request;
use super::view::{View, held_rows_are_arbitrary};
use crate::Code;

/// Damage to more nodes than this is explored in growing rounds, since most questions are settled
/// nearby.
const FIRST_ROUND_NODES: usize = 16;

/// A held row plus the shares that it sums, which is zero. Each node that takes part has one term.
pub(super) struct Balance<'a> {
    pub terms: Vec<Term<'a>>,
}

/// Factors for some neighbouring symbols of a node.
pub(super) struct Term<'a> {
    /// An index into [`System::views`].
    pub view: usize,
    pub first_symbol: usize,
    pub factors: &'a [Gf8],
}

/// For each view, what its node adds to the wanted chunks: wanted × symbols, or nothing.
pub(super) type Split = Vec<Option<Matrix>>;

pub(super) struct System<'a> {
    pub code: &'a Code,
    pub request: &'a Request,
    /// In node order. `None` is every node.
    reach: Option<Vec<NodeId>>,
    /// The nodes met so far, starting with `request.at`.
    pub views: Vec<View<'a>>,
    view_of_node: BTreeMap<NodeId, usize>,
    /// The holders and levels whose balances are listed.
    listed: BTreeSet<(NodeId, usize)>,
    pub balances: Vec<Balance<'a>>,
    /// The open views whose freedoms some listed balance has, in the order met.
    open: Vec<usize>,
    /// How many of `open` have all their balances listed.
    explored: usize,
    /// Wanted chunks × symbols of `request.at`.
    pub wanted: Matrix,
}

impl<'a> System<'a> {
    /// Enough balances to determine the wanted chunks, if the nodes in `reach` can.
    pub fn solvable(
        code: &'a Code,
        request: &'a Request,
        reach: Option<Vec<NodeId>>,
    ) -> Option<Self> {
        let mut system = Self::new(code, request, reach);
        if system.wanted_is_local() {
            return Some(system);
        }
        if system.reach.as_deref() == Some(&[request.at]) && held_rows_are_arbitrary(code, request)
        {
            return None;
        }
        system.open.push(0);
        let mut round_nodes = FIRST_ROUND_NODES;
        loop {
            system.explore(round_nodes);
            if system.is_solvable(system.open.len()) {
                return Some(system);
            }
            // Even if every unexplored node were whole, it might not be enough.
            if system.explored == system.open.len() || !system.is_solvable(system.explored) {
                return None;
            }
            round_nodes *= 4;
        }
    }

    fn new(code: &'a Code, request: &'a Request, reach: Option<Vec<NodeId>>) -> Self {
        let at = View::new(code, request, request.at, true);
        for chunk in &request.wanted {
            let owned = chunk.node == request.at && usize::from(chunk.index) < at.chunks.len();
            assert!(owned, "{chunk:?} is not a chunk of {:?}", request.at);
        }
        Self {
            code,
            request,
            reach,
            wanted: at.missing_as_symbols(&request.wanted),
            views: vec![at],
            view_of_node: BTreeMap::from([(request.at, 0)]),
            listed: BTreeSet::new(),
            balances: Vec::new(),
            open: Vec::new(),
            explored: 0,
        }
    }

    fn wanted_is_local(&self) -> bool {
        let freedoms = &self.views[0].freedoms;
        freedoms.columns() == 0
            || &self.wanted * freedoms == Matrix::zero(self.wanted.rows(), freedoms.columns())
    }

    /// Lists the balances of open nodes, breadth first, until `nodes` of them are done.
    fn explore(&mut self, nodes: usize) {
        let topology = self.code.topology();
        while self.explored < self.open.len().min(nodes) {
            let view = &self.views[self.open[self.explored]];
            let (node, misses_data) = (view.node, view.misses_data());
            self.explored += 1;
            for held in topology.held(node) {
                self.list_balances(node, held.level());
            }
            for share in topology.shares(node).iter().filter(|_| misses_data) {
                for &holder in share.holders() {
                    self.list_balances(holder, share.level());
                }
            }
        }
    }

    fn list_balances(&mut self, holder: NodeId, level: usize) {
        if !self.in_reach(holder) || !self.listed.insert((holder, level)) {
            return;
        }
        let holder_view = self.view(holder);
        if !self.views[holder_view].holds {
            return;
        }
        let code = self.code;
        let mut shares = Vec::new();
        for &sender in code
            .topology()
            .held_at(holder, level)
            .map_or(&[][..], Held::senders)
        {
            let view = self.view(sender);
            if self.views[view].has_data() {
                shares.push((view, code.share_between(sender, holder).matrix()));
            }
            if self.views[view].misses_data() {
                self.note_if_open(view);
            }
        }
        self.note_if_open(holder_view);

        let rows = shares.iter().map(|(_, share)| share.rows()).max();
        let symbols = code.held_symbols(holder, level).take(rows.unwrap_or(0));
        for (row, symbol) in symbols.enumerate() {
            let held = Term {
                view: holder_view,
                first_symbol: symbol,
                factors: &[Gf8::ONE],
            };
            let wide_enough = shares.iter().filter(|(_, share)| row < share.rows());
            let sent = wide_enough.map(|&(view, share)| Term {
                view,
                first_symbol: 0,
                factors: share.row(row),
            });
            let terms = sent.chain([held]).collect();
            self.balances.push(Balance { terms });
        }
    }

    fn note_if_open(&mut self, view: usize) {
        if self.views[view].is_open() && !self.open.contains(&view) {
            self.open.push(view);
        }
    }

    fn in_reach(&self, node: NodeId) -> bool {
        (self.reach.as_ref()).is_none_or(|reach| reach.binary_search(&node).is_ok())
    }

    fn view(&mut self, node: NodeId) -> usize {
        let in_reach = self.in_reach(node);
        *self.view_of_node.entry(node).or_insert_with(|| {
            self.views
                .push(View::new(self.code, self.request, node, in_reach));
            self.views.len() - 1
        })
    }

    /// Whether the balances can cancel the freedoms of the first `open_nodes` open nodes.
    fn is_solvable(&self, open_nodes: usize) -> bool {
        let balances: Vec<_> = self.balances.iter().collect();
        self.cancel(&balances, &self.open[..open_nodes]).is_some()
    }

    /// The wanted chunks plus the earliest of `balances` that cancel all freedoms.
    pub fn split(&self, balances: &[&Balance]) -> Split {
        let mut split = vec![None; self.views.len()];
        split[0] = Some(self.wanted.clone());
        if balances.is_empty() {
            return split;
        }
        let multipliers = self
            .cancel(balances, &self.open)
            .expect("the system is solvable");
        for row in 0..self.wanted.rows() {
            let used = multipliers.row(row).iter().zip(balances);
            for (&multiplier, balance) in used.filter(|(multiplier, _)| !multiplier.is_zero()) {
                for term in &balance.terms {
                    let zeros =
                        || Matrix::zero(self.wanted.rows(), self.views[term.view].symbols());
                    let symbols = split[term.view].get_or_insert_with(zeros).row_mut(row);
                    let symbols = &mut symbols[term.first_symbol..][..term.factors.len()];
                    Gf8::add_scaled(symbols, multiplier, term.factors);
                }
            }
        }
        split
    }

    /// Wanted chunks × balances: how much of each cancels the freedoms of the `open` views.
    fn cancel(&self, balances: &[&Balance], open: &[usize]) -> Option<Matrix> {
        let mut first_column = vec![None; self.views.len()];
        let mut columns = 0;
        for &view in open {
            first_column[view] = Some(columns);
            columns += self.views[view].freedoms.columns();
        }
        // Adds how a term changes with the freedoms of its node.
        let add = |row: &mut [Gf8], term: &Term| {
            let Some(first) = first_column[term.view] else {
                return;
            };
            let freedoms = &self.views[term.view].freedoms;
            let row = &mut row[first..first + freedoms.columns()];
            for (symbol, &factor) in (term.first_symbol..).zip(term.factors) {
                if !factor.is_zero() {
                    Gf8::add_scaled(row, factor, freedoms.row(symbol));
                }
            }
        };
        let mut offered = Matrix::zero(balances.len(), columns);
        for (row, balance) in balances.iter().enumerate() {
            balance
                .terms
                .iter()
                .for_each(|term| add(offered.row_mut(row), term));
        }
        let mut needed = Matrix::zero(self.wanted.rows(), columns);
        for row in 0..self.wanted.rows() {
            let term = Term {
                view: 0,
                first_symbol: 0,
                factors: self.wanted.row(row),
            };
            add(needed.row_mut(row), &term);
        }
        offered.solve_left(&needed)
    }
}
