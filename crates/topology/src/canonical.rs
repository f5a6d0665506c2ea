//! One fixed text for a topology.

use std::fmt::{self, Formatter};

use crate::{Cycle, Link, Node, NodeId, Topology};

impl Topology {
    /// The topology as a file that parses back to an equal one.
    ///
    /// Comments, defaults and layout are gone, so equal topologies give equal text.
    pub fn to_toml(&self) -> String {
        let text = fmt::from_fn(|f| {
            if self.seed() != 0 {
                writeln!(f, "seed = {}", self.seed())?;
            }
            self.nodes()
                .iter()
                .try_for_each(|node| write_node(f, node))?;
            self.links()
                .iter()
                .try_for_each(|link| self.write_link(f, link))?;
            self.cycles()
                .iter()
                .try_for_each(|cycle| self.write_cycle(f, cycle))
        });
        text.to_string().trim_start().to_owned()
    }

    fn write_link(&self, f: &mut Formatter<'_>, link: &Link) -> fmt::Result {
        writeln!(f, "\n[[link]]\nbetween = {}", self.name_list(&link.between))?;
        if link.cost != 1.0 {
            writeln!(f, "cost = {:?}", link.cost)?;
        }
        if !link.cooperate {
            writeln!(f, "cooperate = false")?;
        }
        Ok(())
    }

    fn write_cycle(&self, f: &mut Formatter<'_>, cycle: &Cycle) -> fmt::Result {
        writeln!(f, "\n[[cycle]]\nlevel = {}", cycle.level)?;
        writeln!(f, "senders = {}", self.name_list(&cycle.senders))?;
        writeln!(f, "holders = {}", self.name_list(&cycle.holders))?;
        writeln!(f, "shared = {:?}", cycle.widths)
    }

    fn name_list(&self, ids: &[NodeId]) -> String {
        list(ids.iter().map(|&id| string(self.node(id).name())))
    }
}

fn write_node(f: &mut Formatter<'_>, node: &Node) -> fmt::Result {
    writeln!(f, "\n[[node]]\nname = {}", string(node.name()))?;
    if let Some(label) = node.label() {
        writeln!(f, "label = {}", string(label))?;
    }
    writeln!(f, "data = {}\nparity = {}", node.data(), node.parity())?;
    writeln!(f, "shared = {}", node.shared())?;
    if let Some(drives) = node.drives() {
        let folders = drives.iter().map(|path| string(&path.to_string_lossy()));
        writeln!(f, "drives = {}", list(folders))?;
    } else if node.drive_count() != node.chunks() {
        writeln!(f, "drives = {}", node.drive_count())?;
    }
    if let Some(address) = node.address() {
        writeln!(f, "address = {}", string(address))?;
    }
    Ok(())
}

/// Quoted here and not by the TOML crate, whose choice of quotes may change between releases.
/// No text of a topology has control characters, so two escapes are enough.
fn string(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(", "))
}
