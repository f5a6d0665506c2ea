//! What the pictures have in common.

use hiercode_topology::{NodeId, Topology};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

pub(super) const FONT: &str = "system-ui, 'DejaVu Sans', sans-serif";
pub(super) const INK: &str = "#1f2933";
pub(super) const GREY: &str = "#66727f";

const MAX_HIERARCHY_COLUMNS: usize = 21;

/// From Okabe and Ito's palette, which the colour-blind can tell apart.
const LEVEL_COLOURS: [&str; 5] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"];
const CYCLE_DASHES: [&str; 4] = ["7 4", "11 3 2 3", "3 3", "14 5"];

pub(super) fn level_colour(level: usize) -> &'static str {
    match level {
        0 => GREY,
        1 => LEVEL_COLOURS[0],
        _ => LEVEL_COLOURS[1 + (level - 2) % CYCLE_DASHES.len()],
    }
}

pub(super) fn cycle_dashes(level: usize) -> &'static str {
    CYCLE_DASHES[(level - 2) % CYCLE_DASHES.len()]
}

/// Text for XML or HTML, in an element or an attribute.
pub(super) fn escaped(text: &str) -> String {
    let printable = text.replace(char::is_control, "?").replace('&', "&amp;");
    printable
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// A name that takes `columns` at most. The middle goes, since long names often differ at the end.
pub(super) fn shortened(name: &str, columns: usize) -> String {
    if name.width() <= columns {
        return name.to_owned();
    }
    let fitting = |characters: &mut dyn Iterator<Item = char>| -> Vec<char> {
        let mut used = 0;
        let fits = |character: &char| {
            used += character.width().unwrap_or(0);
            used <= (columns - 1) / 2
        };
        characters.take_while(fits).collect()
    };
    let (head, tail) = (fitting(&mut name.chars()), fitting(&mut name.chars().rev()));
    head.into_iter()
        .chain(['…'])
        .chain(tail.into_iter().rev())
        .collect()
}

/// What a node is called in a picture.
pub(super) fn title(topology: &Topology, id: NodeId) -> &str {
    let node = topology.node(id);
    node.label().unwrap_or(node.name())
}

/// A node's sizes and hierarchy, such as `6+4 · 2›10`.
pub(super) fn caption(topology: &Topology, id: NodeId) -> String {
    let node = topology.node(id);
    let hierarchy = topology.hierarchy(id);
    let steps: Vec<String> = hierarchy.iter().map(usize::to_string).collect();
    let steps = shortened(&steps.join("›"), MAX_HIERARCHY_COLUMNS);
    format!("{}+{} · {steps}", node.data(), node.parity())
}
