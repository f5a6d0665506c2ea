//! The graph for Graphviz.

use std::fmt::{self, Formatter};

use hiercode_topology::{NodeId, Topology};

use super::style::{GREY, caption, level_colour, title};

/// The nodes, the links and the cycles by level, in the DOT language.
pub fn dot(topology: &Topology) -> String {
    fmt::from_fn(|f| write(f, topology)).to_string()
}

fn write(f: &mut Formatter<'_>, topology: &Topology) -> fmt::Result {
    // A name has neither quotes nor backslashes, so within quotes it is plain text.
    let name = |id: NodeId| topology.node(id).name();
    writeln!(f, "graph hiercode {{")?;
    writeln!(
        f,
        "  layout=neato; overlap=false; splines=true; sep=\"+20\";"
    )?;
    writeln!(
        f,
        "  node [shape=box, style=rounded, fontname=\"sans-serif\"];"
    )?;
    writeln!(f, "  edge [fontname=\"sans-serif\", fontsize=10];")?;
    for id in topology.ids() {
        writeln!(
            f,
            "  \"{}\" [label=\"{}\\n{}\"];",
            name(id),
            escaped(title(topology, id)),
            caption(topology, id)
        )?;
    }
    for link in topology.links() {
        let ([a, b], cost) = (link.between().map(name), link.cost());
        let (colour, style) = match link.cooperates() {
            true => (level_colour(1), "bold"),
            false => (GREY, "dotted"),
        };
        let label = if cost == 1.0 {
            String::new()
        } else {
            format!(", label=\"{cost}\"")
        };
        writeln!(
            f,
            "  \"{a}\" -- \"{b}\" [color=\"{colour}\", style={style}{label}];"
        )?;
    }
    for (sender, share) in topology.cycles().iter().flat_map(|cycle| cycle.shares()) {
        let (from, level, colour) = (name(sender), share.level(), level_colour(share.level()));
        for to in share.holders().iter().copied().map(name) {
            writeln!(
                f,
                "  \"{from}\" -- \"{to}\" [dir=forward, style=dashed, color=\"{colour}\", \
                 fontcolor=\"{colour}\", label=\"level {level}\", len=3];",
            )?;
        }
    }
    writeln!(f, "}}")
}

/// Text for a quoted label, in which Graphviz also expands backslashes and entities.
fn escaped(text: &str) -> String {
    (text.replace('\\', "\\\\").replace('"', "\\\"")).replace('&', "&amp;")
}
