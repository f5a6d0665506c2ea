//! A table with one link in each row.

use super::columns::Columns;
use super::rows::{Row, is_summary};
use crate::error::{Fault, Result, quoted};
use crate::graph::{Graph, LinkFacts, NodeFacts};
use crate::notes::Notes;

/// Gives the rows that it skipped.
pub(super) fn read<'a>(
    rows: &'a [Row],
    columns: &Columns<'_>,
    cost_key: Option<&str>,
    graph: &mut Graph,
    notes: &mut Notes,
) -> Result<Vec<&'a Row>> {
    let cost = cost_key.map(|key| columns.named(key, rows)).transpose()?;
    let cost = cost.or_else(|| columns.likely_cost(rows));
    graph.cost_keys = Vec::from_iter(cost.map(|column| columns.title(column)));
    let [from, to] = columns.ends.map(|end| quoted(&columns.title(end)));
    let headless = if columns.heading.is_none() {
        " with no heading"
    } else {
        ""
    };
    notes.add(format!(
        "The table is an edge list{headless}, from {from} to {to}."
    ));

    let (above, body) = rows.split_at(columns.first_row);
    let mut skipped =
        Vec::from_iter(&above[..above.len() - usize::from(columns.heading.is_some())]);
    let width = columns
        .heading
        .or(body.first())
        .map_or(0, |row| row.cells.len())
        .max(cost.map_or(0, |cost| cost + 1));
    let has_ends = |row: &Row| columns.ends.iter().all(|&end| !row.cell(end).is_empty());
    let last_link = body.iter().rposition(has_ends);
    let mut titles = Vec::from_iter(
        columns
            .others(rows)
            .into_iter()
            .map(|column| (column, columns.title(column))),
    );
    titles.retain(|(column, title)| {
        Some(*column) == cost
            || !graph
                .cost_keys
                .iter()
                .any(|key| key.eq_ignore_ascii_case(title))
    });
    for (at, row) in body.iter().enumerate() {
        let is_heading = columns
            .heading
            .is_some_and(|heading| heading.cells == row.cells);
        let is_footer = !has_ends(row) && is_summary(row.first_cell());
        if row.is_remark()
            || is_heading
            || is_footer
            || (Some(at) > last_link && !names_a_node(row, columns, graph))
        {
            skipped.push(row);
            continue;
        }
        if !has_ends(row) {
            return Err(Fault::at(
                row.line,
                format!("this link needs both {from} and {to}"),
            ));
        }
        if row.cells.len() > width {
            let message = "this row has more cells than the first; put quotes around a name or a number that holds the delimiter";
            return Err(Fault::at(row.line, message));
        }
        let mut facts = LinkFacts {
            is_directed: true,
            ..LinkFacts::default()
        };
        for (column, title) in titles
            .iter()
            .take_while(|(column, _)| *column < row.cells.len())
        {
            graph.set_link_fact(&mut facts, title, row.cell(*column));
        }
        let mut end = |at: usize| {
            graph.find_or_define(
                row.cell(columns.ends[at]),
                &NodeFacts::default(),
                Some(row.line),
            )
        };
        let ends = [end(0)?, end(1)?];
        graph.link(ends, facts, Some(row.line))?;
    }
    last_link.ok_or_else(|| Fault::new(format!("no row has both {from} and {to}")))?;
    Ok(skipped)
}

fn names_a_node(row: &Row, columns: &Columns<'_>, graph: &Graph) -> bool {
    columns.ends.iter().any(|&end| graph.has(row.cell(end)))
}
