//! The rows of a table, whatever parts its cells.

use csv::ReaderBuilder;
use unicode_normalization::UnicodeNormalization;

use crate::MAX_LINKS;
use crate::error::{Fault, Result, quoted};

/// The rarest in names and numbers first.
const DELIMITERS: [u8; 4] = *b"\t;|,";
const SAMPLE_BYTES: usize = 64 << 10;
/// As in Excel.
const MAX_COLUMNS: usize = 16_384;
const MAX_CELLS: usize = 10 * MAX_LINKS;
/// A heading or the first row of a table is looked for among this many rows.
pub(super) const MAX_TITLE_ROWS: usize = 30;
/// A last line that no file has. It is missed if a quote is never closed.
const END_MARK: &str = "\0";
const SUMMARY_WORDS: [&str; 7] = [
    "total",
    "totals",
    "grand total",
    "subtotal",
    "sum",
    "average",
    "mean",
];

/// A row that is not blank, up to its last cell that is not.
pub(super) struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The columns of the cells that are not empty.
    pub fn filled(&self) -> impl Iterator<Item = usize> {
        (0..self.cells.len()).filter(|&column| !self.cells[column].is_empty())
    }

    pub fn first_cell(&self) -> &str {
        self.cell(self.filled().next().unwrap_or(0))
    }

    /// Whether it is a title, a footnote or a comment.
    pub fn is_remark(&self) -> bool {
        self.filled().count() == 1 || self.cell(0).starts_with("# ")
    }

    pub fn describe(&self) -> String {
        format!("line {} {}", self.line, quoted(self.first_cell()))
    }
}

pub(super) fn is_summary(cell: &str) -> bool {
    SUMMARY_WORDS.contains(&cell.trim_end_matches(':').to_lowercase().as_str())
}

/// The rows, and the delimiter.
pub(super) fn split(text: &str) -> Result<(Vec<Row>, u8)> {
    // Excel reads, and some programs write, a first line that names the delimiter.
    let (text, delimiter) = match text.as_bytes() {
        [b's', b'e', b'p', b'=', delimiter @ ..0x80, b'\n', ..] => (&text[5..], *delimiter),
        _ => (text, likely_delimiter(text)),
    };
    let mut rows = parse(&format!("{text}\n{END_MARK}"), delimiter)?;
    match rows.pop() {
        Some(last) if last.cells != [END_MARK] => {
            Err(Fault::at(last.line, "a quote in this row is never closed"))
        }
        _ => Ok((rows, delimiter)),
    }
}

/// The first that parts about as many rows as any other does.
fn likely_delimiter(text: &str) -> u8 {
    let sample = &text[..text.floor_char_boundary(SAMPLE_BYTES)];
    let parted = DELIMITERS.map(|delimiter| {
        let rows = parse(sample, delimiter).unwrap_or_default();
        rows.iter().filter(|row| row.filled().count() > 1).count()
    });
    let most = parted.into_iter().max().unwrap_or(0);
    let likely = DELIMITERS
        .into_iter()
        .zip(parted)
        .find(|&(_, rows)| 2 * rows > most);
    likely.map_or(b',', |(delimiter, _)| delimiter)
}

fn parse(text: &str, delimiter: u8) -> Result<Vec<Row>> {
    // People type a space after the delimiter, and then a quote would not begin the cell.
    let mark = char::from(delimiter);
    let text = text.replace(&format!("{mark} \""), &format!("{mark}\""));
    let mut builder = ReaderBuilder::new();
    builder
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true);
    let (mut rows, mut cell_count) = (Vec::new(), 0);
    for record in builder.from_reader(text.as_bytes()).into_records() {
        let record = record.map_err(|error| Fault::new(format!("not valid CSV: {error}")))?;
        // A record's position is that of the empty lines before it.
        let line = record.position().map_or(0, |position| {
            let ahead = text.bytes().skip(position.byte() as usize);
            position.line() as usize + ahead.take_while(|&byte| byte == b'\n').count()
        });
        cell_count += record.len();
        if cell_count > MAX_CELLS || record.len() > MAX_COLUMNS {
            return Err(Fault::at(
                line,
                format!("a table may have {MAX_COLUMNS} columns and {MAX_CELLS} cells at most"),
            ));
        }
        let mut cells: Vec<String> = record.iter().map(tidied).collect();
        while cells.pop_if(|last| last.is_empty()).is_some() {}
        rows.extend((!cells.is_empty()).then_some(Row { line, cells }));
    }
    Ok(rows)
}

/// Two cells that look alike must name the same node.
fn tidied(cell: &str) -> String {
    let visible = cell.replace(['\u{feff}', '\u{200b}'], "");
    Vec::from_iter(visible.split_whitespace())
        .join(" ")
        .nfc()
        .collect()
}
