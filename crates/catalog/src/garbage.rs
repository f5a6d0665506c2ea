//! Chunks that no stripe uses any more and that wait to be freed.

use std::collections::BTreeMap;

use hiercode_drive::{Address, DriveId, Span, Tick};

use crate::error::Result;
use crate::sql::params;
use crate::table::GARBAGE;
use crate::transaction::Transaction;
use crate::{Tables, Value};

pub(crate) type Retired = BTreeMap<DriveId, Vec<Span>>;

/// The oldest garbage of one drive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Garbage {
    /// The drive.
    pub drive: DriveId,
    /// When the newest of it was retired.
    pub until: Tick,
    /// What to free.
    pub spans: Vec<Span>,
}

impl Tables<'_> {
    /// The drives that have garbage.
    pub fn drives_with_garbage(&self) -> Result<Vec<DriveId>> {
        let query = "SELECT id FROM drives WHERE EXISTS (SELECT 1 FROM garbage WHERE drive = drives.id) ORDER BY id";
        self.rows(query, params![], |row| row.id(0))
    }

    /// What the oldest `transactions` retired on a drive. Nothing is freed on a bad row's word.
    pub fn garbage(&self, drive: DriveId, transactions: usize) -> Result<Garbage> {
        let rows: Vec<(Tick, Vec<Span>)> = self.rows(
            &format!(
                "SELECT {} FROM garbage WHERE drive = $1 ORDER BY tick LIMIT $2",
                GARBAGE.record
            ),
            params![drive.0, transactions],
            |row| Ok((row.id(1)?, GARBAGE.record_in(row, 0).unwrap_or_default())),
        )?;
        let until = rows.last().map(|(tick, _)| *tick).unwrap_or_default();
        Ok(Garbage {
            drive,
            until,
            spans: rows.into_iter().flat_map(|(_, spans)| spans).collect(),
        })
    }
}

impl Transaction<'_> {
    /// Marks chunks to be freed.
    pub fn retire(&mut self, addresses: impl IntoIterator<Item = Address>) {
        for address in addresses {
            self.retired
                .entry(address.drive)
                .or_default()
                .push(address.span());
        }
    }

    pub fn forget_garbage(&mut self, freed: &[(DriveId, Tick)]) -> Result<()> {
        let statement = "DELETE FROM garbage WHERE drive = $1 AND tick <= $2";
        (freed.iter())
            .try_for_each(|(drive, until)| self.execute(statement, params![drive.0, until.0]))
    }

    pub(crate) fn save_garbage(&mut self) -> Result<()> {
        std::mem::take(&mut self.retired)
            .iter()
            .try_for_each(|(drive, spans)| {
                let tick = self.next_tick();
                self.put(&GARBAGE, params![drive.0, tick.0, Value::record(spans)])
            })
    }
}
