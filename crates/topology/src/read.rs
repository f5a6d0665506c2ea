//! The tables of a topology file, each checked on its own.

use std::collections::HashMap;

use toml::de::DeTable;

use crate::draft::{Contents, CyclePlace, DraftNode, GivenSizes};
use crate::error::{Problem, Span, quoted};
use crate::value::{Table, Value};
use crate::{Cycle, Link, MAX_COST, MAX_LEVEL, MAX_NODES, MAX_POINTS, Network, NodeId};
use crate::{name, placement};

const FILE_KEYS: &[&str] = &["defaults", "node", "link", "cycle"];
const DEFAULTS_KEYS: &[&str] = &["data", "parity", "shared"];
const NODE_KEYS: &[&str] = &["name", "data", "parity", "shared", "drives", "address"];
const LINK_KEYS: &[&str] = &["between", "cost", "cooperate"];
const CYCLE_KEYS: &[&str] = &["level", "senders", "holders", "shared"];

const MAX_CHUNKS: usize = MAX_POINTS - 1;

pub(crate) fn contents(text: &str) -> Result<Contents, Problem> {
    let document = DeTable::parse(text).map_err(|error| syntax(&error, text))?;
    let file = Table::new("file", document.get_ref(), 0..0, FILE_KEYS)?;
    let mut contents = Contents::default();
    read_nodes(&file, &mut contents)?;
    placement::check(&contents)?;
    read_links(&file, &mut contents.network)?;
    for table in file.tables("cycle", CYCLE_KEYS)? {
        let (cycle, place) = cycle(&table, &contents.network)?;
        contents.cycles.push(cycle);
        contents.cycle_places.push(place);
    }
    Ok(contents)
}

fn syntax(error: &toml::de::Error, text: &str) -> Problem {
    let span = error.span().unwrap_or_default();
    let span = span.start..span.end.max(span.start + 1);
    let problem = Problem::new(format!("not valid TOML: {}", error.message())).at(&span, "here");
    let line_start = text[..text.floor_char_boundary(span.start)].rfind('\n');
    let line = text[line_start.map_or(0, |at| at + 1)..].lines().next();
    let line = line.unwrap_or_default();
    if line.contains(['“', '”', '‘', '’']) {
        problem.help("use straight quotes: \"")
    } else if line.contains('\u{a0}') {
        problem.help("this line has a no-break space; type a plain one")
    } else if line.contains('\\') {
        problem.help("put a path with backslashes in single quotes: 'D:\\disk'")
    } else {
        problem
    }
}

fn read_nodes(file: &Table<'_>, contents: &mut Contents) -> Result<(), Problem> {
    let no_sizes = GivenSizes::default();
    let defaults = file.optional("defaults", |value| {
        sizes(&value.table(DEFAULTS_KEYS)?, no_sizes)
    })?;
    let tables = file.tables("node", NODE_KEYS)?;
    if tables.is_empty() {
        return Err(Problem::new("the topology has no nodes")
            .help("add one: node = [{ name = \"home\", data = 6, parity = 4 }]"));
    }
    if let Some(table) = tables.get(MAX_NODES) {
        return Err(
            Problem::new(format!("a topology may have {MAX_NODES} nodes at most"))
                .at(&table.span, "one too many"),
        );
    }
    let mut taken = HashMap::new();
    for table in tables {
        let (name, name_span) = node_name(table.require("name", "\"ams\"")?)?;
        if let Some(first) = taken.insert(name::folded(&name), name_span.clone()) {
            return Err(Problem::new(format!("two nodes are named `{name}`"))
                .at(&name_span, "used again")
                .at(&first, "first used")
                .help("rename one; names become folders, so they must differ by more than case"));
        }
        contents.network.add_node(name);
        contents.nodes.push(DraftNode {
            name_span,
            sizes: sizes(&table, defaults.unwrap_or(no_sizes))?,
            drives: table.optional("drives", placement::drives)?,
            address: table.optional("address", placement::address)?,
        });
    }
    Ok(())
}

fn node_name(value: Value<'_>) -> Result<(String, Span), Problem> {
    let name = name::composed(value.text()?);
    match name::fault(&name) {
        None => Ok((name, value.span())),
        Some(fault) => Err(
            Problem::new(format!("{} cannot name a node: {fault}", quoted(&name)))
                .at(&value.span(), "names a folder")
                .help("use letters, digits, `-` and `_`, with dots and spaces only inside"),
        ),
    }
}

