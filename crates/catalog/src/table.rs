//! The tables whose rows have checksums, and the only way in which their rows are written and read.
//!
//! A checksum has two halves of 32 bits: one over the plain columns and one over the record. Each
//! also covers the table's name and the row's key. So a listing checks the columns that it shows
//! without reading the record, and no row passes for another.

use std::cell::Cell;
use std::sync::LazyLock;

use hiercode_drive::record::{self, Stored};

use crate::error::{Error, Result};
use crate::{Row, Tables, Value};

thread_local! {
    static LAST_MISMATCH: Cell<Option<&'static str>> = const { Cell::new(None) };
}

/// Runs `work`, and fails if it has met a wrong checksum, even one that it passed over.
pub(crate) fn without_mismatch<T>(work: impl FnOnce() -> T) -> Result<T> {
    LAST_MISMATCH.take();
    let result = work();
    LAST_MISMATCH
        .take()
        .map(Error::BadRow)
        .map_or(Ok(result), Err)
}

/// One table. Its rows are given as the key, the plain columns, and the record if it has one.
pub(crate) struct Table {
    pub name: &'static str,
    pub key: Vec<&'static str>,
    plain_count: usize,
    has_record: bool,
    /// What must hold of each row beside its checksum, in SQL. It avoids `EXISTS`, for which
    /// PostgreSQL would read all of the other table for each page.
    rule: &'static str,
    /// For a `SELECT`: the key, the plain columns and the checksum.
    pub columns: String,
    /// For a `SELECT`: the key, the record and the checksum.
    pub record: String,
    whole: String,
    upsert: String,
}

/// The names of a table's columns, with spaces between.
#[derive(Default)]
struct Columns {
    key: &'static str,
    plain: &'static str,
    has_record: bool,
    /// One that statements of its own keep up to date. The checksum leaves it out, and replacing
    /// the row leaves it alone.
    running_count: &'static str,
    rule: &'static str,
}

macro_rules! tables {
    ($($table:ident = $name:literal { $($field:ident: $value:expr),* $(,)? };)*) => {
        $(pub(crate) static $table: LazyLock<Table> =
            LazyLock::new(|| Table::new($name, Columns { $($field: $value,)* ..Columns::default() }));)*

        pub(crate) fn all() -> Vec<&'static Table> {
            vec![$(&$table),*]
        }
    };
}

tables! {
    HEAD = "head" { key: "only_row", plain: "schema_version", has_record: true };
    TOPOLOGIES = "topologies" { key: "version", plain: "text" };
    DRIVES = "drives" { key: "id", plain: "stage", has_record: true };
    ACCESS_KEYS = "access_keys" { key: "id", has_record: true };
    BUCKETS = "buckets" { key: "name", has_record: true };
    OBJECTS = "objects" {
        key: "bucket key",
        plain: "size modified_ms etag",
        has_record: true,
        rule: "1 = (SELECT 1 FROM buckets WHERE name = objects.bucket)",
    };
    UPLOADS = "uploads" { key: "id", plain: "bucket key created_ms", has_record: true };
    PARTS = "parts" { key: "upload number", has_record: true };
    EXTENTS = "extents" {
        key: "body body_offset",
        plain: "segment segment_offset bytes",
        rule: "1 = (SELECT 1 FROM segments WHERE id = extents.segment)",
    };
    DEAD_BODIES = "dead_bodies" { key: "body" };
    SEGMENTS = "segments" {
        key: "id",
        plain: "stripe home wanted_home bytes chunk_bytes",
        running_count: "live_bytes",
        rule: "1 = (SELECT 1 FROM stripes WHERE id = segments.stripe)
               AND live_bytes = (SELECT COALESCE(SUM(bytes), 0) FROM extents WHERE segment = segments.id)",
    };
    STRIPES = "stripes" {
        key: "id",
        plain: "topology homes has_gap bytes chunk_bytes last_frame repair_margin shortfall shape revision",
        has_record: true,
    };
    FRAMES = "frames" { key: "tick", has_record: true };
    GARBAGE = "garbage" { key: "drive tick", has_record: true };
    RECEIPTS = "receipts" { key: "attempt", has_record: true };
}

