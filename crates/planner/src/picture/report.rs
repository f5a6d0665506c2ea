//! The plan as one page that fetches nothing and runs no script.

use std::fmt::{self, Formatter};

use hiercode_code::Code;
use hiercode_topology::NodeId;

use super::style::escaped;
use super::{card, svg};
use crate::plan::{Block, Comparison, NodePlan, Plan, Scheme};

const STYLE: &str = include_str!("report.css");
/// A larger graph keeps its size and scrolls, since its labels would become too small to read.
const MAX_FITTED_NODES: usize = 60;

/// The page for a code and its plan: the graph, the comparison, and each node's hierarchy and
/// Cauchy partition.
pub fn report(title: &str, code: &Code, plan: &Plan) -> String {
    fmt::from_fn(|f| write(f, &escaped(title), code, plan)).to_string()
}

fn write(f: &mut Formatter<'_>, title: &str, code: &Code, plan: &Plan) -> fmt::Result {
    writeln!(
        f,
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">"
    )?;
    writeln!(
        f,
        r#"<meta name="viewport" content="width=device-width, initial-scale=1">"#
    )?;
    writeln!(
        f,
        "<title>{title}: hiercode plan</title>\n<style>\n{STYLE}</style>\n<h1>{title}</h1>"
    )?;
    write_list(f, &plan.summary())?;
    for warning in &plan.warnings {
        writeln!(
            f,
            r#"<p class="warning"><b>Warning:</b> {}</p>"#,
            prose(&warning.message)
        )?;
    }
    let size = if plan.nodes.len() <= MAX_FITTED_NODES {
        "fitted"
    } else {
        "large"
    };
    writeln!(
        f,
        "<h2>Graph</h2>\n<div class=\"graph {size}\">{}</div>",
        svg(code.topology())
    )?;
    write_comparison(f, &plan.comparison)?;
    if let Some(risk) = &plan.risk {
        writeln!(f, "<h2>Risk</h2>")?;
        write_list(f, &risk.sentences())?;
    }
    writeln!(
        f,
        "<h2>Nodes</h2>\n<p class=\"note\">The staircase shows how many lost chunks the node is sure to \
         recover at each level; the dashed line is all of them. The blocks are its Cauchy matrix: data \
         and held rows make its parity, and data rows alone make the shares that it sends. Colours are \
         the levels of the graph.</p>\n<div class=\"cards\">",
    )?;
    let mut nodes = code.topology().ids().zip(&plan.nodes);
    nodes.try_for_each(|(id, node)| write_card(f, code, id, node))?;
    writeln!(f, "</div>\n</html>")
}

/// A sentence as HTML, with what stands between backticks as code.
fn prose(sentence: &str) -> String {
    let parts = sentence.split('`').map(escaped).enumerate();
    parts
        .map(|(at, part)| {
            if at % 2 == 1 {
                format!("<code>{part}</code>")
            } else {
                part
            }
        })
        .collect()
}

fn write_list(f: &mut Formatter<'_>, sentences: &[String]) -> fmt::Result {
    let items = sentences
        .iter()
        .map(|sentence| format!("<li>{}</li>\n", escaped(sentence)));
    writeln!(f, "<ul>\n{}</ul>", items.collect::<String>())
}

fn write_comparison(f: &mut Formatter<'_>, comparison: &Comparison) -> fmt::Result {
    let schemes = || comparison.schemes.iter();
    writeln!(f, "<h2>Is it worth it?</h2>")?;
    write_table(
        f,
        Comparison::HEADINGS,
        schemes().map(Scheme::cells),
        Comparison::UNITS,
    )?;
    let costs = schemes().map(Scheme::cost_cells);
    write_table(f, Comparison::COST_HEADINGS, costs, Comparison::COST_UNITS)
}

fn write_table<const N: usize>(
    f: &mut Formatter<'_>,
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
    note: &str,
) -> fmt::Result {
    let headings = headings.join("</th><th>");
    writeln!(f, "<div class=\"scroll\"><table>")?;
    writeln!(f, "<thead><tr><th>{headings}</th></tr></thead>\n<tbody>")?;
    for row in rows {
        let (name, figures) = (&row[0], row[1..].join("</td><td>"));
        writeln!(
            f,
            r#"<tr><th scope="row">{name}</th><td>{figures}</td></tr>"#
        )?;
    }
    writeln!(f, "</tbody></table></div>\n<p class=\"note\">{note}</p>")
}

fn write_card(f: &mut Formatter<'_>, code: &Code, id: NodeId, node: &NodePlan) -> fmt::Result {
    let fate = if node.survives_own_loss {
        "survives its own loss"
    } else {
        "<b>cannot be rebuilt</b>"
    };
    writeln!(f, "<article><h3>{}</h3>", escaped(&node.name))?;
    if let Some(label) = &node.label {
        writeln!(f, r#"<p class="note">{}</p>"#, escaped(label))?;
    }
    writeln!(
        f,
        r#"<p class="note">{} data, {} parity, {} shared; {fate}</p><div class="scroll">"#,
        node.data, node.parity, node.shared,
    )?;
    card::write_staircase(f, node)?;
    let (rows, columns) = Block::partition(code, id);
    card::write_partition(f, &rows, &columns)?;
    writeln!(f, "</div>")?;
    let helpers = node.helpers_by_level();
    if !helpers.is_empty() {
        writeln!(
            f,
            r#"<p class="note">Helpers by level – {}</p>"#,
            escaped(&helpers)
        )?;
    }
    writeln!(f, "</article>")
}
