//! The catalog in a PostgreSQL database.

mod connection;
mod link;
mod parameters;
mod passfile;
mod pipeline;
mod round_trips;
mod servers;
mod tls;
mod url;
mod values;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

pub use self::parameters::BadUrl;

use self::connection::Confirming;
use self::servers::Servers;
use self::url::Url;
use crate::error::Result;
use crate::{Backend, Connection};

/// A database on whichever of some PostgreSQL servers takes writes. It is parsed from a URL and
/// the `PG*` variables as libpq knows them, and displays as its servers, without the password.
///
/// ```
/// use hiercode_catalog::Postgres;
///
/// let database: Postgres = "postgres://store:hush@ams,fra:5433/catalog?sslmode=require".parse()?;
/// assert_eq!(database.to_string(), "ams:5432, fra:5433");
/// # Ok::<(), hiercode_catalog::BadUrl>(())
/// ```
pub struct Postgres {
    servers: Arc<Servers>,
}

impl FromStr for Postgres {
    type Err = BadUrl;

    fn from_str(url: &str) -> Result<Self, BadUrl> {
        let url = Url::parse(url, &|variable| std::env::var_os(variable))?;
        let servers = Arc::new(Servers::new(url));
        Ok(Self { servers })
    }
}

impl fmt::Display for Postgres {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts = self.servers.url.hosts.iter();
        let names: Vec<_> = hosts.map(|host| host.name.as_str()).collect();
        f.write_str(&names.join(", "))
    }
}

impl Backend for Postgres {
    /// The database itself is the operator's to create.
    fn connect(&self, _create: bool) -> Result<Option<Box<dyn Connection>>> {
        Ok(Some(Box::new(Confirming::open(self.servers.clone())?)))
    }

    fn place(&self) -> String {
        let name = self
            .servers
            .url
            .hosts
            .first()
            .and_then(|host| host.config.get_dbname());
        format!("the database {} at {self}", name.unwrap_or("of its user"))
    }

    fn readers(&self) -> usize {
        self.servers.url.pool_size
    }

    fn round_trip(&self) -> Option<Duration> {
        self.servers.round_trips.lock().least()
    }
}
