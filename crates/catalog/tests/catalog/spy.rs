//! A backend that notes what the catalog asks of another.

use std::sync::Arc;

use hiercode_catalog::{Backend, Connection, Error, Row, Value};
use parking_lot::Mutex;

use crate::support::Database;

#[derive(Default)]
pub struct Seen {
    /// The statements whose answers were waited for, with their parameters.
    pub queries: Vec<(String, Vec<Value<'static>>)>,
    pub commits: usize,
}

#[derive(Clone, Default)]
pub struct Spy(Arc<Mutex<Seen>>);

impl Spy {
    /// Watches the handles that are made from now on.
    pub fn on(database: &mut Database) -> Self {
        let spy = Self::default();
        database.backend = Arc::new(Watched(database.backend.clone(), spy.clone()));
        spy
    }

    /// What it has seen since the last call.
    pub fn take(&self) -> Seen {
        std::mem::take(&mut self.0.lock())
    }
}

struct Watched<T>(T, Spy);

impl Backend for Watched<Arc<dyn Backend>> {
    fn connect(&self, create: bool) -> Result<Option<Box<dyn Connection>>, Error> {
        let watch = |connection| Box::new(Watched(connection, self.1.clone())) as _;
        Ok(self.0.connect(create)?.map(watch))
    }

    fn place(&self) -> String {
        self.0.place()
    }

    fn readers(&self) -> usize {
        self.0.readers()
    }
}

impl Connection for Watched<Box<dyn Connection>> {
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>, Error> {
        let query = (statement.to_owned(), parameters.iter().map(owned).collect());
        self.1.0.lock().queries.push(query);
        self.0.query(statement, parameters)
    }

    fn execute(&self, statement: &str, parameters: &[Value<'_>]) -> Result<(), Error> {
        self.0.execute(statement, parameters)
    }

    fn script(&self, statements: &str) -> Result<(), Error> {
        self.0.script(statements)
    }

    fn begin_write(&self) -> Result<(), Error> {
        self.0.begin_write()
    }

    fn commit(&self) -> Result<(), Error> {
        self.1.0.lock().commits += 1;
        self.0.commit()
    }

    fn has_table(&self, name: &str) -> Result<bool, Error> {
        self.0.has_table(name)
    }
}

fn owned(value: &Value<'_>) -> Value<'static> {
    match value {
        Value::Null => Value::Null,
        Value::Integer(number) => Value::Integer(*number),
        Value::Text(text) => Value::Text(text.to_string().into()),
        Value::Bytes(bytes) => Value::Bytes(bytes.to_vec().into()),
    }
}
