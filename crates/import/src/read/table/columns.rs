//! Which columns of an edge list hold the two ends and the cost.

use super::rows::{MAX_TITLE_ROWS, Row};
use crate::error::{Fault, Result, quoted};
use crate::notes;
use crate::number::{is_blank, is_number};

const SOURCE_WORDS: &[&str] = &["source", "src", "from", "origin", "start", "von"];
const TARGET_WORDS: &[&str] = &["target", "dst", "dest", "destination", "to", "end", "nach"];
/// What may follow those words, as in `FromNode`, or be numbered, as in `site1`.
const NODE_WORDS: &[&str] = &[
    "", "node", "site", "id", "name", "city", "region", "host", "location", "endpoint", "vertex",
];
/// Headings of costs, the likeliest first.
const COST_WORDS: &[&str] = &[
    "weight", "cost", "latency", "rtt", "delay", "price", "distance", "length", "km", "ms",
];
/// Headings of numbers that are no costs.
const OTHER_WORDS: &[&str] = &[
    "",
    "id",
    "no",
    "nr",
    "row",
    "index",
    "key",
    "link",
    "bandwidth",
    "capacity",
    "speed",
    "mbps",
    "gbps",
    "year",
];
const SAMPLED_ROWS: usize = 100;

pub(super) struct Columns<'a> {
    pub heading: Option<&'a Row>,
    /// The position of the first link among the rows.
    pub first_row: usize,
    pub ends: [usize; 2],
}

impl<'a> Columns<'a> {
    /// Finds headings such as `source` and `target`.
    pub fn by_headings(rows: &'a [Row]) -> Option<Self> {
        rows.iter()
            .take(MAX_TITLE_ROWS)
            .enumerate()
            .find_map(|(at, row)| {
                let column =
                    |ends: &[&str]| row.cells.iter().position(|cell| names_an_end(cell, ends));
                let ends = [column(SOURCE_WORDS)?, column(TARGET_WORDS)?];
                (!recurs(rows, at, ends) || is_above_numbers(rows, at, ends)).then_some(Self {
                    heading: Some(row),
                    first_row: at + 1,
                    ends,
                })
            })
    }

    /// Takes the first two columns for the ends, and the first row for a heading if it is unlike a link.
    pub fn by_contents(rows: &'a [Row]) -> Option<Self> {
        let candidates = || rows.iter().enumerate().filter(|(_, row)| !row.is_remark());
        let mut widths = Vec::from_iter(candidates().map(|(_, row)| row.filled().count()));
        widths.sort_unstable();
        let usual_width = *widths.get(widths.len() / 2)?;
        let (at, row, ends) = candidates().take(MAX_TITLE_ROWS).find_map(|(at, row)| {
            let is_index = |&column: &usize| {
                row.cells.len() > 2
                    && OTHER_WORDS.contains(&words(row.cell(column)).concat().as_str())
            };
            let ends = likely_ends(rows, at, row.filled().skip_while(is_index).collect())?;
            // The heading of a column of row numbers is often empty.
            let width = row.filled().count() + usize::from(row.cell(0).is_empty());
            let is_title = row.cell(ends[0]).ends_with(':') || width < usual_width;
            (!is_title || recurs(rows, at, ends)).then_some((at, row, ends))
        })?;
        let is_heading = is_heading(rows, at, ends);
        Some(Self {
            heading: is_heading.then_some(row),
            first_row: at + usize::from(is_heading),
            ends,
        })
    }

    pub fn title(&self, column: usize) -> String {
        let heading = self
            .heading
            .map(|row| row.cell(column))
            .filter(|cell| !cell.is_empty());
        heading.map_or_else(|| format!("column {}", column + 1), str::to_owned)
    }

    /// The columns beside the ends.
    pub fn others(&self, rows: &[Row]) -> Vec<usize> {
        let widest = || {
            rows[self.first_row..]
                .iter()
                .map(|row| row.cells.len())
                .max()
                .unwrap_or(0)
        };
        let width = self.heading.map_or_else(widest, |row| row.cells.len());
        (0..width)
            .filter(|column| !self.ends.contains(column))
            .collect()
    }

    /// The column with this heading, or this word in it, or this number.
    pub fn named(&self, key: &str, rows: &[Row]) -> Result<usize> {
        let others = self.others(rows);
        let first = |matches: &dyn Fn(usize) -> bool| {
            others.iter().copied().find(|&column| matches(column))
        };
        let found = first(&|column| words(&self.title(column)) == words(key))
            .or_else(|| first(&|column| mentions(&self.title(column), &[&key.to_lowercase()])))
            .or_else(|| first(&|column| key.parse() == Ok(column + 1)));
        found.ok_or_else(|| {
            let titles = Vec::from_iter(others.iter().map(|&column| quoted(&self.title(column))));
            Fault::new(match &titles[..] {
                [] => format!("there is no column {}, only the two ends", quoted(key)),
                _ => format!(
                    "there is no column {}; beside the ends there is {}",
                    quoted(key),
                    notes::list(&titles)
                ),
            })
        })
    }

