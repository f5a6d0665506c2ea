//! The catalog's one row about itself, and the creation of its tables.

use hiercode_drive::{StoreId, Tick, record};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::{Tables, Value};

const SCHEMA: &str = include_str!("schema.sql");
const SCHEMA_VERSION: u8 = 1;

/// Whether a catalog can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Standing {
    /// It can.
    Sound,
    /// It was rebuilt with parts missing, so chunks that it does not know are never freed.
    InDoubt,
    /// It is being rebuilt.
    Rebuilding,
    /// It was found to be older than the drives.
    Stale,
}

/// What a catalog knows about itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// The store it belongs to.
    pub store: StoreId,
    /// Whether it can be trusted.
    pub standing: Standing,
    /// Its logical time.
    pub tick: Tick,
    /// The journal's newest frame.
    pub last_frame: Tick,
    /// The frames after this one are enough to rebuild the catalog.
    pub replay_after: Tick,
    /// When the topologies or the drives last changed.
    pub layout_tick: Tick,
    /// The number of the newest session.
    pub last_session: u64,
}

impl Head {
    pub(crate) fn new(store: StoreId, standing: Standing) -> Self {
        let start = Tick::default();
        Self {
            store,
            standing,
            tick: start,
            last_frame: start,
            replay_after: start,
            layout_tick: start,
            last_session: 0,
        }
    }
}

impl Tables<'_> {
    /// The head of a catalog that is known to exist.
    pub fn head(&self) -> Result<Head> {
        let head = self.row(
            "SELECT schema_version, record FROM head",
            params![],
            |row| match row.number(0)? {
                SCHEMA_VERSION => row.record(1),
                version => Err(record::Error::Newer(version).into()),
            },
        )?;
        head.ok_or(crate::Error::Foreign)
    }

    pub(crate) fn head_if_any(&self) -> Result<Option<Head>> {
        self.connection
            .has_table("head")?
            .then(|| self.head())
            .transpose()
    }

    pub(crate) fn save_head(&self, head: &Head) -> Result<()> {
        self.connection
            .execute("UPDATE head SET record = $1", &[Value::record(head)])
    }

    pub(crate) fn create_tables(&self, head: &Head) -> Result<()> {
        self.connection.script(SCHEMA)?;
        let row = params![u32::from(SCHEMA_VERSION), Value::record(head)];
        self.connection
            .query("INSERT INTO head VALUES (1, $1, $2)", row)
            .map(drop)
    }

    pub(crate) fn drop_tables(&self) -> Result<()> {
        let mut tables = SCHEMA
            .lines()
            .filter_map(|line| line.strip_prefix("CREATE TABLE ")?.split(' ').next());
        tables.try_for_each(|table| self.connection.script(&format!("DROP TABLE {table}")))
    }
}
