//! Goes through every row that has a checksum, a page at a time.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::table::{self, HEAD, OBJECTS, STRIPES};
use crate::{Head, Tables, Value};

const PAGE_ROWS: usize = 1024;

/// How far a check of the catalog has got.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Check {
    table: usize,
    after: Vec<Value<'static>>,
}

impl Tables<'_> {
    /// Names the bad rows of one page, and gives the next page if there is one.
    pub fn check_page(&self, check: &Check) -> Result<(Vec<String>, Option<Check>)> {
        let Some(&table) = table::all().get(check.table) else {
            let counts = [self.check_object_count(), self.check_stripe_count()];
            let mut findings = Vec::new();
            for count in counts {
                match count {
                    Err(crate::Error::BadRow(table)) => {
                        findings.push(format!("{table}: rows are missing or extra"))
                    }
                    other => other?,
                }
            }
            return Ok((findings, None));
        };
        let page = table.page(*self, &check.after, PAGE_ROWS)?;
        let bad = page.iter().filter(|row| !table.is_sound(row));
        let names = bad.map(|row| format!("{}: {}", table.name, describe(table.key_of(row))));
        let next = match page.last().filter(|_| page.len() == PAGE_ROWS) {
            Some(last) => Check {
                table: check.table,
                after: table.key_of(last).to_vec(),
            },
            None => Check {
                table: check.table + 1,
                after: Vec::new(),
            },
        };
        Ok((names.collect(), Some(next)))
    }

    /// Fails at the first bad row of any table.
    pub(crate) fn check_all(&self) -> Result<()> {
        let mut next = Some(Check::default());
        while let Some(check) = next {
            let bad;
            (bad, next) = self.check_page(&check)?;
            if !bad.is_empty() {
                return Err(table::all().get(check.table).unwrap_or(&&*HEAD).bad_row());
            }
        }
        Ok(())
    }

    /// Fails unless there are as many objects as the head counts. This reads the whole table.
    pub fn check_object_count(&self) -> Result<()> {
        let (head, count) = self.head_and("SELECT COUNT(*) FROM objects")?;
        (head.totals.objects == count)
            .then_some(())
            .ok_or(OBJECTS.bad_row())
    }

    /// Fails unless there are as many stripes as the head counts, each with a revision of its own,
    /// so that paging by revision meets them all.
    pub fn check_stripe_count(&self) -> Result<()> {
        let (head, count) =
            self.head_and("SELECT COUNT(DISTINCT revision) FROM stripes WHERE revision > 0")?;
        (head.totals.all_stripes() == count)
            .then_some(())
            .ok_or(STRIPES.bad_row())
    }

    /// The head and a number, as they were at one moment.
    fn head_and(&self, query: &str) -> Result<(Head, u64)> {
        let query = format!("SELECT ({query}), {} FROM head", HEAD.record);
        let both = self.row(&query, params![], |row| {
            Ok((HEAD.record_in(row, 1)?, row.number(0)?))
        })?;
        both.ok_or(crate::Error::Foreign)
    }
}

fn describe(key: &[Value<'_>]) -> String {
    let text = |value: &Value<'_>| match value {
        Value::Null => "null".to_owned(),
        Value::Integer(number) => number.to_string(),
        Value::Text(text) => format!("{text:?}"),
        Value::Bytes(bytes) => format!("{:?}", String::from_utf8_lossy(bytes)),
    };
    Vec::from_iter(key.iter().map(text)).join(", ")
}