    /// The column whose heading speaks of a cost, or else one of numbers, if possible after the ends.
    pub fn likely_cost(&self, rows: &[Row]) -> Option<usize> {
        let others = self.others(rows);
        let heading = |column| self.heading.map_or("", |row| row.cell(column));
        let headed = |word: &&str| {
            others
                .iter()
                .copied()
                .find(|&column| mentions(heading(column), &[word]))
        };
        let may_be_cost = |&column: &usize| {
            (column > self.ends[0] || !words(heading(column)).is_empty())
                && !mentions(heading(column), OTHER_WORDS)
                && has_numbers(&rows[self.first_row..], column)
        };
        let numeric = others.iter().copied().filter(may_be_cost);
        (COST_WORDS.iter().find_map(headed))
            .or_else(|| numeric.min_by_key(|&column| column < self.ends[0]))
    }
}

fn is_heading(rows: &[Row], at: usize, ends: [usize; 2]) -> bool {
    let row = &rows[at];
    let names_a_cost =
        |column: usize| !ends.contains(&column) && mentions(row.cell(column), COST_WORDS);
    let has_only_words = !row.cells.iter().any(|cell| is_number(cell));
    let is_unlike_a_link = is_above_numbers(rows, at, ends)
        || ends.iter().all(|&end| is_numbered_end(row.cell(end)))
        || (has_only_words && row.cells.len() > 2 && at + 1 == rows.len());
    (has_only_words && row.filled().any(names_a_cost))
        || (is_unlike_a_link && !recurs(rows, at, ends))
}

/// The first two columns, unless just one of them has numbers: then the first two without.
fn likely_ends(rows: &[Row], at: usize, mut columns: Vec<usize>) -> Option<[usize; 2]> {
    let is_numeric = |&column: &usize| has_numbers(&rows[at..], column);
    if columns
        .iter()
        .take(2)
        .filter(|column| is_numeric(column))
        .count()
        == 1
    {
        columns.retain(|column| !is_numeric(column));
    }
    columns.first_chunk().copied()
}

fn words(heading: &str) -> Vec<String> {
    let words = heading.split(|mark: char| !mark.is_alphanumeric());
    words
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
        .collect()
}

fn mentions(heading: &str, any_of: &[&str]) -> bool {
    words(heading)
        .iter()
        .any(|word| any_of.contains(&word.as_str()))
}

fn names_an_end(cell: &str, ends: &[&str]) -> bool {
    let joined = words(cell).concat();
    let rests = ends
        .iter()
        .flat_map(|end| [joined.strip_prefix(end), joined.strip_suffix(end)]);
    rests.flatten().any(|rest| NODE_WORDS.contains(&rest))
}

/// Such as `node1`, `Site B` or `u`.
fn is_numbered_end(cell: &str) -> bool {
    let joined = words(cell).concat();
    let stem = joined
        .strip_suffix(['1', '2', 'a', 'b', 'z'])
        .unwrap_or(&joined);
    !stem.is_empty() && (NODE_WORDS.contains(&stem) || ["u", "v"].contains(&joined.as_str()))
}

/// Whether a later link has one of this row's ends, which makes this row a link too.
fn recurs(rows: &[Row], at: usize, ends: [usize; 2]) -> bool {
    let names = ends.map(|end| rows[at].cell(end));
    let mut later = rows[at + 1..]
        .iter()
        .filter(|row| row.cells != rows[at].cells);
    later.any(|row| ends.iter().any(|&end| names.contains(&row.cell(end))))
}

/// Whether the row has words where the rows below have numbers.
fn is_above_numbers(rows: &[Row], at: usize, ends: [usize; 2]) -> bool {
    let is_above = |column: usize| {
        let cell = rows[at].cell(column);
        !is_blank(cell) && !is_number(cell) && has_numbers(&rows[at + 1..], column)
    };
    ends.into_iter().all(is_above)
        || rows[at]
            .filled()
            .filter(|column| !ends.contains(column))
            .any(is_above)
}

/// Whether numbers make up half of a column's values or more.
fn has_numbers(rows: &[Row], column: usize) -> bool {
    let cells = rows.iter().take(SAMPLED_ROWS).map(|row| row.cell(column));
    let (numbers, others): (Vec<_>, Vec<_>) = cells
        .filter(|cell| !is_blank(cell))
        .partition(|cell| is_number(cell));
    !numbers.is_empty() && numbers.len() >= others.len()
}
