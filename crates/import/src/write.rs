//! The text of the topology file.

use std::fmt::{self, Formatter};

use crate::links::Pair;
use crate::names::Name;
use crate::options::Options;

pub(crate) fn topology(
    kept: &[usize],
    names: &[Name],
    pairs: &[Pair],
    options: &Options,
) -> String {
    let text = fmt::from_fn(|f| {
        kept.iter()
            .try_for_each(|&node| write_node(f, &names[node], options))?;
        pairs.iter().try_for_each(|pair| write_link(f, pair, names))
    });
    text.to_string().trim_start().to_owned()
}

fn write_node(f: &mut Formatter<'_>, node: &Name, options: &Options) -> fmt::Result {
    writeln!(f, "\n[[node]]\nname = \"{}\"", node.name)?;
    if let Some(label) = &node.label {
        // A label has no control characters, so these are all the escapes that it needs.
        writeln!(
            f,
            "label = \"{}\"",
            label.replace('\\', "\\\\").replace('"', "\\\"")
        )?;
    }
    writeln!(f, "data = {}", options.data)?;
    options
        .drives
        .map_or(Ok(()), |drives| writeln!(f, "drives = {drives}"))
}

fn write_link(f: &mut Formatter<'_>, pair: &Pair, names: &[Name]) -> fmt::Result {
    let [a, b] = pair.ends.map(|end| &names[end].name);
    writeln!(f, "\n[[link]]\nbetween = [\"{a}\", \"{b}\"]")?;
    match pair.cost() {
        1.0 => Ok(()),
        cost if cost.fract() == 0.0 => writeln!(f, "cost = {cost}"),
        cost => writeln!(f, "cost = {cost:?}"),
    }
}
