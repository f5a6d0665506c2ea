//! The tables of a topology file, each checked on its own.

use std::collections::HashMap;

use toml::de::DeTable;

use crate::contents::{Contents, CyclePlace, DraftNode, Drives, Given, GivenSizes};
use crate::error::quoted;
use crate::problem::{Problem, Problems, Span};
use crate::value::{Keys, Table, Value};
use crate::{Cycle, Link, Network, NodeId, name, placement};
use crate::{MAX_COST, MAX_LABEL_BYTES, MAX_LEVEL, MAX_NODES, MAX_POINTS};

const FILE_KEYS: Keys = &["seed", "defaults", "node", "link", "cycle"];
const DEFAULTS_KEYS: Keys = &["data", "parity", "shared", "drives"];
const NODE_KEYS: Keys = &[
    "name", "label", "data", "parity", "shared", "drives", "address",
];
const LINK_KEYS: Keys = &["between", "cost", "cooperate"];
const CYCLE_KEYS: Keys = &["level", "senders", "holders", "shared"];

const MAX_CHUNKS: usize = MAX_POINTS - 1;

/// Reads what can be read. Without valid TOML or without nodes, that is nothing.
pub(crate) fn contents(text: &str, problems: &mut Problems) -> Contents {
    let mut contents = Contents::default();
    let (document, errors) = DeTable::parse_recoverable(text);
    if !errors.is_empty() {
        report_syntax(errors, text, problems);
        return contents;
    }
    let file = Table::new("file", document.get_ref(), 0..0, FILE_KEYS, problems);
    let seed = file.optional("seed", problems, |value| value.count(0..=u32::MAX as usize));
    contents.seed = seed.value().unwrap_or(0) as u32;
    read_nodes(&file, &mut contents, problems);
    if !contents.nodes.is_empty() {
        placement::check(&contents.nodes, problems);
        read_links(&file, &mut contents, problems);
        read_cycles(&file, &mut contents, problems);
    }
    contents
}

/// Reports the first error of each line, since the others mostly follow from it.
fn report_syntax(mut errors: Vec<toml::de::Error>, text: &str, problems: &mut Problems) {
    let start = |error: &toml::de::Error| error.span().unwrap_or_default().start;
    errors.sort_by_key(start);
    let mut next_line = 0;
    for error in &errors {
        let at = text.floor_char_boundary(start(error));
        if at >= next_line && !problems.is_full() {
            problems.add(syntax(error, text));
            next_line = text[at..].find('\n').map_or(usize::MAX, |end| at + end + 1);
        }
    }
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

fn read_nodes(file: &Table<'_>, contents: &mut Contents, problems: &mut Problems) {
    let (default_sizes, default_drives) = defaults(file, problems);
    let mut taken = HashMap::new();
    for table in node_tables(file, problems) {
        let value = problems.keep(table.require("name", "\"ams\""));
        let name_span = value.map_or(table.span.clone(), Value::span);
        let name = value.and_then(|value| problems.keep(value.text()));
        let name = name.map(name::composed);
        if let Some(name) = &name {
            let first = taken.entry(name::folded(name)).or_insert(name_span.clone());
            if let Some(fault) = name::fault(name) {
                problems.add(
                    Problem::new(format!("{} cannot name a node: {fault}", quoted(name)))
                        .at(&name_span, "names a folder")
                        .help("use letters, digits, `-` and `_`, with dots and spaces only inside; a `label` may hold any text"),
                );
            } else if *first != name_span {
                problems.add(
                    Problem::new(format!("two nodes are named `{name}`"))
                        .at(&name_span, "used again")
                        .at(first, "first used")
                        .help("rename one; names become folders, so they must differ by more than case"),
                );
            }
        }
        // A faulty name still stands for its node, or every link to it would be reported too.
        contents
            .network
            .add_node(name.unwrap_or_else(|| "?".into()));
        contents.nodes.push(DraftNode {
            name_span,
            label: table.optional("label", problems, label).value().flatten(),
            sizes: sizes(&table, default_sizes, problems),
            drives: (table.optional("drives", problems, placement::drives))
                .or(default_drives.clone()),
            address: table.optional("address", problems, placement::address),
        });
    }
}

fn node_tables<'a>(file: &Table<'a>, problems: &mut Problems) -> Vec<Table<'a>> {
    let tables = match file.tables("node", NODE_KEYS, problems) {
        Given::Faulty => return Vec::new(),
        given => given.value().unwrap_or_default(),
    };
    if tables.is_empty() {
        problems.add(
            Problem::new("the topology has no nodes")
                .help("add one: node = [{ name = \"home\", data = 6, parity = 4 }]"),
        );
    }
    if let Some(table) = tables.get(MAX_NODES) {
        problems.add(
            Problem::new(format!("a topology may have {MAX_NODES} nodes at most"))
                .at(&table.span, "one too many"),
        );
        return Vec::new();
    }
    tables
}

