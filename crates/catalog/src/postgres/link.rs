//! A session on a server that takes writes, driven from a blocking thread.

use std::error::Error as _;
use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Runtime};
use tokio::task::yield_now;
use tokio::time::timeout;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::{AsyncMessage, Client, SimpleQueryMessage};

use super::url::Url;
use crate::error::{Error, Result};

/// The timeouts take the writers' lock from a daemon that is paused or cut off, and end the wait
/// of one that has given up. A session's own settings outrank those of the URL, the role, the
/// database and the server, also after a reload. The last row says whether the server is a standby.
const SETTINGS: &str = "
    SET idle_in_transaction_session_timeout = '2s';
    SET tcp_user_timeout = '3s';
    SET tcp_keepalives_idle = '2s';
    SET tcp_keepalives_interval = '1s';
    SET client_connection_check_interval = '1s';
    SET lock_timeout = '15s';
    SET jit = off;
    SET default_transaction_isolation = 'read committed';
    SET client_min_messages = warning;
    SELECT set_config('synchronous_commit',
        CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false);
    SHOW transaction_read_only";

pub struct Link {
    pub client: Client,
    /// The server's place in the URL.
    pub host: usize,
    warning: LatestWarning,
    driver: Driver,
}

type LatestWarning = Arc<Mutex<Option<String>>>;

/// Why a server gave no session.
pub struct Refusal {
    pub message: String,
    pub kind: RefusalKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RefusalKind {
    /// It is down, out of reach or a standby.
    Away,
    /// It has no connection to spare.
    Busy,
    /// The password, the database or a certificate is wrong.
    Misconfigured,
}

impl Link {
    /// Tries `hosts` side by side, and keeps the first that takes writes.
    pub fn open(url: &Url, hosts: &[usize], patience: Duration) -> Result<Self, Vec<Refusal>> {
        let driver = Driver::new().map_err(|error| vec![away(error.to_string())])?;
        let attempt = async |host: usize| {
            let session = timeout(patience, start_session(url, host)).await;
            let session = session.unwrap_or_else(|_| Err(away("no answer in time".into())));
            session.map(|found| (host, found)).map_err(|why| Refusal {
                message: format!("{}: {}", url.hosts[host].name, why.message),
                ..why
            })
        };
        let (host, (client, warning)) = driver.block_on(async {
            let mut attempts: FuturesUnordered<_> = hosts.iter().copied().map(attempt).collect();
            let mut refusals = Vec::new();
            while let Some(outcome) = attempts.next().await {
                match outcome {
                    Ok(found) => return Ok(found),
                    Err(refusal) => refusals.push(refusal),
                }
            }
            Err(refusals)
        })?;
        Ok(Self {
            client,
            host,
            warning,
            driver,
        })
    }

    /// Drives the connection until `work` is done, or gives `None` after `patience`.
    pub fn wait<T>(&self, patience: Duration, work: impl Future<Output = T>) -> Option<T> {
        self.driver
            .block_on(async { timeout(patience, work).await.ok() })
    }

    /// Sends a request whose answer does not matter.
    pub fn send(&self, request: impl Future) {
        self.driver.block_on(async {
            // The first poll queues the request, and the connection's task writes it.
            request.now_or_never();
            yield_now().await;
        });
    }

    /// The server's latest warning since the last call.
    pub fn take_warning(&self) -> Option<String> {
        self.warning.lock().take()
    }
}

async fn start_session(url: &Url, host: usize) -> Result<(Client, LatestWarning), Refusal> {
    let connecting = url.hosts[host].config.connect(url.tls.clone());
    let (client, mut connection) = connecting.await.map_err(refusal)?;
    let warning = LatestWarning::default();
    let latest = warning.clone();
    tokio::spawn(async move {
        while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await {
            if let AsyncMessage::Notice(notice) = message
                && notice.parsed_severity() == Some(Severity::Warning)
            {
                *latest.lock() = Some(notice.message().to_owned());
            }
        }
    });
    let answers = client.simple_query(SETTINGS).await.map_err(refusal)?;
    let is_read_only = answers.iter().rev().find_map(|answer| match answer {
        SimpleQueryMessage::Row(row) => Some(row.get(0) != Some("off")),
        _ => None,
    });
    match is_read_only {
        Some(false) => Ok((client, warning)),
        _ => Err(away("it takes no writes; it may be a standby".into())),
    }
}

fn away(message: String) -> Refusal {
    Refusal {
        message,
        kind: RefusalKind::Away,
    }
}

fn refusal(error: tokio_postgres::Error) -> Refusal {
    let io_error = error.source().and_then(|cause| cause.downcast_ref());
    let kind = match (error.code(), io_error.map(io::Error::kind)) {
        (Some(&SqlState::TOO_MANY_CONNECTIONS), _) => RefusalKind::Busy,
        (Some(code), _) if is_passing(code) => RefusalKind::Away,
        // This is how a certificate is rejected.
        (None, Some(io::ErrorKind::InvalidData)) => RefusalKind::Misconfigured,
        (None, Some(_)) => RefusalKind::Away,
        _ if error.is_closed() => RefusalKind::Away,
        _ => RefusalKind::Misconfigured,
    };
    Refusal {
        message: describe(&error),
        kind,
    }
}

/// Whether another try, perhaps on another server, may go better.
fn is_passing(code: &SqlState) -> bool {
    // Lost connections, rolled-back transactions, a lack of resources, and shutdowns.
    let classes = ["08", "40", "53", "57"];
    let others = [
        SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT,
        SqlState::READ_ONLY_SQL_TRANSACTION,
        SqlState::LOCK_NOT_AVAILABLE,
    ];
    classes.iter().any(|class| code.code().starts_with(class)) || others.contains(code)
}

/// Leaves out a server's details, which may quote a row.
fn describe(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        let is_lost = error.is_closed() || error.source().is_some_and(|why| why.is::<io::Error>());
        match error.code() {
            Some(&SqlState::DISK_FULL) => Self::Full,
            Some(&SqlState::UNDEFINED_TABLE) => Self::Foreign,
            code if is_lost || code.is_some_and(is_passing) => Self::Unreachable(describe(&error)),
            _ => Self::Failed(describe(&error)),
        }
    }
}

/// A runtime for one connection, so that a busy daemon does not keep the writers' lock longer.
struct Driver(Option<Runtime>);

impl Driver {
    fn new() -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        Ok(Self(Some(runtime)))
    }

    fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        let runtime = self.0.as_ref().expect("it is there until the drop");
        runtime.block_on(work)
    }
}

impl Drop for Driver {
    /// A plain drop would block, which the asynchronous code that drops a catalog must not.
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
