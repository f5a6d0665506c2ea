//! Copies a catalog from one database into another, of either kind.

use crate::error::{Error, Result};
use crate::schema::table_names;
use crate::{Backend, Head, Row, Tables, Value, table};

const PAGE_ROWS: usize = 1024;

/// Copies the catalog in `source` into the empty `target` and upgrades the copy, all in one
/// commit. Gives its head, or `None` if there is no catalog. `source` is only read, and its
/// writers wait meanwhile. This blocks. It tells `expected` how many rows there are, and `copied`
/// of each page of them.
pub fn copy_catalog(
    source: &dyn Backend,
    target: &dyn Backend,
    expected: impl FnOnce(u64),
    copied: impl Fn(usize),
) -> Result<Option<Head>> {
    let Some(source) = source.connect(false)? else {
        return Ok(None);
    };
    source.begin_write()?;
    let from = Tables {
        connection: &*source,
    };
    let Some((version, _)) = from.find_head()? else {
        return Ok(None);
    };
    let target = target.connect(true)?.ok_or(Error::Foreign)?;
    target.begin_write()?;
    let to = Tables {
        connection: &*target,
    };
    to.create_empty_tables(version)?;
    let count = |name| from.number(&format!("SELECT COUNT(*) FROM {name}"), &[]);
    expected(table_names(version).map(count).sum::<Result<u64>>()?);
    table_names(version).try_for_each(|name| copy_table(from, to, name, &copied))?;
    to.upgrade_from(version)?;
    // Every replica would get a bad row, and stop at the same command.
    to.check_all()?;
    let head = to.head()?;
    target.commit().map(|()| Some(head))
}

fn copy_table(from: Tables<'_>, to: Tables<'_>, name: &str, copied: impl Fn(usize)) -> Result<()> {
    // The tables without checksums are short. In the others the key's columns come first.
    let table = table::all().into_iter().find(|table| table.name == name);
    let key = table.map_or(&[][..], |table| &table.key);
    let columns = key.join(", ");
    let mut after: Vec<Value<'_>> = Vec::new();
    loop {
        let selection = match (key, &after[..]) {
            ([], _) => String::new(),
            (_, []) => format!("ORDER BY {columns} LIMIT {PAGE_ROWS}"),
            _ => format!(
                "WHERE ({columns}) > ({}) ORDER BY {columns} LIMIT {PAGE_ROWS}",
                parameters(key.len())
            ),
        };
        let query = format!("SELECT * FROM {name} {selection}");
        let page = from.connection.query(&query, &after)?;
        for Row(row) in &page {
            let insert = format!("INSERT INTO {name} VALUES ({})", parameters(row.len()));
            to.connection.execute(&insert, row)?;
        }
        copied(page.len());
        match page.last().filter(|_| !key.is_empty()) {
            Some(Row(last)) => after = last[..key.len()].to_vec(),
            None => return Ok(()),
        }
    }
}

fn parameters(count: usize) -> String {
    Vec::from_iter((1..=count).map(|number| format!("${number}"))).join(", ")
}