impl Table {
    fn new(name: &'static str, columns: Columns) -> Self {
        let words = |text: &'static str| text.split_whitespace().collect::<Vec<_>>();
        let (key, plain) = (words(columns.key), words(columns.plain));
        let record = words(if columns.has_record { "record" } else { "" });
        let list = |parts: &[&[&str]]| {
            let names = parts.concat().into_iter().chain(["checksum"]);
            Vec::from_iter(names.map(|column| format!("{name}.{column}"))).join(", ")
        };
        let all = [
            &key[..],
            &plain,
            &record,
            &words(columns.running_count),
            &["checksum"],
        ]
        .concat();
        let numbers = Vec::from_iter((1..=all.len()).map(|number| format!("${number}")));
        let updated = all[key.len()..]
            .iter()
            .filter(|&&column| column != columns.running_count);
        let updates = Vec::from_iter(updated.map(|column| format!("{column} = excluded.{column}")));
        Self {
            upsert: format!(
                "INSERT INTO {name} ({}) VALUES ({}) ON CONFLICT ({}) DO UPDATE SET {}",
                all.join(", "),
                numbers.join(", "),
                key.join(", "),
                updates.join(", ")
            ),
            columns: list(&[&key, &plain]),
            record: list(&[&key, &record]),
            whole: list(&[&key, &plain, &record]),
            name,
            key,
            plain_count: plain.len(),
            has_record: columns.has_record,
            rule: if columns.rule.is_empty() {
                "1 = 1"
            } else {
                columns.rule
            },
        }
    }

    pub fn bad_row(&self) -> Error {
        Error::BadRow(self.name)
    }

    fn mismatch(&self) -> Error {
        LAST_MISMATCH.set(Some(self.name));
        self.bad_row()
    }

