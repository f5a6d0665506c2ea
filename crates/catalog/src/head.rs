//! The catalog's one row about itself.

use hiercode_drive::record::Stored;
use hiercode_drive::{StoreId, Tick};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::sql::params;
use crate::table::HEAD;
use crate::{Tables, Totals, Value, schema};

/// Whether a catalog can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Trust {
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
    pub trust: Trust,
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
    /// What its tables hold.
    pub totals: Totals,
}

/// The fields of [`Head`] up to `last_session`.
#[derive(Serialize, Deserialize)]
pub struct HeadV1(StoreId, Trust, [Tick; 4], u64);

hiercode_drive::first_versions!(HeadV1);

impl Stored for Head {
    const VERSION: u8 = 2;
    type Previous = HeadV1;

    /// The schema's second step counts the totals.
    fn upgrade(HeadV1(store, trust, ticks, last_session): HeadV1) -> Self {
        let [tick, last_frame, replay_after, layout_tick] = ticks;
        Self {
            store,
            trust,
            tick,
            last_frame,
            replay_after,
            layout_tick,
            last_session,
            totals: Totals::default(),
        }
    }
}

impl Head {
    pub(crate) fn new(store: StoreId, trust: Trust) -> Self {
        Self::upgrade(HeadV1(store, trust, Default::default(), 0))
    }
}

impl Tables<'_> {
    /// The head of a catalog that is known to exist, and to have the current schema.
    pub fn head(&self) -> Result<Head> {
        let query = format!("SELECT schema_version, {} FROM head", HEAD.record);
        let head = self.row(&query, params![], |row| match row.number(0)? {
            ..=schema::VERSION => HEAD.record_in(row, 1),
            found => Err(schema::newer(found)),
        })?;
        head.ok_or(Error::Foreign)
    }

    pub(crate) fn save_head(&self, head: &Head) -> Result<()> {
        let row = params![1_u32, u32::from(schema::VERSION), Value::record(head)];
        let (statement, parameters) = HEAD.upsert(row);
        self.connection.execute(statement, &parameters)
    }
}
