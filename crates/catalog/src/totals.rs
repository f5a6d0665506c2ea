//! Counts and sums that every command keeps up to date, so that no status has to scan a table.

use std::collections::BTreeMap;

use hiercode_drive::TopologyVersion;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::{Stripe, Tables};

/// What the catalog's tables hold.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals {
    /// How many objects there are.
    pub objects: u64,
    /// How many stripes wait for repair.
    pub repairs: u64,
    /// How many stripes there are, for each topology that has any.
    pub stripes: BTreeMap<TopologyVersion, u64>,
    /// What the segments hold, for each node that is the home of any.
    pub homes: BTreeMap<String, HomeUse>,
}

/// What the segments of one home hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HomeUse {
    /// Their length.
    pub bytes: u64,
    /// How much of that belongs to objects and to parts of uploads.
    pub live_bytes: u64,
}

/// A damaged row can make a total wrong, which must not end in an overflow.
pub(crate) fn adjust(total: &mut u64, change: i64) {
    *total = total.saturating_add_signed(change);
}

impl Totals {
    /// How many stripes there are.
    pub fn all_stripes(&self) -> u64 {
        self.stripes.values().sum()
    }

    /// How many stripes have a topology.
    pub fn stripes_of(&self, topology: TopologyVersion) -> u64 {
        self.stripes.get(&topology).copied().unwrap_or(0)
    }

    /// How many stripes have a topology before `current`.
    pub fn stripes_before(&self, current: TopologyVersion) -> u64 {
        self.stripes.range(..current).map(|(_, count)| count).sum()
    }

    /// Counts a stripe in with a `sign` of 1, or out with -1.
    pub(crate) fn count_stripe(&mut self, stripe: &Stripe, sign: i64) {
        adjust(self.stripes.entry(stripe.topology).or_default(), sign);
        adjust(
            &mut self.repairs,
            sign * i64::from(stripe.repair_margin.is_some()),
        );
        for segment in stripe.object_segments() {
            adjust(
                &mut self.home(&segment.home_name).bytes,
                sign * i64::from(segment.bytes),
            );
        }
    }

    pub(crate) fn count_live_bytes(&mut self, home: &str, change: i64) {
        adjust(&mut self.home(home).live_bytes, change);
    }

    fn home(&mut self, name: &str) -> &mut HomeUse {
        self.homes.entry(name.to_owned()).or_default()
    }

    /// Forgets the topologies and homes that have nothing.
    pub(crate) fn prune(&mut self) {
        self.stripes.retain(|_, count| *count > 0);
        self.homes.retain(|_, used| used.bytes > 0);
    }
}

impl Tables<'_> {
    /// Counts everything afresh, which reads whole tables.
    pub fn count_totals(&self) -> Result<Totals> {
        let stripes = self.rows(
            "SELECT topology, COUNT(*) FROM stripes GROUP BY topology",
            params![],
            |row| Ok((row.id(0)?, row.number(1)?)),
        )?;
        let homes = self.rows(
            "SELECT home, CAST(SUM(bytes) AS BIGINT), CAST(SUM(live_bytes) AS BIGINT) FROM (
                 SELECT home, bytes, live_bytes FROM segments
                 UNION ALL
                 SELECT home, 0, -extents.bytes FROM extents JOIN segments ON segments.id = extents.segment
                 WHERE body IN (SELECT body FROM dead_bodies)
             ) AS uses GROUP BY home",
            params![],
            |row| Ok((row.text(0)?, HomeUse { bytes: row.number(1)?, live_bytes: row.number(2)? })),
        )?;
        let repairs = "SELECT COUNT(*) FROM stripes WHERE repair_margin IS NOT NULL";
        Ok(Totals {
            objects: self.number("SELECT COUNT(*) FROM objects", params![])?,
            repairs: self.number(repairs, params![])?,
            stripes: stripes.into_iter().collect(),
            homes: homes.into_iter().collect(),
        })
    }
}
