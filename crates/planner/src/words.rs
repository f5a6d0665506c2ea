//! Numbers and lists as reports print them.

use hiercode_topology::{NodeId, Topology};

const MAX_LISTED: usize = 8;

/// "1 node", "2 nodes".
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// The first few items with commas, and how many more there are.
pub fn list(items: &[impl AsRef<str>]) -> String {
    list_of(items, items.len())
}

/// As [`list`], when `items` are only the first of `total`.
pub(crate) fn list_of(items: &[impl AsRef<str>], total: usize) -> String {
    let shown: Vec<&str> = items.iter().take(MAX_LISTED).map(AsRef::as_ref).collect();
    match total - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A number with about two significant digits, however small it is.
pub fn rounded(number: f64) -> String {
    match number {
        0.0 => "0".into(),
        10.0.. => format!("{number:.0}"),
        1.0.. => format!("{number:.1}"),
        0.1.. => format!("{number:.2}"),
        0.01.. => format!("{number:.3}"),
        _ => format!("{number:.1e}"),
    }
}

/// Points with their runs shortened, such as `0–3, 9`.
pub fn runs(points: &[u8]) -> String {
    let runs = points
        .chunk_by(|a, b| a.abs_diff(*b) == 1)
        .map(|run| match run {
            [first, .., last] => format!("{first}–{last}"),
            _ => run[0].to_string(),
        });
    runs.collect::<Vec<_>>().join(", ")
}

pub(crate) fn names(topology: &Topology, ids: &[NodeId]) -> Vec<String> {
    let name = |&id: &NodeId| topology.node(id).name().to_owned();
    ids.iter().map(name).collect()
}
