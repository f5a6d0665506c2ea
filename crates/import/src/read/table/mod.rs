//! CSV as spreadsheets save it: an edge list or a matrix, among titles, blank rows and footnotes.

mod columns;
mod edges;
mod matrix;
mod rows;

use self::columns::Columns;
use self::matrix::Matrix;
use crate::error::{Fault, Result};
use crate::graph::Graph;
use crate::notes::Notes;

pub(super) fn read(
    text: &str,
    cost_key: Option<&str>,
    graph: &mut Graph,
    notes: &mut Notes,
) -> Result<()> {
    let (rows, delimiter) = rows::split(text)?;
    graph.points_may_group = delimiter == b';';
    let skipped = match (Columns::by_headings(&rows), Matrix::find(&rows)) {
        (None, Some(matrix)) => matrix.read(&rows, graph, notes)?,
        (named, _) => {
            let columns = named.or_else(|| Columns::by_contents(&rows)).ok_or_else(|| {
                Fault::new("it is neither an edge list nor a matrix; cells are parted by `,`, `;`, `|` or tabs")
            })?;
            edges::read(&rows, &columns, cost_key, graph, notes)?
        }
    };
    let skipped = skipped.into_iter().map(|row| row.describe());
    notes.add_cases("Rows that are not part of the table were skipped", skipped);
    Ok(())
}
