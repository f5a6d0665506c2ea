//! A connection that gives out nothing that a failover could undo.
//!
//! PostgreSQL hides a commit while it waits for a synchronous standby. But it shows the commit once
//! the wait is cancelled, the session is terminated or the server restarts, and leaves no sign that
//! no standby has it. So while there are synchronous standbys, these bookmarks are kept:
//!
//! - `commits` counts the writers' transactions, each of which raises it. Even one that only read
//!   thus has something to replicate, and a standby that has it has every commit before it.
//! - `confirmed` is a count that a standby is known to have. It is raised after each commit.
//! - `probed` is written by a reader that finds `confirmed` behind, to have a commit to wait for.

use std::sync::Arc;
use std::time::Instant;

use super::pipeline::Pipeline;
use super::servers::Servers;
use crate::error::Result;
use crate::sql::params;
use crate::{Connection, Row, Value};

const WRITERS_LOCK: i64 = i64::from_be_bytes(*b"hiercode");
/// A session that waits for a standby outlives its client, so only one reader at a time may.
const PROBES_LOCK: i64 = i64::from_be_bytes(*b"hierprob");

const COUNT_COMMIT: &str = "
    INSERT INTO bookmarks SELECT 'commits', 1 WHERE current_setting('synchronous_standby_names') <> ''
    ON CONFLICT (name) DO UPDATE SET value = bookmarks.value + 1 RETURNING value";
const UNCONFIRMED: &str = "
    SELECT value FROM bookmarks AS commits
    WHERE name = 'commits' AND current_setting('synchronous_standby_names') <> ''
    AND NOT EXISTS (SELECT 1 FROM bookmarks WHERE name = 'confirmed' AND value >= commits.value)";
const PROBE: &str = "
    INSERT INTO bookmarks SELECT 'probed', $1::bigint
    WHERE NOT EXISTS (SELECT 1 FROM bookmarks WHERE name = 'confirmed' AND value >= $1)
    ON CONFLICT (name) DO UPDATE SET value = $1 RETURNING value";
/// Losing this costs only a probe, so it waits for no disk and no standby. The comparison with
/// `commits` keeps it out of a backup that has been restored meanwhile.
const CONFIRM: &str = "
    INSERT INTO bookmarks SELECT 'confirmed', $1::bigint FROM bookmarks, set_config('synchronous_commit', 'off', true)
    WHERE name = 'commits' AND value >= $1
    ON CONFLICT (name) DO UPDATE SET value = $1 WHERE bookmarks.value < $1";

pub struct Confirming {
    servers: Arc<Servers>,
    pipeline: Pipeline,
}

impl Confirming {
    pub fn open(servers: Arc<Servers>) -> Result<Self> {
        let pipeline = Pipeline::open(servers.clone())?;
        Ok(Self { servers, pipeline })
    }

    /// Returns once a standby has the first `count` commits.
    fn probe(&self, count: u64) -> Result<()> {
        self.servers.check_standbys()?;
        self.pipeline.begin(PROBES_LOCK)?;
        self.commit_and_confirm(PROBE, params![count])
    }

    /// `last` gives the count that the commit confirms, if any.
    fn commit_and_confirm(&self, last: &str, parameters: &[Value<'_>]) -> Result<()> {
        match count_in(&self.pipeline.commit_after(last, parameters)?)? {
            Some(count) => self.pipeline.send(CONFIRM, params![count]),
            None => Ok(()),
        }
    }
}

fn count_in(rows: &[Row]) -> Result<Option<u64>> {
    rows.first().map(|row| row.number(0)).transpose()
}

impl Connection for Confirming {
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>> {
        if self.pipeline.is_in_transaction() {
            return self.pipeline.query(statement, parameters);
        }
        let began = Instant::now();
        // The check comes second, so it sees every commit that the query saw.
        let (rows, unconfirmed) = self
            .pipeline
            .query_and(statement, parameters, UNCONFIRMED)?;
        let took = began.elapsed();
        self.servers.round_trips.lock().note(began, took);
        if let Some(count) = count_in(&unconfirmed)? {
            self.probe(count)?;
        }
        Ok(rows)
    }

    fn execute(&self, statement: &str, parameters: &[Value<'_>]) -> Result<()> {
        self.pipeline.hold(statement, parameters)
    }

    fn script(&self, statements: &str) -> Result<()> {
        self.pipeline.script(statements)
    }

    fn begin_write(&self) -> Result<()> {
        self.pipeline.begin(WRITERS_LOCK)
    }

    fn commit(&self) -> Result<()> {
        self.commit_and_confirm(COUNT_COMMIT, params![])
    }

    fn has_table(&self, name: &str) -> Result<bool> {
        let query = "SELECT 1 FROM pg_catalog.pg_tables WHERE schemaname = current_schema() AND tablename::text = $1";
        Ok(!self.pipeline.query(query, params![name])?.is_empty())
    }
}
