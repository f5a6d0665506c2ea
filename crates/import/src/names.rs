//! A valid name for each node, and its own as a label where the two differ.

use hiercode_topology::{label_for, names_for};

use crate::error::quoted;
use crate::graph::Node;
use crate::notes::Notes;

pub(crate) struct Name {
    pub name: String,
    pub label: Option<String>,
}

pub(crate) fn choose(nodes: &[Node], notes: &mut Notes) -> Vec<Name> {
    let title = |node: &Node| label_for(node.title()).unwrap_or_default();
    let titles: Vec<String> = nodes.iter().map(title).collect();
    let names = names_for(&titles);
    let (mut mended, mut told_apart) = (Vec::new(), Vec::new());
    for (title, name) in titles
        .iter()
        .zip(&names)
        .filter(|(title, name)| title != name)
    {
        let is_numbered = names_for(&[title])[0] != *name;
        let cases = if is_numbered {
            &mut told_apart
        } else {
            &mut mended
        };
        cases.push(format!("{} is now `{name}`", quoted(title)));
    }
    notes.add_cases("Renamed, with the original name as the label", mended);
    notes.add_cases("Equal names were told apart", told_apart);
    let names_of = |is_meant: fn(&Node) -> bool| {
        let meant = nodes
            .iter()
            .zip(&names)
            .filter(move |(node, _)| is_meant(node));
        meant.map(|(_, name)| name.clone())
    };
    notes.add_cases(
        "Nodes that are defined twice were merged",
        names_of(|node| node.definitions > 1),
    );
    notes.add_cases(
        "Nodes marked `hyperedge` were kept, but may be junctions and not sites",
        names_of(|node| node.facts.is_junction),
    );
    let named = |(name, title): (String, String)| Name {
        label: (title != name && !title.is_empty()).then_some(title),
        name,
    };
    names.into_iter().zip(titles).map(named).collect()
}
