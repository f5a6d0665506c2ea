//! Random compatible topologies.

use hiercode_code::Code;

use crate::support::{Dice, code_of, try_code};

/// A topology whose nodes are called `n0`, `n1` and so on.
#[derive(Clone, Default)]
pub struct Sketch {
    /// Data, shared, and the parity beyond what the held rows need.
    nodes: Vec<[usize; 3]>,
    links: Vec<[usize; 3]>,
    cycles: Vec<Cycle>,
}

#[derive(Clone)]
struct Cycle {
    level: usize,
    senders: Vec<usize>,
    holders: Vec<usize>,
    widths: Vec<usize>,
}

impl Sketch {
    pub fn random(dice: &mut Dice) -> Self {
        let mut sketch = Self::default();
        for _ in 0..2 + dice.below(8) {
            sketch.append_node(dice);
        }
        for _ in 0..24 {
            let mut with_cycle = sketch.clone();
            if with_cycle.add_cycle(dice) && try_code(&with_cycle.toml()).is_some() {
                sketch = with_cycle;
            }
        }
        sketch
    }

    pub fn append_node(&mut self, dice: &mut Dice) {
        let node = self.nodes.len();
        self.nodes
            .push([1 + dice.below(5), dice.below(3), dice.below(3)]);
        let degree = 1 + dice.below(2);
        for other in dice.pick(0..node, degree) {
            self.links.push([other, node, 1 + dice.below(9)]);
        }
    }

    /// Adds a cycle whose holders are linked, as they must be. It may still be incompatible.
    fn add_cycle(&mut self, dice: &mut Dice) -> bool {
        let linked = |a, b| {
            self.links
                .iter()
                .any(|link| link[..2] == [a, b] || link[..2] == [b, a])
        };
        let mut holders = self.links[dice.below(self.links.len())][..2].to_vec();
        let nodes = 0..self.nodes.len();
        let third = nodes
            .clone()
            .find(|&node| holders.iter().all(|&holder| linked(node, holder)));
        holders.extend(third.filter(|_| dice.below(2) == 0));
        let far = |node: &usize| holders.iter().all(|&holder| !linked(*node, holder));
        let senders = dice.pick(nodes.filter(far), holders.len());
        let complete = senders.len() == holders.len();
        self.cycles.push(Cycle {
            level: 2 + dice.below(3),
            widths: senders.iter().map(|_| 1 + dice.below(2)).collect(),
            senders,
            holders,
        });
        complete
    }

    /// The rows that a node holds for cycles: the widest share at each level.
    fn cycle_rows(&self, node: usize) -> usize {
        let mut widest = [0; 5];
        for cycle in &self.cycles {
            let count = cycle.holders.len();
            for (sender, &width) in cycle.widths.iter().enumerate() {
                if [cycle.holders[sender], cycle.holders[(sender + 1) % count]].contains(&node) {
                    widest[cycle.level] = widest[cycle.level].max(width);
                }
            }
        }
        widest.iter().sum()
    }

    fn toml(&self) -> String {
        let names = |nodes: &[usize]| {
            nodes
                .iter()
                .map(|node| format!("n{node}"))
                .collect::<Vec<_>>()
        };
        let mut text = String::new();
        for (node, [data, shared, spare]) in self.nodes.iter().enumerate() {
            let parity = (shared + spare + self.cycle_rows(node)).max(1);
            text += &format!(
                "[[node]]\nname='n{node}'\ndata={data}\nparity={parity}\nshared={shared}\n"
            );
        }
        for link in &self.links {
            text += &format!(
                "[[link]]\nbetween={:?}\ncost={}\n",
                names(&link[..2]),
                link[2]
            );
        }
        for cycle in &self.cycles {
            let (senders, holders) = (names(&cycle.senders), names(&cycle.holders));
            text += &format!(
                "[[cycle]]\nlevel={}\nshared={:?}\n",
                cycle.level, cycle.widths
            );
            text += &format!("senders={senders:?}\nholders={holders:?}\n");
        }
        text
    }

    pub fn code(&self) -> Code {
        code_of(&self.toml())
    }
}

#[test]
fn many_random_topologies_have_cycles() {
    let sketches = (0..30).map(|seed| Sketch::random(&mut Dice::new(seed)));
    assert!(sketches.filter(|sketch| !sketch.cycles.is_empty()).count() >= 10);
}