    /// The statement that inserts or replaces a row, and its parameters.
    pub fn upsert<'a>(&self, row: &[Value<'a>]) -> (&str, Vec<Value<'a>>) {
        let borrowed = row.iter().cloned();
        (
            &self.upsert,
            borrowed.chain([self.checksum(row).into()]).collect(),
        )
    }

    /// Checks [`columns`](Self::columns), which begin at `start`.
    pub fn check_columns(&self, row: &Row, start: usize) -> Result<()> {
        let (values, checksum) = self.split(row, start, self.plain_count)?;
        let is_sound = self.half(values) == (checksum >> 32) as u32;
        is_sound.then_some(()).ok_or_else(|| self.mismatch())
    }

    /// Checks and decodes [`record`](Self::record), which begins at `start`.
    pub fn record_in<T: Stored>(&self, row: &Row, start: usize) -> Result<T> {
        let (values, checksum) = self.split(row, start, 1)?;
        if self.half(values) != checksum as u32 {
            return Err(self.mismatch());
        }
        row.record(start + self.key.len())
    }

    /// The key and `count` more values, and the checksum after them.
    fn split<'a>(
        &self,
        row: &'a Row,
        start: usize,
        count: usize,
    ) -> Result<(&'a [Value<'static>], i64)> {
        let end = start + self.key.len() + count;
        let checksum = row.number(end).map_err(|_| self.mismatch())?;
        Ok((&row.0[start..end], checksum))
    }

    fn checksum(&self, row: &[Value<'_>]) -> i64 {
        let (columns, rest) = row.split_at(self.key.len() + self.plain_count);
        let record = &rest[..usize::from(self.has_record)];
        let of_record = self.half(columns[..self.key.len()].iter().chain(record));
        (i64::from(self.half(columns)) << 32) | i64::from(of_record)
    }

    fn half<'a, 'b: 'a>(&self, values: impl IntoIterator<Item = &'a Value<'b>>) -> u32 {
        let mut covered = Vec::with_capacity(512);
        covered.extend(self.name.as_bytes());
        for value in values {
            let (kind, number, bytes): (u8, i64, &[u8]) = match value {
                Value::Null => (0, 0, &[]),
                Value::Integer(number) => (1, *number, &[]),
                Value::Text(text) => (2, text.len() as i64, text.as_bytes()),
                Value::Bytes(bytes) => (3, bytes.len() as i64, bytes),
            };
            covered.push(kind);
            covered.extend(number.to_le_bytes());
            covered.extend_from_slice(bytes);
        }
        record::checksum(&covered) as u32
    }

    /// Whole rows in the order of their keys, unchecked: from the first, or from after a key.
    pub fn page(&self, tables: Tables<'_>, after: &[Value<'_>], limit: usize) -> Result<Vec<Row>> {
        let (key, numbers) = (self.key.join(", "), self.key_parameters());
        let from = match after {
            [] => String::new(),
            _ => format!("WHERE ({key}) > ({numbers})"),
        };
        let Self {
            whole, rule, name, ..
        } = self;
        let query = format!(
            "SELECT {whole}, CASE WHEN {rule} THEN 1 ELSE 0 END FROM {name} {from} ORDER BY {key} LIMIT {limit}"
        );
        tables.connection.query(&query, after)
    }

    fn key_parameters(&self) -> String {
        Vec::from_iter((1..=self.key.len()).map(|number| format!("${number}"))).join(", ")
    }

    /// The key of a row of a [`page`](Self::page).
    pub fn key_of<'a>(&self, row: &'a Row) -> &'a [Value<'static>] {
        &row.0[..self.key.len()]
    }

    /// Whether a row of a [`page`](Self::page) has the right checksum and keeps the table's rule.
    pub fn is_sound(&self, Row(row): &Row) -> bool {
        row[row.len() - 2..] == [self.checksum(row).into(), true.into()]
    }

    /// Gives a row of a [`page`](Self::page) the checksum of what it holds.
    pub fn set_checksum(&self, tables: Tables<'_>, row: &Row) -> Result<()> {
        let (key, numbers) = (self.key.join(", "), self.key_parameters());
        let (name, last) = (self.name, self.key.len() + 1);
        let update = format!("UPDATE {name} SET checksum = ${last} WHERE ({key}) = ({numbers})");
        let parameters = [self.key_of(row), &[self.checksum(&row.0).into()]].concat();
        tables.connection.execute(&update, &parameters)
    }
}

impl Tables<'_> {
    /// The checked records of the rows that `selection` picks, as in `WHERE id = $1`.
    pub(crate) fn records<T: Stored>(
        &self,
        table: &Table,
        selection: &str,
        parameters: &[Value<'_>],
    ) -> Result<Vec<T>> {
        let query = format!("SELECT {} FROM {} {selection}", table.record, table.name);
        self.rows(&query, parameters, |row| table.record_in(row, 0))
    }

    /// The same for one row.
    pub(crate) fn record<T: Stored>(
        &self,
        table: &Table,
        selection: &str,
        parameters: &[Value<'_>],
    ) -> Result<Option<T>> {
        Ok(self.records(table, selection, parameters)?.pop())
    }

    /// What `read` makes of the key and the plain columns of each row, or that the row is bad.
    pub(crate) fn columns<T>(
        &self,
        table: &Table,
        selection: &str,
        parameters: &[Value<'_>],
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<impl Iterator<Item = Result<T>>> {
        let query = format!("SELECT {} FROM {} {selection}", table.columns, table.name);
        let checked = |row: &Row| Ok(table.check_columns(row, 0).and_then(|()| read(row)));
        Ok(self.rows(&query, parameters, checked)?.into_iter())
    }
}
