//! Whether damage loses any data at all.
//!
//! [`Code::level`] answers this too, node by node and level by level. Searches ask it hundreds of
//! thousands of times, so here it is one rank over the damaged nodes alone. The others are taken to
//! know all their data and held rows.

use std::cell::{Cell, OnceCell};

use hiercode_code::Code;
use hiercode_gf::{Field, Gf8, Matrix};
use hiercode_topology::NodeId;

/// The lost chunks of one node.
#[derive(Clone)]
pub(crate) struct Damage {
    pub node: NodeId,
    pub chunks: Vec<u8>,
}

pub(crate) struct Judge<'a> {
    code: &'a Code,
    matrices: Vec<OnceCell<Matrix>>,
    effort: Cell<usize>,
}

/// What a damaged node does not know, and the parity that it has left.
struct Gap {
    node: NodeId,
    data: Vec<usize>,
    parity: Vec<usize>,
}

/// The column of each equation: first the surviving parity chunks, then the held rows.
struct Columns {
    count: usize,
    /// For a holder and a level, the first column of those held rows.
    held: Vec<((NodeId, usize), usize)>,
}

impl<'a> Judge<'a> {
    pub fn new(code: &'a Code) -> Self {
        Self {
            code,
            matrices: vec![OnceCell::new(); code.topology().nodes().len()],
            effort: Cell::new(0),
        }
    }

    /// Roughly the nanoseconds spent so far. Searches are bounded by this and not by a clock, so
    /// that they give the same result twice.
    pub fn effort(&self) -> usize {
        self.effort.get()
    }

    pub fn spend(&self, effort: usize) {
        self.effort.set(self.effort().saturating_add(effort));
    }

    /// Whether the loss of these whole nodes loses data.
    pub fn is_fatal_set(&self, lost: &[NodeId]) -> bool {
        let gap = |&node: &NodeId| Gap {
            node,
            data: (0..self.code.topology().node(node).data()).collect(),
            parity: Vec::new(),
        };
        !self.can_fill(&lost.iter().map(gap).collect::<Vec<_>>())
    }

    /// Whether this damage, each to another node, loses data.
    pub fn is_fatal(&self, damage: &[Damage]) -> bool {
        let gap = |hit: &Damage| {
            let node = self.code.topology().node(hit.node);
            let is_lost = |chunk: usize| hit.chunks.contains(&(chunk as u8));
            Gap {
                node: hit.node,
                data: (0..node.data()).filter(|&chunk| is_lost(chunk)).collect(),
                parity: (0..node.parity())
                    .filter(|at| !is_lost(node.data() + at))
                    .collect(),
            }
        };
        !self.can_fill(&damage.iter().map(gap).collect::<Vec<_>>())
    }

    fn can_fill(&self, gaps: &[Gap]) -> bool {
        let columns = self.columns(gaps);
        let mut system = Matrix::zero(0, columns.count);
        let mut first_parity = 0;
        for gap in gaps {
            self.add_unknowns(&mut system, gap, first_parity, &columns);
            first_parity += gap.parity.len();
        }
        let rows = system.rows();
        self.spend(
            1000 * gaps.len() + 5 * rows * columns.count + rows * rows * (10 + columns.count / 4),
        );
        rows <= columns.count && system.rank() == rows
    }

    /// A node without parity says nothing of its held rows, so they give no equations.
    fn columns(&self, gaps: &[Gap]) -> Columns {
        let topology = self.code.topology();
        let mut sums = Vec::new();
        for gap in gaps {
            sums.extend(
                topology
                    .held(gap.node)
                    .iter()
                    .map(|held| (gap.node, held.level())),
            );
            for share in topology.shares(gap.node) {
                sums.extend(
                    share
                        .holders()
                        .iter()
                        .map(|&holder| (holder, share.level())),
                );
            }
        }
        sums.retain(|&(holder, _)| {
            !gaps
                .iter()
                .any(|gap| gap.node == holder && gap.parity.is_empty())
        });
        sums.sort_unstable();
        sums.dedup();
        let mut count = gaps.iter().map(|gap| gap.parity.len()).sum();
        let mut held = Vec::with_capacity(sums.len());
        for (holder, level) in sums {
            held.push(((holder, level), count));
            count += topology
                .held_at(holder, level)
                .map_or(0, |held| held.rows());
        }
        Columns { count, held }
    }

