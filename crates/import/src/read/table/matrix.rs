//! A table with a row and a column for each node, or a triangle of one.

use std::collections::{HashMap, HashSet};
use std::mem;

use hiercode_topology::MAX_NODES;

use super::rows::{MAX_TITLE_ROWS, Row, is_summary};
use crate::error::{Fault, Result, quoted};
use crate::graph::{Graph, LinkFacts, NodeFacts};
use crate::notes::Notes;
use crate::number::{Written, is_blank, is_number};

/// What stands for no link, beside a blank and 0, in lower case.
const ENDLESS: [&str; 3] = ["inf", "infinity", "∞"];

pub(super) struct Matrix {
    /// How many rows stand above it.
    titles: usize,
    has_heading: bool,
    /// The column of the rows' names. Without one, rows are in the order of the columns.
    name_column: Option<usize>,
    /// The name of each column, or an empty one.
    names: Vec<String>,
}

impl Matrix {
    pub fn find(rows: &[Row]) -> Option<Self> {
        let starts = || (0..rows.len().min(MAX_TITLE_ROWS)).filter(|&at| !rows[at].is_remark());
        (starts().find_map(|at| Self::with_row_names(rows, at)))
            .or_else(|| Self::bare(rows, starts().next()?))
    }

    fn with_row_names(rows: &[Row], at: usize) -> Option<Self> {
        let (heading, body) = (&rows[at], &rows[at + 1..]);
        let first = body
            .iter()
            .take(MAX_TITLE_ROWS)
            .find(|row| has_number(row))?;
        let of_text = first.filled().find(|&column| !is_value(first.cell(column)));
        let column = of_text.or(first.filled().next())?;
        let mut names = heading.cells.clone();
        // R leaves out the corner cell.
        if column == 0
            && !names[0].is_empty()
            && names[0] == first.cell(0)
            && names.len() + 1 == first.cells.len()
        {
            names.insert(0, String::new());
        }
        let corner = names.get_mut(column).map(mem::take).unwrap_or_default();
        let row_names: HashSet<String> = body
            .iter()
            .map(|row| row.cell(column).to_lowercase())
            .collect();
        let named = || {
            names
                .iter()
                .filter(|name| !name.is_empty() && !is_summary(name))
        };
        let matched = named()
            .filter(|name| row_names.contains(&name.to_lowercase()))
            .count();
        let is_square = 2 * matched > named().count() && !is_number(&corner);
        let is_oblong = corner.is_empty()
            && !is_value(first.cell(column))
            && first.filled().all(|other| {
                other == column || (is_value(first.cell(other)) && !heading.cell(other).is_empty())
            });
        (named().count() > 1 && (is_square || is_oblong)).then_some(Self {
            titles: at,
            has_heading: true,
            name_column: Some(column),
            names,
        })
    }

    /// Only its empty diagonal tells a square of bare numbers from an edge list.
    fn bare(rows: &[Row], at: usize) -> Option<Self> {
        let has_heading = !rows[at].cells.iter().all(|cell| is_value(cell));
        let body = &rows[at + usize::from(has_heading)..];
        let names = match has_heading {
            true => rows[at].cells.clone(),
            false => (1..=rows[at].cells.len())
                .map(|number| number.to_string())
                .collect(),
        };
        let columns = Vec::from_iter((0..names.len()).filter(|&column| !names[column].is_empty()));
        let fits = |(&column, row): (&usize, &Row)| {
            row.cells.iter().all(|cell| is_value(cell)) && is_no_link(row.cell(column))
        };
        (body.len() == columns.len() && columns.iter().zip(body).all(fits)).then_some(Self {
            titles: at,
            has_heading,
            name_column: None,
            names,
        })
    }

