//! The four rules without which a node could not recover what its hierarchy promises.

use std::collections::{BTreeMap, HashMap, HashSet};

use petgraph::unionfind::UnionFind;

use crate::contents::{Contents, CyclePlace};
use crate::problem::{Problem, Problems};
use crate::{Held, MAX_POINTS, NodeId, Share, Topology};

/// Checks the three rules for cycles, and the sizes of the nodes in `sized`.
pub(crate) fn check(
    topology: &Topology,
    file: &Contents,
    sized: impl IntoIterator<Item = NodeId>,
    problems: &mut Problems,
) {
    let rules = Rules { topology, file };
    rules.pairs_are_distinct_and_joined(problems);
    rules.holder_lists_are_apart(problems);
    if !file.lacks_links {
        rules.joined_holders_are_neighbours(problems);
    }
    for id in sized {
        rules.sizes_fit(id, problems);
    }
}

struct Rules<'a> {
    topology: &'a Topology,
    file: &'a Contents,
}

impl Rules<'_> {
    fn name(&self, id: NodeId) -> &str {
        self.topology.node(id).name()
    }

    /// A cycle that a design adds has no place in the file.
    fn place(&self, cycle: usize) -> CyclePlace {
        let place = self.file.cycle_places.get(cycle);
        place.cloned().unwrap_or_default()
    }

    fn are_neighbours(&self, a: NodeId, b: NodeId) -> bool {
        self.topology.neighbours(a).binary_search(&b).is_ok()
    }

    /// Reports the first faulty pair of each cycle.
    fn pairs_are_distinct_and_joined(&self, problems: &mut Problems) {
        let component = self.topology.network().components();
        let mut taken = HashMap::new();
        for (at, cycle) in self.topology.cycles().iter().enumerate() {
            problems.keep(cycle.shares().try_for_each(|(sender, share)| {
                share.holders().iter().try_for_each(|&holder| {
                    let joined = self.file.lacks_links
                        || component[sender.index()] == component[holder.index()];
                    let earlier = taken.insert((sender, holder), at);
                    self.check_pair(at, [sender, holder], earlier, joined)
                })
            }));
        }
    }

    fn check_pair(
        &self,
        cycle: usize,
        [sender, holder]: [NodeId; 2],
        earlier_cycle: Option<usize>,
        joined: bool,
    ) -> Result<(), Problem> {
        let (from, to) = (self.name(sender), self.name(holder));
        let place = self.place(cycle);
        let problem = |message: String| {
            Problem::new(message)
                .at(&place.senders, format!("`{from}` sends"))
                .at(&place.holders, format!("`{to}` holds"))
        };
        if sender == holder {
            Err(problem(format!("`{from}` would send a share to itself"))
                .help("choose holders that are not senders of the same cycle"))
        } else if self.are_neighbours(sender, holder) {
            Err(problem(format!(
                "`{from}` would send to `{to}` twice: in this cycle, and as its neighbour at level 1"
            ))
            .help("choose another holder, or set `cooperate = false` on their link"))
        } else if let Some(earlier) = earlier_cycle {
            Err(
                problem(format!("`{from}` would send to `{to}` in two cycles"))
                    .at(&self.place(earlier).holders, "the earlier cycle")
                    .help("choose another holder, or keep one cycle and raise its `shared`"),
            )
        } else if !joined {
            Err(problem(format!(
                "no path of links leads from `{from}` to its holder `{to}`"
            ))
            .help(format!(
                "add a link: {{ between = [\"{from}\", \"{to}\"], cooperate = false }}"
            )))
        } else {
            Ok(())
        }
    }

    /// Reports each two cycles once.
    fn holder_lists_are_apart(&self, problems: &mut Problems) {
        let cycles = self.topology.cycles();
        let mut cycles_of: BTreeMap<NodeId, Vec<usize>> = BTreeMap::new();
        for (at, cycle) in cycles.iter().enumerate() {
            for &member in cycle.senders().iter().chain(cycle.holders()) {
                cycles_of.entry(member).or_default().push(at);
            }
        }
        let mut reported = HashSet::new();
        for (&member, own) in cycles_of.iter().filter(|(_, own)| own.len() > 1) {
            if problems.is_full() {
                return;
            }
            let mut taken = HashMap::new();
            for &at in own {
                for &holder in cycles[at].holders().iter().filter(|&&id| id != member) {
                    match taken.insert(holder, at) {
                        Some(first) if first != at && reported.insert([first, at]) => {
                            problems.add(self.overlap(member, holder, [first, at]));
                        }
                        _ => {}
                    }
                }
            }
        }
    }

    fn overlap(&self, member: NodeId, holder: NodeId, [first, second]: [usize; 2]) -> Problem {
        let (member, holder) = (self.name(member), self.name(holder));
        Problem::new(format!(
            "two cycles that contain `{member}` also have the holder `{holder}` in common"
        ))
        .at(
            &self.place(second).holders,
            format!("`{holder}` holds again"),
        )
        .at(&self.place(first).holders, format!("`{holder}` holds here"))
        .help(format!(
            "replace `{holder}` by another node in one of the two cycles"
        ))
    }

    fn joined_holders_are_neighbours(&self, problems: &mut Problems) {
        let cycles = self.topology.cycles();
        let mut joined = UnionFind::new(cycles.len());
        let mut first_cycle = BTreeMap::new();
        for (at, cycle) in cycles.iter().enumerate() {
            for &holder in cycle.holders() {
                joined.union(
                    at,
                    *first_cycle.entry((cycle.level(), holder)).or_insert(at),
                );
            }
        }
        let mut groups: HashMap<usize, Vec<(NodeId, usize)>> = HashMap::new();
        for (&(_, holder), &at) in &first_cycle {
            let group = groups.entry(joined.find_mut(at)).or_default();
            let mut others = group.iter();
            match others.find(|(other, _)| !self.are_neighbours(holder, *other)) {
                Some(&stranger) => problems.add(self.strangers(stranger, (holder, at))),
                None => group.push((holder, at)),
            }
        }
    }

    fn strangers(&self, (a, first): (NodeId, usize), (b, second): (NodeId, usize)) -> Problem {
        let level = self.topology.cycles()[first].level();
        let mend = match self.topology.network().link(a, b) {
            Some(_) => "remove `cooperate = false` from their link".to_owned(),
            None => format!(
                "add the link {{ between = [\"{}\", \"{}\"] }}",
                self.name(a),
                self.name(b)
            ),
        };
        let (a, b) = (self.name(a), self.name(b));
        if first == second {
            return Problem::new(format!(
                "`{a}` and `{b}` hold shares of one cycle, but are not level-1 neighbours"
            ))
            .at(
                &self.place(first).holders,
                "each must cooperate with every other",
            )
            .help(format!("{mend}, or choose other holders"));
        }
        Problem::new(format!(
            "level-{level} cycles with holders in common join `{a}` to `{b}`, \
             but the two are not level-1 neighbours"
        ))
        .at(&self.place(second).holders, format!("`{b}` holds here"))
        .at(&self.place(first).holders, format!("`{a}` holds here"))
        .help(format!(
            "{mend}, or break the chain by moving a cycle to another level"
        ))
    }

    fn sizes_fit(&self, id: NodeId, problems: &mut Problems) {
        let node = self.topology.node(id);
        let (name, data, parity) = (node.name(), node.data(), node.parity());
        let mut refuse = |message: String, help: String| {
            let span = &self.file.nodes[id.index()].name_span;
            problems.add(Problem::new(message).at(span, "this node").help(help));
        };
        let held: usize = self.topology.held(id).iter().map(Held::rows).sum();
        let sent: usize = self.topology.shares(id).iter().map(Share::width).sum();
        let points = data + held + parity + sent;
        let drives = node.drive_count();
        if data == 0 || parity == 0 {
            refuse(
                format!("`{name}` needs a data chunk and a parity chunk"),
                "raise `data` and `parity` to at least 1".into(),
            );
        } else if parity < held {
            let (shared, for_cycles) = (node.shared(), held - node.shared());
            refuse(
                format!(
                    "`{name}` lends more parity than it has: `parity` is {parity}, \
                     with {shared} shared and {for_cycles} held for cycles"
                ),
                format!("raise its `parity` to at least {held}, or lend less"),
            );
        }
        if points > MAX_POINTS {
            refuse(
                format!(
                    "the Cauchy matrix of `{name}` needs {points} points, and the field has {MAX_POINTS}"
                ),
                format!(
                    "it has {data} data, {parity} parity, {held} held and {sent} sent; lower its \
                     sizes or its neighbours' `shared`, or set `cooperate = false` on some links"
                ),
            );
        }
        if drives < node.chunks() {
            let (has, mend) = match node.drives() {
                Some(_) => ("lists", "list more"),
                None => ("counts", "raise `drives`"),
            };
            refuse(
                format!(
                    "`{name}` has {} chunks but {has} only {drives} in `drives`",
                    node.chunks()
                ),
                format!("each chunk needs a drive of its own: {mend}, or lower `data` or `parity`"),
            );
        }
    }
}
