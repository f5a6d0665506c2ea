//! What a seed runs on.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use hiercode_topology::Topology;

use crate::dice::Dice;
use crate::network::address;

/// A node's name, `data`, `parity`, `shared` and spare drives.
pub type Node = (&'static str, usize, usize, usize, usize);

pub const TRIO: [Node; 3] = [("a", 2, 2, 1, 0), ("b", 2, 2, 1, 0), ("c", 2, 2, 1, 0)];
const NEVER: Duration = Duration::from_secs(86_400);
const CHAIN: &str = "link = [{ between = ['a', 'b'] }, { between = ['b', 'c'], cost = 3 }]";
const TWO_LEVELS: &str = "
    link = [{ between = ['a', 'b'] }, { between = ['c', 'd'] }, { between = ['b', 'c'], cooperate = false }]
    cycle = [{ level = 2, senders = ['a', 'b'], holders = ['c', 'd'] }]";

pub struct Scenario {
    pub name: &'static str,
    pub topology: Arc<Topology>,
    /// What the operator may apply along the way.
    pub successor: Option<Arc<Topology>>,
    pub is_cluster: bool,
    /// Whether each daemon has a replica of the catalog, and not one database with the others.
    pub is_replicated: bool,
    pub kept_log_entries: u64,
    pub chunk_bytes: u32,
    pub heal_after: Duration,
}

impl Scenario {
    /// Three nodes of four drives, for scripted runs.
    pub fn trio(is_cluster: bool) -> Self {
        Self {
            name: "scripted",
            topology: linked(&TRIO),
            successor: None,
            is_cluster,
            is_replicated: false,
            kept_log_entries: 0,
            chunk_bytes: 1000,
            heal_after: NEVER,
        }
    }

    pub fn draw(dice: &Dice) -> Self {
        let (name, topology, successor) = topologies(dice);
        let is_cluster = topology.nodes().len() > 1 && dice.one_in(2);
        let may_share = topology.nodes().len() == 3 && successor.is_none();
        // The longest have several blocks, and so can be bad in some columns only.
        let chunk_bytes = *dice.pick(&[300, 1000, 1000, 4000, 4000, 18_000, 35_000]);
        Self {
            name,
            topology,
            successor,
            is_cluster,
            is_replicated: is_cluster && !(may_share && dice.one_in(4)),
            kept_log_entries: *dice.pick(&[2, 10, 50, 20_000]),
            chunk_bytes,
            heal_after: *dice.pick(&[Duration::from_millis(500), NEVER]),
        }
    }

    /// The nodes of a cluster that are added or removed, each with the topology that has it.
    pub fn visitors(&self) -> Vec<(String, Arc<Topology>)> {
        let both = Vec::from_iter(self.successor.iter().chain([&self.topology]));
        let mut visitors = Vec::new();
        for &own in both.iter().filter(|_| self.is_cluster) {
            let names = own.nodes().iter().map(|node| node.name());
            let rare = names.filter(|name| both.iter().any(|other| other.find(name).is_err()));
            visitors.extend(rare.map(|name| (name.to_owned(), own.clone())));
        }
        visitors
    }
}

/// Mostly small ones, which cost the least for what they show.
fn topologies(dice: &Dice) -> (&'static str, Arc<Topology>, Option<Arc<Topology>>) {
    let [a, b, c] = TRIO;
    let with_spares = [a, ("b", 2, 2, 1, 2), c];
    match dice.roll(0..24) {
        0 => (
            "four sites",
            linked(&["a", "b", "c", "d"].map(|name| (name, 6, 4, 2, 0))),
            None,
        ),
        1..3 => ("one node", linked(&[("a", 3, 3, 0, 1)]), None),
        3..6 => (
            "two levels",
            parse(&[a, b, ("c", 2, 3, 1, 0), ("d", 1, 3, 1, 0)], TWO_LEVELS),
            None,
        ),
        6..10 => (
            "uneven chain",
            parse(
                &[("a", 3, 3, 1, 0), ("b", 2, 3, 2, 1), ("c", 1, 2, 1, 0)],
                CHAIN,
            ),
            None,
        ),
        10 => ("a node is added", linked(&[a, b]), Some(linked(&TRIO))),
        11 => ("a node is removed", linked(&TRIO), Some(linked(&[a, c]))),
        12 => (
            "a node is reshaped",
            linked(&TRIO),
            Some(linked(&[a, ("b", 3, 3, 1, 0), c])),
        ),
        13 => (
            "drives are added",
            linked(&TRIO),
            Some(linked(&with_spares)),
        ),
        14 => (
            "a drive is removed",
            linked(&with_spares),
            Some(linked_without(&with_spares, "b/1")),
        ),
        15..18 => ("spare drives", linked(&with_spares), None),
        _ => ("three nodes", linked(&TRIO), None),
    }
}

/// Every node with every other.
pub fn linked(nodes: &[Node]) -> Arc<Topology> {
    parse(nodes, &all_links(nodes))
}

/// The same, with one folder taken out of its node's list.
pub fn linked_without(nodes: &[Node], folder: &str) -> Arc<Topology> {
    let (text, folder) = (text(nodes, &all_links(nodes)), format!("{folder:?}, "));
    read(&text.replace(&folder, ""))
}

/// The same, with another folder in the place of one.
pub fn linked_with(nodes: &[Node], old: &str, new: &str) -> Arc<Topology> {
    read(&text(nodes, &all_links(nodes)).replace(old, new))
}

fn all_links(nodes: &[Node]) -> String {
    let mut links = String::new();
    for (index, (a, ..)) in nodes.iter().enumerate() {
        for (b, ..) in &nodes[..index] {
            writeln!(links, "[[link]]\nbetween = ['{a}', '{b}']").unwrap();
        }
    }
    links
}

fn parse(nodes: &[Node], links: &str) -> Arc<Topology> {
    read(&text(nodes, links))
}

fn text(nodes: &[Node], links: &str) -> String {
    let mut text = format!("{links}\n");
    for &(name, data, parity, shared, spares) in nodes {
        let drives: Vec<_> = (0..data + parity + spares)
            .map(|slot| format!("{name}/{slot}"))
            .collect();
        let address = address(name);
        writeln!(
            text,
            "[[node]]\nname = '{name}'\naddress = '{address}'\ndrives = {drives:?}"
        )
        .unwrap();
        writeln!(text, "data = {data}\nparity = {parity}\nshared = {shared}").unwrap();
    }
    text
}

fn read(text: &str) -> Arc<Topology> {
    Arc::new(Topology::parse("simulated.toml", text.as_bytes()).unwrap())
}
