//! Finds the server that takes writes, and fails quickly while there is none.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::link::{Link, Refusal, RefusalKind};
use super::url::Url;
use crate::error::{Error, Result};

/// After a failure to connect, callers get the same error for this long.
const RETRY_DELAY: Duration = Duration::from_millis(250);
/// However many statements are slow, the server is examined once in this time.
const EXAMINATION_INTERVAL: Duration = Duration::from_millis(500);
const STUCK_COMMITS: &str = "
    SELECT 1 FROM pg_catalog.pg_stat_activity
    WHERE datname = current_database() AND wait_event = 'SyncRep' AND query_start < now() - interval '2.5 s'";

pub struct Servers {
    pub url: Url,
    state: Mutex<State>,
    examined: Mutex<Option<(Instant, Finding)>>,
}

/// Counts the times that a server was given up. Connections of an earlier era are not used.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Era(u64);

#[derive(Default)]
struct State {
    era: Era,
    primary: Option<usize>,
    has_ever_connected: bool,
    outage: Option<Outage>,
}

struct Outage {
    error: Error,
    next_try: Instant,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Finding {
    Working,
    WaitingForStandby,
}

impl Servers {
    pub fn new(url: Url) -> Self {
        Self {
            url,
            state: Mutex::default(),
            examined: Mutex::default(),
        }
    }

    pub fn connect(&self) -> Result<(Link, Era)> {
        let primary = self.take_turn()?;
        let found = self.search(primary);
        let mut state = self.state.lock();
        match found {
            Ok(link) => {
                if state.primary.is_some_and(|known| known != link.host) {
                    state.era.0 += 1;
                }
                (state.primary, state.outage) = (Some(link.host), None);
                state.has_ever_connected = true;
                Ok((link, state.era))
            }
            Err(refusals) => Err(state.begin_outage(&refusals)),
        }
    }

    /// In an outage one caller at a time waits for the servers. It gets the last known primary,
    /// if that is still worth trying alone.
    fn take_turn(&self) -> Result<Option<usize>> {
        let mut state = self.state.lock();
        match &mut state.outage {
            None => Ok(state.primary),
            Some(outage) if Instant::now() < outage.next_try => Err(outage.error.clone()),
            Some(outage) => {
                outage.next_try = Instant::now() + self.url.connect_timeout;
                Ok(None)
            }
        }
    }

    fn search(&self, primary: Option<usize>) -> Result<Link, Vec<Refusal>> {
        let (url, began) = (&self.url, Instant::now());
        let mut others: Vec<_> = (0..url.hosts.len()).collect();
        let mut refusals = Vec::new();
        if let Some(primary) = primary {
            refusals = match Link::open(url, &[others.remove(primary)], url.connect_timeout) {
                Err(refusals) if began.elapsed() < url.connect_timeout => refusals,
                outcome => return outcome,
            };
        }
        let patience = url.connect_timeout.saturating_sub(began.elapsed());
        Link::open(url, &others, patience).map_err(|more| {
            refusals.extend(more);
            refusals
        })
    }

    pub fn check_era(&self, era: Era) -> Result<()> {
        let state = self.state.lock();
        match &state.outage {
            _ if state.era == era => Ok(()),
            Some(outage) => Err(outage.error.clone()),
            None => Err(Error::Unreachable("its server was given up".into())),
        }
    }

    /// Says whether a slow statement is worth waiting for. A scan of a large table and a frozen
    /// server look the same on their own connection, so this opens another.
    pub fn vouch_for(&self, host: usize, era: Era, is_writing: bool) -> Result<()> {
        let mut examined = self.examined.lock();
        self.check_era(era)?;
        let finding = match *examined {
            Some((at, finding)) if at.elapsed() < EXAMINATION_INTERVAL => finding,
            _ => {
                let finding = self.examine(host)?;
                examined.insert((Instant::now(), finding)).1
            }
        };
        if is_writing && finding == Finding::WaitingForStandby {
            return Err(Error::Unreachable(
                "its commits wait for a synchronous standby that does not answer".into(),
            ));
        }
        Ok(())
    }

    fn examine(&self, host: usize) -> Result<Finding> {
        let patience = self.url.connect_timeout;
        match Link::open(&self.url, &[host], patience) {
            Ok(link) => match link.wait(patience, link.client.query_typed(STUCK_COMMITS, &[])) {
                Some(Ok(stuck)) if !stuck.is_empty() => Ok(Finding::WaitingForStandby),
                _ => Ok(Finding::Working),
            },
            Err(refusals) if all_are(&refusals, RefusalKind::Away) => {
                let mut state = self.state.lock();
                state.era.0 += 1;
                Err(state.begin_outage(&refusals))
            }
            Err(_) => Ok(Finding::Working),
        }
    }
}

impl State {
    fn begin_outage(&mut self, refusals: &[Refusal]) -> Error {
        let mut messages: Vec<_> = refusals.iter().map(|why| why.message.as_str()).collect();
        messages.sort_unstable();
        // Settings that have worked before are not at fault, so then it is worth waiting.
        let error = if all_are(refusals, RefusalKind::Misconfigured) && !self.has_ever_connected {
            Error::Failed(messages.join("; "))
        } else {
            Error::Unreachable(messages.join("; "))
        };
        self.outage = Some(Outage {
            error: error.clone(),
            next_try: Instant::now() + RETRY_DELAY,
        });
        error
    }
}

fn all_are(refusals: &[Refusal], kind: RefusalKind) -> bool {
    refusals.iter().all(|refusal| refusal.kind == kind)
}