    /// Gives the rows that it skipped.
    pub fn read<'a>(
        &self,
        rows: &'a [Row],
        graph: &mut Graph,
        notes: &mut Notes,
    ) -> Result<Vec<&'a Row>> {
        graph.cost_keys.clear();
        notes.add("The table is a matrix, and its cells are the costs.");
        let body = &rows[self.titles + usize::from(self.has_heading)..];
        let (mut across, mut down) = (Namesakes::default(), Namesakes::default());
        let columns = self.columns(body, &mut across, graph, notes)?;
        let (mut skipped, mut zeros) = (Vec::from_iter(&rows[..self.titles]), Vec::new());
        let mut column_names = self.names.iter().filter(|name| !name.is_empty());
        for row in body {
            let name = match self.name_column {
                Some(column) => row.cell(column),
                None => column_names.next().map_or("", String::as_str),
            };
            let is_heading = self.has_heading && row.cells == rows[self.titles].cells;
            if is_heading || is_summary(name) || !(has_number(row) || across.has(name)) {
                skipped.push(row);
                continue;
            }
            if name.is_empty() {
                return Err(Fault::at(row.line, "this row of the matrix has no name"));
            }
            let from = down.node(name, graph, Some(row.line))?;
            for (column, value) in row
                .cells
                .iter()
                .enumerate()
                .filter(|(_, value)| !is_blank(value))
            {
                match columns.get(column).unwrap_or(&Column::Unnamed) {
                    &Column::Node(to) if !is_no_link(value) => {
                        let costs = [Some(value.as_str().into()), None];
                        graph.link(
                            [from, to],
                            LinkFacts {
                                is_directed: true,
                                costs,
                            },
                            Some(row.line),
                        )?;
                    }
                    &Column::Node(to) if to != from && is_number(value) => {
                        zeros.push([name, &self.names[column]].map(quoted).join("–"));
                    }
                    Column::Unnamed if Some(column) != self.name_column => {
                        let message =
                            format!("{} stands in a column that has no name", quoted(value));
                        return Err(Fault::at(row.line, message));
                    }
                    _ => {}
                }
            }
        }
        notes.add_cases("A 0 was taken to mean that there is no link", zeros);
        notes.add_cases("Nodes with a row but no column", down.missing_from(&across));
        Ok(skipped)
    }

    fn columns(
        &self,
        body: &[Row],
        across: &mut Namesakes,
        graph: &mut Graph,
        notes: &mut Notes,
    ) -> Result<Vec<Column>> {
        let (mut columns, mut skipped) = (Vec::new(), Vec::new());
        for (column, name) in self.names.iter().enumerate() {
            let cells = || body.iter().take(MAX_NODES).map(|row| row.cell(column));
            columns.push(if name.is_empty() {
                Column::Unnamed
            } else if is_summary(name) || (!cells().any(is_number) && !cells().all(is_value)) {
                skipped.push(quoted(name));
                Column::Skipped
            } else {
                Column::Node(across.node(name, graph, None)?)
            });
        }
        notes.add_cases("Columns of sums or remarks were skipped", skipped);
        Ok(columns)
    }
}

enum Column {
    Node(usize),
    Unnamed,
    Skipped,
}

fn has_number(row: &Row) -> bool {
    row.cells.iter().any(|cell| is_number(cell))
}

fn is_value(cell: &str) -> bool {
    is_no_link(cell) || is_number(cell)
}

fn is_no_link(cell: &str) -> bool {
    let is_zero = |number: Written| number.with_point.or(number.with_comma) == Some(0.0);
    is_blank(cell)
        || ENDLESS.contains(&cell.to_lowercase().as_str())
        || Written::parse(cell).is_some_and(is_zero)
}

/// How often each name has come along one side, in any case. The second row of a name is the node
/// of its second column.
#[derive(Default)]
struct Namesakes(HashMap<String, usize>);

impl Namesakes {
    fn has(&self, name: &str) -> bool {
        self.0.contains_key(&name.to_lowercase())
    }

    fn node(&mut self, name: &str, graph: &mut Graph, line: Option<usize>) -> Result<usize> {
        let count = self.0.entry(name.to_lowercase()).or_default();
        *count += 1;
        let mut facts = NodeFacts::default();
        facts.set("label", name);
        graph.find_or_define(&format!("{count} {}", name.to_lowercase()), &facts, line)
    }

    fn missing_from(&self, other: &Self) -> Vec<String> {
        let missing = self
            .0
            .iter()
            .filter(|&(name, count)| Some(count) > other.0.get(name));
        let mut names = Vec::from_iter(missing.map(|(name, _)| quoted(name)));
        names.sort();
        names
    }
}
