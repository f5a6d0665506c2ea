//! A design written into the user's own file, comments and all.

use std::collections::BTreeMap;

use hiercode_topology::{Cycle, Draft, Node, NodeId, Topology};
use toml_edit::{Array, DocumentMut, InlineTable, Item, TableLike, Value};

type Size = fn(&Node) -> usize;
const SIZES: [(&str, Size); 3] = [
    ("data", Node::data),
    ("parity", Node::parity),
    ("shared", Node::shared),
];

pub(super) fn text(draft: &Draft, topology: &Topology) -> String {
    // The canonical text has no comments, but it is better than none.
    let edited = edit(draft, topology).filter(|text| {
        Topology::parse("design", text.as_bytes()).is_ok_and(|parsed| parsed == *topology)
    });
    edited.unwrap_or_else(|| topology.to_toml())
}

fn edit(draft: &Draft, topology: &Topology) -> Option<String> {
    let mut document: DocumentMut = draft.text().parse().ok()?;
    if topology.seed() != draft.seed() {
        set(document.as_item_mut(), "seed", topology.seed() as usize)?;
    }
    for (key, size) in SIZES {
        let default = update_default(&mut document, key, topology.nodes().iter().map(size));
        for (at, node) in topology.nodes().iter().enumerate() {
            let table = document.get_mut("node")?.get_mut(at)?;
            if table.get(key).is_some() || default != Some(size(node)) {
                set(table, key, size(node))?;
            }
        }
    }
    let added = topology.cycles()[draft.cycles().len()..].iter();
    let added = added.map(|cycle| cycle_table(topology, cycle));
    if let Some(inline) = document.get_mut("cycle").and_then(Item::as_array_mut) {
        inline.extend(added);
        return Some(document.to_string());
    }
    let tables: String = added
        .map(|table| format!("\n[[cycle]]\n{}", table.into_table()))
        .collect();
    Some(format!("{}\n{tables}", document.to_string().trim_end()))
}

/// If `[defaults]` has the key, gives its value. The design's own keys take their commonest value.
fn update_default(
    document: &mut DocumentMut,
    key: &str,
    values: impl Iterator<Item = usize>,
) -> Option<usize> {
    let defaults = document.as_table_mut().get_mut("defaults")?;
    let given = defaults.get(key)?.as_integer()? as usize;
    if key == "data" {
        return Some(given);
    }
    let mut counts = BTreeMap::new();
    values.for_each(|value| *counts.entry(value).or_insert(0) += 1);
    let (commonest, _) = counts.into_iter().max_by_key(|&(_, count)| count)?;
    set(defaults, key, commonest).map(|()| commonest)
}

/// Sets a key of a table of either style, and keeps the spaces and comments around it.
fn set(table: &mut Item, key: &str, number: usize) -> Option<()> {
    let mut value = Value::from(number as i64);
    let inline = table.is_inline_table();
    let table: &mut dyn TableLike = table.as_table_like_mut()?;
    if let Some(old) = table.get_mut(key).and_then(Item::as_value_mut) {
        *value.decor_mut() = old.decor().clone();
        *old = value;
        return Some(());
    }
    if inline {
        // What stood between the last value and the closing brace now follows the new one.
        let (_, last) = table.iter_mut().last()?;
        let decor = last.as_value_mut()?.decor_mut();
        value
            .decor_mut()
            .set_suffix(decor.suffix().cloned().unwrap_or_default());
        decor.set_suffix("");
    }
    table.insert(key, Item::Value(value));
    Some(())
}

fn cycle_table(topology: &Topology, cycle: &Cycle) -> InlineTable {
    let names = |ids: &[NodeId]| Array::from_iter(ids.iter().map(|&id| topology.node(id).name()));
    let widths = Array::from_iter(cycle.widths().iter().map(|&width| width as i64));
    InlineTable::from_iter([
        ("level", Value::from(cycle.level() as i64)),
        ("senders", names(cycle.senders()).into()),
        ("holders", names(cycle.holders()).into()),
        ("shared", widths.into()),
    ])
}
