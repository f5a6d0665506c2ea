//! A table with one link in each row.

use super::columns::Columns;
use super::rows::{Row, is_summary};
use crate::error::{Fault, Result, quoted};
use crate::graph::{Graph, LinkFacts, NodeFacts};
use crate::notes::Notes;

struct EdgeList<'a> {
    columns: &'a Columns<'a>,
    /// The title of each column.
    titles: Vec<String>,
    cost: Option<usize>,
}

/// Gives the rows that it skipped.
pub(super) fn read<'a>(
    rows: &'a [Row],
    columns: &Columns<'_>,
    cost_key: Option<&str>,
    graph: &mut Graph,
    notes: &mut Notes,
) -> Result<Vec<&'a Row>> {
    let list = EdgeList::new(rows, columns, cost_key)?;
    let [from, to] = list.end_titles();
    let kind = columns
        .heading
        .map_or("an edge list with no heading", |_| "an edge list");
    notes.add(format!("The table is {kind}, from {from} to {to}."));
    graph.cost_keys = Vec::from_iter(list.cost.map(|column| columns.title(column)));

    let titles = columns.first_row - usize::from(columns.heading.is_some());
    let (mut skipped, body) = (Vec::from_iter(&rows[..titles]), &rows[columns.first_row..]);
    let last_link = body.iter().rposition(|row| list.has_ends(row));
    let last_link =
        last_link.ok_or_else(|| Fault::new(format!("no row has both {from} and {to}")))?;
    for (at, row) in body.iter().enumerate() {
        let names_a_node = columns.ends.iter().any(|&end| graph.has(row.cell(end)));
        let is_footnote = at > last_link && !names_a_node;
        if is_footnote || list.is_decoration(row) {
            skipped.push(row);
        } else {
            list.add_link(row, graph)?;
        }
    }
    Ok(skipped)
}

impl<'a> EdgeList<'a> {
    fn new(rows: &[Row], columns: &'a Columns<'a>, cost_key: Option<&str>) -> Result<Self> {
        let named = cost_key.map(|key| columns.named(key, rows)).transpose()?;
        let cost = named.or_else(|| columns.likely_cost(rows));
        let first = columns.heading.unwrap_or_else(|| &rows[columns.first_row]);
        let width = first.cells.len().max(cost.map_or(0, |cost| cost + 1));
        Ok(Self {
            columns,
            titles: (0..width).map(|column| columns.title(column)).collect(),
            cost,
        })
    }

    fn end_titles(&self) -> [String; 2] {
        self.columns.ends.map(|end| quoted(&self.titles[end]))
    }

    fn has_ends(&self, row: &Row) -> bool {
        !self.columns.ends.map(|end| row.cell(end)).contains(&"")
    }

    /// Whether the row is a remark, a total, or the heading once more.
    fn is_decoration(&self, row: &Row) -> bool {
        let is_heading = |heading: &Row| heading.cells == row.cells;
        let is_total = !self.has_ends(row) && is_summary(row.first_cell());
        row.is_remark() || is_total || self.columns.heading.is_some_and(is_heading)
    }

    fn add_link(&self, row: &Row, graph: &mut Graph) -> Result<()> {
        let line = Some(row.line);
        if !self.has_ends(row) {
            let [from, to] = self.end_titles();
            return Err(Fault::at(
                line,
                format!("this link needs both {from} and {to}"),
            ));
        }
        if row.cells.len() > self.titles.len() {
            let message = "this row has more cells than the first; \
                           put quotes around a name or a number that holds the delimiter";
            return Err(Fault::at(line, message));
        }
        let mut facts = LinkFacts {
            is_directed: true,
            ..LinkFacts::default()
        };
        // The cost comes last, in case another column has the same title.
        let others = row
            .filled()
            .filter(|column| !self.columns.ends.contains(column));
        for column in others.chain(self.cost) {
            graph.set_link_fact(&mut facts, &self.titles[column], row.cell(column));
        }
        let mut node = |end| graph.find_or_define(row.cell(end), &NodeFacts::default(), line);
        let ends = [node(self.columns.ends[0])?, node(self.columns.ends[1])?];
        graph.link(ends, facts, line)
    }
}