fn defaults(file: &Table<'_>, problems: &mut Problems) -> (GivenSizes, Given<Drives>) {
    let table = match file.get("defaults") {
        Given::Absent => return Default::default(),
        Given::Faulty => None,
        Given::Value(value) => {
            let table = value.table(DEFAULTS_KEYS, problems);
            problems.keep(table)
        }
    };
    let Some(table) = table else {
        let unknown = GivenSizes {
            data: Given::Faulty,
            parity: Given::Faulty,
            shared: Given::Faulty,
        };
        return (unknown, Given::Faulty);
    };
    let drives = table.optional("drives", problems, placement::drive_count);
    (sizes(&table, GivenSizes::default(), problems), drives)
}

fn label(value: Value<'_>) -> Result<Option<String>, Problem> {
    let text = value.text()?;
    if text.len() > MAX_LABEL_BYTES {
        return Err(value.out_of_range(&format!("at most {MAX_LABEL_BYTES} bytes long")));
    }
    Ok(name::label_for(text))
}

fn sizes(table: &Table<'_>, defaults: GivenSizes, problems: &mut Problems) -> GivenSizes {
    let mut count =
        |key, least| table.optional(key, problems, |value| value.count(least..=MAX_CHUNKS));
    GivenSizes {
        data: count("data", 1).or(defaults.data),
        parity: count("parity", 1).or(defaults.parity),
        shared: count("shared", 0).or(defaults.shared),
    }
}

fn read_links(file: &Table<'_>, contents: &mut Contents, problems: &mut Problems) {
    let tables = file.tables("link", LINK_KEYS, problems);
    contents.lacks_links = matches!(tables, Given::Faulty);
    let mut taken = HashMap::new();
    for table in tables.value().unwrap_or_default() {
        if problems.is_full() {
            return;
        }
        let cost = table
            .optional("cost", problems, cost)
            .value()
            .unwrap_or(1.0);
        let cooperate = table.optional("cooperate", problems, Value::flag);
        let cooperate = cooperate.or(Given::Value(true)).value();
        let ends = problems.keep(link_ends(&table, &contents.network));
        let (Some(([a, b], span)), Some(cooperate)) = (ends, cooperate) else {
            contents.lacks_links = true;
            continue;
        };
        let first = taken.entry((a.min(b), a.max(b))).or_insert(span.clone());
        if *first == span {
            contents.network.add_link(Link {
                between: [a, b],
                cost,
                cooperate,
            });
        } else {
            let [a, b] = [a, b].map(|id| contents.network.name(id));
            problems.add(
                Problem::new(format!("`{a}` and `{b}` are linked twice"))
                    .at(&span, "linked again")
                    .at(first, "first linked")
                    .help("remove one; a link works in both directions"),
            );
        }
    }
}

fn link_ends(table: &Table<'_>, network: &Network) -> Result<([NodeId; 2], Span), Problems> {
    let ends = table.require("between", "[\"ams\", \"fra\"]")?;
    match distinct_nodes(ends, network, "a link")?[..] {
        [a, b] => Ok(([a, b], ends.span())),
        _ => Err(Problem::new("a link joins exactly two nodes")
            .at(&ends.span(), "needs two names")
            .help("write one link for each pair")
            .into()),
    }
}

