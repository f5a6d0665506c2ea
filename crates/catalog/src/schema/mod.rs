//! The numbered steps from an empty database to the current schema, for SQLite and PostgreSQL alike.
//!
//! A released step never changes. All steps that are due run in one transaction, so a crash
//! leaves the catalog as the previous release wrote it.

use hiercode_drive::{StripeId, record};

use crate::error::Result;
use crate::sql::params;
use crate::table;
use crate::{Head, Shortfall, Stripe, Tables, Value};

/// The statements of each version, from 1 on, and what is done to the rows afterwards.
const STEPS: [(&str, Fill); 2] = [
    (include_str!("1.sql"), |_| Ok(())),
    (include_str!("2.sql"), fill_in_version_2),
];
pub(crate) const VERSION: u8 = STEPS.len() as u8;
const PAGE_ROWS: usize = 1024;

type Fill = fn(Tables<'_>) -> Result<()>;

impl Tables<'_> {
    /// The version and the head of the catalog, if the database holds one of any released version.
    pub(crate) fn find_head(&self) -> Result<Option<(u8, Head)>> {
        if !self.connection.has_table("head")? {
            return Ok(None);
        }
        let query = "SELECT schema_version, record FROM head";
        let head = self.row(query, params![], |row| match row.number(0)? {
            version @ ..VERSION => Ok((version, row.record(1)?)),
            VERSION => Ok((VERSION, self.head()?)),
            found => Err(newer(found)),
        })?;
        head.ok_or(crate::Error::Foreign).map(Some)
    }

    pub(crate) fn create_tables(&self, head: &Head) -> Result<()> {
        self.connection.script(STEPS[0].0)?;
        let insert = "INSERT INTO head VALUES (1, 1, $1)";
        self.connection.execute(insert, &[Value::record(head)])?;
        self.upgrade_from(1)
    }

    pub(crate) fn upgrade_from(&self, version: u8) -> Result<()> {
        for (statements, fill) in &STEPS[version.into()..] {
            self.connection.script(statements)?;
            fill(*self)?;
        }
        Ok(())
    }

    /// Creates the tables of an earlier or the current version, without any row.
    pub(crate) fn create_empty_tables(&self, version: u8) -> Result<()> {
        let mut steps = STEPS[..version.into()].iter();
        steps.try_for_each(|(statements, _)| self.connection.script(statements))
    }

    pub(crate) fn drop_tables(&self) -> Result<()> {
        table_names(VERSION).try_for_each(|table| {
            (self.connection).script(&format!("DROP TABLE IF EXISTS {table}"))
        })
    }
}

pub(crate) fn table_names(version: u8) -> impl Iterator<Item = &'static str> {
    let lines = (STEPS[..version.into()].iter()).flat_map(|(statements, _)| statements.lines());
    lines.filter_map(|line| line.strip_prefix("CREATE TABLE ")?.split(' ').next())
}

pub(crate) fn newer(found: u8) -> crate::Error {
    let known = VERSION;
    record::Error::Newer { found, known }.into()
}

fn fill_in_version_2(tables: Tables<'_>) -> Result<()> {
    let mut after = StripeId(0);
    loop {
        let query = "SELECT record FROM stripes WHERE repair_margin IS NOT NULL AND id > $1 ORDER BY id LIMIT $2";
        let queued: Vec<Stripe> =
            tables.rows(query, params![after.0, PAGE_ROWS], |row| row.record(0))?;
        let Some(last) = queued.last() else { break };
        after = last.id;
        for stripe in &queued {
            let update = "UPDATE stripes SET shortfall = $2 WHERE id = $1";
            let shortfall = Value::record(&Shortfall::of(stripe));
            tables
                .connection
                .execute(update, params![stripe.id.0, shortfall])?;
        }
    }
    for table in table::all() {
        let mut after = Vec::new();
        loop {
            let page = table.page(tables, &after, PAGE_ROWS)?;
            let Some(last) = page.last() else { break };
            after = table.key_of(last).to_vec();
            page.iter()
                .try_for_each(|row| table.set_checksum(tables, row))?;
        }
    }
    let head = tables.row("SELECT record FROM head", params![], |row| row.record(0))?;
    tables.save_head(&Head {
        totals: tables.count_totals()?,
        ..head.ok_or(crate::Error::Foreign)?
    })
}
