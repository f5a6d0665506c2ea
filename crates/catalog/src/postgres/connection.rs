//! Runs statements. Those whose results nobody needs travel with the next one that has rows, so a
//! transaction takes one round trip for each query and one for its commit.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures::TryStreamExt;
use futures::future::join;
use tokio_postgres::Statement;

use super::link::Link;
use super::servers::{Era, Servers};
use super::values::{Parameter, read_row};
use crate::error::{Error, Result};
use crate::sql::params;
use crate::{Connection, Row, Value};

/// How long a statement may take before its server is examined.
const PATIENCE: Duration = Duration::from_secs(1);
const MAX_EXAMINATIONS: usize = 3600;
const MAX_HELD_STATEMENTS: usize = 1024;
/// Each statement after the lock must see what the writer before has committed.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";
const LOCK: &str = "SELECT pg_advisory_xact_lock($1)";
const WRITERS_LOCK: i64 = i64::from_be_bytes(*b"hiercode");

pub struct Pipeline {
    servers: Arc<Servers>,
    link: Link,
    era: Era,
    prepared: RefCell<HashMap<String, Statement>>,
    held: RefCell<Vec<(Statement, Vec<Parameter>)>>,
    is_writer: Cell<bool>,
    /// After any error PostgreSQL answers `COMMIT` with a silent rollback, so the first is final.
    failure: OnceCell<Error>,
}

impl Pipeline {
    pub fn open(servers: Arc<Servers>) -> Result<Self> {
        let (link, era) = servers.connect()?;
        Ok(Self {
            servers,
            link,
            era,
            prepared: RefCell::default(),
            held: RefCell::default(),
            is_writer: Cell::new(false),
            failure: OnceCell::new(),
        })
    }

    fn prepare(&self, text: &str) -> Result<Statement> {
        if let Some(statement) = self.prepared.borrow().get(text) {
            return Ok(statement.clone());
        }
        let statement = self.after_held(self.link.client.prepare(text))?;
        let mut prepared = self.prepared.borrow_mut();
        prepared.insert(text.to_owned(), statement.clone());
        Ok(statement)
    }

    /// Sends the held statements and `last` together. A request is sent when it is first polled.
    fn after_held<T>(
        &self,
        last: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        if let Some(failure) = self.failure.get() {
            return Err(failure.clone());
        }
        let (held, client) = (self.held.take(), &self.link.client);
        let runs = held
            .iter()
            .map(|(statement, values)| Box::pin(client.execute_raw(statement, values)));
        let all = async {
            // They must leave in order, and no commit may follow one that could not leave.
            let mut sent = Vec::new();
            for mut run in runs {
                match futures::poll!(&mut run) {
                    Poll::Ready(outcome) => outcome.map(drop)?,
                    Poll::Pending => sent.push(run),
                }
            }
            let answers = async {
                for run in sent {
                    run.await?;
                }
                Ok(())
            };
            let (earlier, last) = join(answers, last).await;
            earlier.and(last)
        };
        self.wait(all)
            .map_err(|error| self.failure.get_or_init(|| error).clone())
    }

    fn wait<T>(&self, work: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T> {
        self.servers.check_era(self.era)?;
        let mut work = pin!(work);
        for _ in 0..MAX_EXAMINATIONS {
            if let Some(outcome) = self.link.wait(PATIENCE, &mut work) {
                return Ok(outcome?);
            }
            self.servers
                .vouch_for(self.link.host, self.era, self.is_writer.get())?;
        }
        Err(Error::Unreachable("a statement does not end".into()))
    }
}

impl Connection for Pipeline {
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>> {
        let (statement, client) = (self.prepare(statement)?, &self.link.client);
        let rows: Vec<_> = self.after_held(async {
            let values = parameters.iter().map(Parameter::from);
            client
                .query_raw(&statement, values)
                .await?
                .try_collect()
                .await
        })?;
        rows.iter().map(read_row).collect()
    }

    fn execute(&self, statement: &str, parameters: &[Value<'_>]) -> Result<()> {
        let values = parameters.iter().map(Parameter::from).collect();
        let statement = self.prepare(statement)?;
        self.held.borrow_mut().push((statement, values));
        if self.held.borrow().len() >= MAX_HELD_STATEMENTS {
            self.after_held(async { Ok(()) })?;
        }
        Ok(())
    }

    fn script(&self, statements: &str) -> Result<()> {
        self.after_held(self.link.client.batch_execute(statements))
    }

    fn begin_write(&self) -> Result<()> {
        self.is_writer.set(true);
        self.execute(BEGIN, params![])?;
        self.execute(LOCK, params![WRITERS_LOCK])
    }

    fn has_table(&self, name: &str) -> Result<bool> {
        let query = "SELECT 1 FROM pg_catalog.pg_tables WHERE schemaname = current_schema() AND tablename::text = $1";
        Ok(!self.query(query, params![name])?.is_empty())
    }
}