fn sizes(table: &Table<'_>, defaults: GivenSizes) -> Result<GivenSizes, Problem> {
    let count = |key, least| table.optional(key, |value| value.count(least..=MAX_CHUNKS));
    Ok(GivenSizes {
        data: count("data", 1)?.or(defaults.data),
        parity: count("parity", 1)?.or(defaults.parity),
        shared: count("shared", 0)?.or(defaults.shared),
    })
}

fn read_links(file: &Table<'_>, network: &mut Network) -> Result<(), Problem> {
    let mut taken = HashMap::new();
    for table in file.tables("link", LINK_KEYS)? {
        let ends = table.require("between", "[\"ams\", \"fra\"]")?;
        let [a, b] = distinct_nodes(ends, network, "a link")?[..] else {
            return Err(Problem::new("a link joins exactly two nodes")
                .at(&ends.span(), "needs two names")
                .help("write one link for each pair"));
        };
        if let Some(first) = taken.insert((a.min(b), a.max(b)), ends.span()) {
            let [a, b] = [a, b].map(|id| network.name(id));
            return Err(Problem::new(format!("`{a}` and `{b}` are linked twice"))
                .at(&ends.span(), "linked again")
                .at(&first, "first linked")
                .help("remove one; a link works in both directions"));
        }
        network.add_link(Link {
            between: [a, b],
            cost: table.optional("cost", cost)?.unwrap_or(1.0),
            cooperate: table.optional("cooperate", Value::flag)?.unwrap_or(true),
        });
    }
    Ok(())
}

fn cost(value: Value<'_>) -> Result<f64, Problem> {
    let cost = value.number()?;
    if cost > 0.0 && cost <= MAX_COST {
        Ok(cost)
    } else {
        Err(value.out_of_range(&format!("above 0 and at most {MAX_COST:e}")))
    }
}

fn cycle(table: &Table<'_>, network: &Network) -> Result<(Cycle, CyclePlace), Problem> {
    let level = table.require("level", "2")?.count(2..=MAX_LEVEL)?;
    let sender_list = table.require("senders", "[\"a\", \"b\"]")?;
    let holder_list = table.require("holders", "[\"c\", \"d\"]")?;
    let senders = distinct_nodes(sender_list, network, "a cycle's senders")?;
    let holders = distinct_nodes(holder_list, network, "a cycle's holders")?;
    let place = CyclePlace {
        senders: sender_list.span(),
        holders: holder_list.span(),
    };
    if senders.len() != holders.len() || senders.len() < 2 {
        return Err(Problem::new(
            "a cycle needs as many holders as senders, and two or more of each",
        )
        .at(&place.senders, format!("{} here", senders.len()))
        .at(&place.holders, format!("{} here", holders.len()))
        .help("each sender sends to the holder at its own position and to the next"));
    }
    let widths = table.optional("shared", |value| widths(value, senders.len()))?;
    let cycle = Cycle {
        level,
        widths: widths.unwrap_or_else(|| vec![1; senders.len()]),
        senders,
        holders,
    };
    Ok((cycle, place))
}

fn widths(value: Value<'_>, senders: usize) -> Result<Vec<usize>, Problem> {
    let width = |value: Value<'_>| value.count(1..=MAX_CHUNKS);
    match value.list() {
        Ok(items) if items.len() == senders => items.into_iter().map(width).collect(),
        Ok(items) => Err(Problem::new(format!(
            "`shared` must have a width for each of the {senders} senders"
        ))
        .at(&value.span(), format!("{} here", items.len()))
        .help("give one number for all senders, or one for each")),
        Err(_) => Ok(vec![width(value)?; senders]),
    }
}

fn distinct_nodes(list: Value<'_>, network: &Network, what: &str) -> Result<Vec<NodeId>, Problem> {
    let mut ids = Vec::new();
    let mut taken = HashMap::new();
    for item in list.list()? {
        let id = network.find(item.text()?).map_err(|unknown| {
            Problem::new(format!("there is no node {}", unknown.name))
                .at(&item.span(), "unknown node")
                .help(unknown.hint)
        })?;
        if let Some(first) = taken.insert(id, item.span()) {
            let name = network.name(id);
            return Err(Problem::new(format!("`{name}` appears twice in {what}"))
                .at(&item.span(), "again")
                .at(&first, "first")
                .help("name another node"));
        }
        ids.push(id);
    }
    Ok(ids)
}
