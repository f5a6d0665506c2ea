//! Runs statements. Those whose results nobody needs travel with the next one that has rows, so a
//! transaction takes one round trip for each query and one for its commit.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::HashMap;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures::TryStreamExt;
use futures::future::{join, try_join};
use tokio_postgres::Statement;

use super::link::Link;
use super::servers::{Era, Servers};
use super::values::{Parameter, read_rows};
use crate::error::{Error, Result};
use crate::sql::params;
use crate::{Row, Value};

/// How long a statement may take before its server is examined.
const PATIENCE: Duration = Duration::from_secs(1);
const MAX_EXAMINATIONS: usize = 3600;
const MAX_HELD_STATEMENTS: usize = 1024;
/// Each statement after the lock must see what its last holder has committed.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";
const LOCK: &str = "SELECT pg_advisory_xact_lock($1)";

pub struct Pipeline {
    servers: Arc<Servers>,
    link: Link,
    era: Era,
    prepared: RefCell<HashMap<String, Statement>>,
    held: RefCell<Vec<(Statement, Vec<Parameter>)>>,
    is_in_transaction: Cell<bool>,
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
            is_in_transaction: Cell::new(false),
            failure: OnceCell::new(),
        })
    }

    pub fn is_in_transaction(&self) -> bool {
        self.is_in_transaction.get()
    }

    /// Begins a transaction that waits for an advisory lock.
    pub fn begin(&self, lock: i64) -> Result<()> {
        self.is_in_transaction.set(true);
        self.hold(BEGIN, params![])?;
        self.hold(LOCK, params![lock])
    }

    /// Keeps a statement back until the next round trip.
    pub fn hold(&self, statement: &str, parameters: &[Value<'_>]) -> Result<()> {
        let values = parameters.iter().map(Parameter::from).collect();
        let statement = self.prepare(statement)?;
        self.held.borrow_mut().push((statement, values));
        if self.held.borrow().len() >= MAX_HELD_STATEMENTS {
            self.after_held(async { Ok(()) })?;
        }
        Ok(())
    }

    pub fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>> {
        read_rows(&self.after_held(self.request(statement, parameters)?)?)
    }

    /// Runs a query and then `sequel`, in one round trip, and gives the rows of both.
    pub fn query_and(
        &self,
        statement: &str,
        parameters: &[Value<'_>],
        sequel: &str,
    ) -> Result<(Vec<Row>, Vec<Row>)> {
        let first = self.request(statement, parameters)?;
        let (first, second) = self.after_held(try_join(first, self.request(sequel, params![])?))?;
        Ok((read_rows(&first)?, read_rows(&second)?))
    }

    /// Runs a last query and commits, in one round trip, and gives the query's rows.
    pub fn commit_after(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>> {
        self.link.take_warning();
        let (rows, _) = self.query_and(statement, parameters, "COMMIT")?;
        self.is_in_transaction.set(false);
        // If the wait for a standby is cancelled, the commit succeeds with only a warning.
        match self.link.take_warning() {
            Some(warning) => Err(Error::Unreachable(format!(
                "a commit may not be on a standby: {warning}"
            ))),
            None => Ok(rows),
        }
    }

    /// Sends a statement, and waits neither for it nor for its answer.
    pub fn send(&self, statement: &str, parameters: &[Value<'_>]) -> Result<()> {
        self.link.send(self.request(statement, parameters)?);
        Ok(())
    }

    pub fn script(&self, statements: &str) -> Result<()> {
        self.after_held(self.link.client.batch_execute(statements))
    }

    fn request(
        &self,
        statement: &str,
        parameters: &[Value<'_>],
    ) -> Result<impl Future<Output = Result<Vec<tokio_postgres::Row>, tokio_postgres::Error>>> {
        let (statement, client) = (self.prepare(statement)?, &self.link.client);
        let values: Vec<_> = parameters.iter().map(Parameter::from).collect();
        Ok(async move {
            client
                .query_raw(&statement, values)
                .await?
                .try_collect()
                .await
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
                .vouch_for(self.link.host, self.era, self.is_in_transaction.get())?;
        }
        Err(Error::Unreachable("a statement does not end".into()))
    }
}