    /// Adds a row for each lost data chunk and each held row of a node.
    fn add_unknowns(&self, system: &mut Matrix, gap: &Gap, first_parity: usize, columns: &Columns) {
        let topology = self.code.topology();
        let node = topology.node(gap.node);
        let cauchy =
            self.matrices[gap.node.index()].get_or_init(|| self.code.cauchy(gap.node).matrix());
        let row_with_parity = |symbol: usize| {
            let mut row = vec![Gf8::ZERO; columns.count];
            for (entry, &parity) in row[first_parity..].iter_mut().zip(&gap.parity) {
                *entry = cauchy.get(symbol, parity);
            }
            row
        };
        for &chunk in &gap.data {
            let mut row = row_with_parity(chunk);
            let mut sent = &cauchy.row(chunk)[node.parity()..];
            for share in topology.shares(gap.node) {
                let factors;
                (factors, sent) = sent.split_at(share.width());
                for first in share
                    .holders()
                    .iter()
                    .filter_map(|&to| columns.first(to, share.level()))
                {
                    row[first..][..factors.len()].copy_from_slice(factors);
                }
            }
            system.push_row(&row);
        }
        let held = topology.held(gap.node).iter().filter_map(|held| {
            let first = columns.first(gap.node, held.level())?;
            Some(first..first + held.rows())
        });
        for (symbol, column) in (node.data()..).zip(held.flatten()) {
            let mut row = row_with_parity(symbol);
            row[column] = Gf8::ONE;
            system.push_row(&row);
        }
    }
}

impl Columns {
    fn first(&self, holder: NodeId, level: usize) -> Option<usize> {
        let at = self
            .held
            .binary_search_by_key(&(holder, level), |&(sum, _)| sum);
        Some(self.held[at.ok()?].1)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use hiercode_code::{ChunkId, Request};
    use hiercode_topology::Topology;
    use rand::seq::IteratorRandom;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn the_judge_agrees_with_the_decoder() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for name in ["twelve-nodes", "uneven", "five-sites"] {
            let path = format!(
                "{}/../../topologies/{name}.toml",
                env!("CARGO_MANIFEST_DIR")
            );
            let code = Code::new(Arc::new(Topology::load(path).unwrap()));
            let (judge, mut verdicts) = (Judge::new(&code), [0, 0]);
            for _ in 0..150 {
                let nodes = code.topology().ids().choose_multiple(&mut rng, 4);
                let mut hit = |node| {
                    let count = rng.random_range(1..=code.chunks(node).len());
                    let chunks = code
                        .chunks(node)
                        .map(|chunk| chunk.index)
                        .choose_multiple(&mut rng, count);
                    Damage { node, chunks }
                };
                let damage: Vec<Damage> = nodes.iter().copied().map(&mut hit).collect();
                let erased = damage
                    .iter()
                    .flat_map(|hit| hit.chunks.iter().map(|&at| ChunkId::new(hit.node, at)));
                let is_lost = |&node: &NodeId| {
                    code.level(&Request::data_of(&code, node).erasing(erased.clone()))
                        .is_none()
                };
                let fatal = judge.is_fatal(&damage);
                assert_eq!(fatal, nodes.iter().any(is_lost), "{name}");
                verdicts[usize::from(fatal)] += 1;
            }
            assert!(
                verdicts.iter().all(|&count| count > 5),
                "{name}: {verdicts:?}"
            );
        }
    }
}