fn cost(value: Value<'_>) -> Result<f64, Problem> {
    let cost = value.number()?;
    if cost > 0.0 && cost <= MAX_COST {
        Ok(cost)
    } else {
        Err(value.out_of_range(&format!("above 0 and at most {MAX_COST:e}")))
    }
}

fn read_cycles(file: &Table<'_>, contents: &mut Contents, problems: &mut Problems) {
    let tables = file.tables("cycle", CYCLE_KEYS, problems);
    for table in tables.value().unwrap_or_default() {
        if problems.is_full() {
            return;
        }
        if let Some((cycle, place)) = cycle(&table, &contents.network, problems) {
            contents.cycles.push(cycle);
            contents.cycle_places.push(place);
        }
    }
}

fn cycle(
    table: &Table<'_>,
    network: &Network,
    problems: &mut Problems,
) -> Option<(Cycle, CyclePlace)> {
    let level = problems.keep(table.require("level", "2"));
    let level = level.and_then(|value| problems.keep(value.count(2..=MAX_LEVEL)));
    let mut nodes = |key, example| {
        let list = problems.keep(table.require(key, example))?;
        let ids = problems.keep(distinct_nodes(list, network, &format!("a cycle's {key}")))?;
        Some((ids, list.span()))
    };
    let senders = nodes("senders", "[\"a\", \"b\"]");
    let holders = nodes("holders", "[\"c\", \"d\"]");
    let sender_count = senders.as_ref().map(|(ids, _)| ids.len());
    let widths = table.optional("shared", problems, |value| widths(value, sender_count));
    let ((senders, sender_span), (holders, holder_span)) = senders.zip(holders)?;
    if senders.len() != holders.len() || senders.len() < 2 {
        problems.add(
            Problem::new("a cycle needs as many holders as senders, and two or more of each")
                .at(&sender_span, format!("{} here", senders.len()))
                .at(&holder_span, format!("{} here", holders.len()))
                .help("each sender sends to the holder at its own position and to the next"),
        );
        return None;
    }
    let cycle = Cycle {
        level: level?,
        widths: widths.value().unwrap_or_else(|| vec![1; senders.len()]),
        senders,
        holders,
    };
    let place = CyclePlace {
        senders: sender_span,
        holders: holder_span,
    };
    Some((cycle, place))
}

fn widths(value: Value<'_>, senders: Option<usize>) -> Result<Vec<usize>, Problems> {
    let width = |value: Value<'_>| value.count(1..=MAX_CHUNKS);
    match (value.list(), senders) {
        (Ok(items), Some(senders)) if items.len() != senders => Err(Problem::new(format!(
            "`shared` must have a width for each of the {senders} senders"
        ))
        .at(&value.span(), format!("{} here", items.len()))
        .help("give one number for all senders, or one for each")
        .into()),
        (Ok(items), _) => Problems::gather(items.into_iter().map(width)),
        (Err(_), _) => Ok(vec![width(value)?; senders.unwrap_or(0)]),
    }
}

fn distinct_nodes(list: Value<'_>, network: &Network, what: &str) -> Result<Vec<NodeId>, Problems> {
    let mut taken = HashMap::new();
    Problems::gather(list.list()?.into_iter().map(|item| {
        let id = network.find(item.text()?).map_err(|unknown| {
            Problem::new(format!("there is no node {}", unknown.name))
                .at(&item.span(), "unknown node")
                .help(unknown.hint)
        })?;
        let Some(first) = taken.insert(id, item.span()) else {
            return Ok(id);
        };
        let name = network.name(id);
        Err(Problem::new(format!("`{name}` appears twice in {what}"))
            .at(&item.span(), "again")
            .at(&first, "first")
            .help("name another node"))
    }))
}
