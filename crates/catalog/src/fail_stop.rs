use std::cell::OnceCell;

use crate::error::{Error, Result};
use crate::{Connection, Row, Value};

/// A writer's connection, which refuses everything after its first failure.
///
/// Any failed statement, a query too, may have ended the transaction. SQLite would then commit the
/// later ones one by one, and PostgreSQL would answer `COMMIT` with a silent rollback.
pub(crate) struct FailStop {
    connection: Box<dyn Connection>,
    failure: OnceCell<Error>,
}

impl FailStop {
    pub fn wrap(connection: Box<dyn Connection>) -> Box<dyn Connection> {
        Box::new(Self {
            connection,
            failure: OnceCell::new(),
        })
    }

    fn run<T>(&self, statement: impl FnOnce(&dyn Connection) -> Result<T>) -> Result<T> {
        match self.failure.get() {
            Some(failure) => Err(failure.clone()),
            None => statement(&*self.connection)
                .map_err(|error| self.failure.get_or_init(|| error).clone()),
        }
    }
}

impl Connection for FailStop {
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>> {
        self.run(|connection| connection.query(statement, parameters))
    }

    fn execute(&self, statement: &str, parameters: &[Value<'_>]) -> Result<()> {
        self.run(|connection| connection.execute(statement, parameters))
    }

    fn script(&self, statements: &str) -> Result<()> {
        self.run(|connection| connection.script(statements))
    }

    fn begin_write(&self) -> Result<()> {
        self.run(|connection| connection.begin_write())
    }

    fn commit(&self) -> Result<()> {
        self.run(|connection| connection.commit())
    }

    fn has_table(&self, name: &str) -> Result<bool> {
        self.run(|connection| connection.has_table(name))
    }
}
