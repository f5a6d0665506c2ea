//! Finds the server that takes writes, and fails quickly while there is none.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::link::{Link, Refusal, RefusalKind};
use super::round_trips::RoundTrips;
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
    pub round_trips: Mutex<RoundTrips>,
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
    /// Counts the times that a primary was found after an outage, or on another server. A failure
    /// that began before the latest says nothing about now.
    recoveries: u64,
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

impl Finding {
    fn allows_commits(self) -> Result<()> {
        match self {
            Self::Working => Ok(()),
            Self::WaitingForStandby => Err(Error::Unreachable(
                "its commits wait for a synchronous standby that does not answer".into(),
            )),
        }
    }
}

impl Servers {
    pub fn new(url: Url) -> Self {
        Self {
            url,
            round_trips: Mutex::default(),
            state: Mutex::default(),
            examined: Mutex::default(),
        }
    }

    pub fn connect(&self) -> Result<(Link, Era)> {
        self.connect_by(|primary| self.search(primary).map(|link| (link.host, link)))
    }

    /// `search` is given the known primary, and gives the host that it found with its link.
    fn connect_by<L>(
        &self,
        search: impl Fn(Option<usize>) -> Result<(usize, L), Vec<Refusal>>,
    ) -> Result<(L, Era)> {
        loop {
            let recoveries = self.state.lock().recoveries;
            let found = search(self.take_turn()?);
            let mut state = self.state.lock();
            match found {
                Ok((host, link)) => {
                    state.note_primary(host);
                    return Ok((link, state.era));
                }
                Err(_) if state.recoveries != recoveries => {}
                Err(refusals) => return Err(state.begin_outage(&refusals)),
            }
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
                let finding = self.examine(host, era)?;
                examined.insert((Instant::now(), finding)).1
            }
        };
        if is_writing {
            finding.allows_commits()
        } else {
            Ok(())
        }
    }

    /// Fails at once if commits were found to be stuck a moment ago.
    pub fn check_standbys(&self) -> Result<()> {
        match *self.examined.lock() {
            Some((at, finding)) if at.elapsed() < EXAMINATION_INTERVAL => finding.allows_commits(),
            _ => Ok(()),
        }
    }

    fn examine(&self, host: usize, era: Era) -> Result<Finding> {
        let (patience, recoveries) = (self.url.connect_timeout, self.state.lock().recoveries);
        match Link::open(&self.url, &[host], patience) {
            Ok(link) => match link.wait(patience, link.client.query_typed(STUCK_COMMITS, &[])) {
                Some(Ok(stuck)) if !stuck.is_empty() => Ok(Finding::WaitingForStandby),
                _ => Ok(Finding::Working),
            },
            Err(refusals) if all_are(&refusals, RefusalKind::Away) => {
                self.state.lock().give_up(recoveries, &refusals);
                self.check_era(era).map(|()| Finding::Working)
            }
            Err(_) => Ok(Finding::Working),
        }
    }
}

impl State {
    fn note_primary(&mut self, host: usize) {
        let has_moved = self.primary.is_some_and(|known| known != host);
        self.era.0 += u64::from(has_moved);
        self.recoveries += u64::from(has_moved || self.outage.is_some());
        (self.primary, self.outage) = (Some(host), None);
        self.has_ever_connected = true;
    }

    /// Ends the era, unless a primary has been found since there were `recoveries`.
    fn give_up(&mut self, recoveries: u64, refusals: &[Refusal]) {
        if self.recoveries == recoveries {
            self.era.0 += 1;
            self.begin_outage(refusals);
        }
    }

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

#[cfg(test)]
mod tests {
    use super::*;

    const OLD: usize = 0;
    const PROMOTED: usize = 1;

    fn connected_to_old() -> Servers {
        let url = Url::parse("postgres://store@old,promoted/catalog", &|_| None);
        let servers = Servers::new(url.unwrap());
        servers.state.lock().note_primary(OLD);
        servers
    }

    fn silence() -> Vec<Refusal> {
        vec![Refusal {
            message: "no answer in time".into(),
            kind: RefusalKind::Away,
        }]
    }

    #[test]
    fn a_search_that_fails_after_another_has_found_the_new_primary_follows_it() {
        let servers = connected_to_old();
        let connected = servers.connect_by(|primary| match primary {
            Some(PROMOTED) => Ok((PROMOTED, ())),
            _ => {
                servers.connect_by(|_| Ok((PROMOTED, ()))).unwrap();
                Err(silence())
            }
        });
        assert!(connected.is_ok());
        assert_eq!(servers.take_turn().unwrap(), Some(PROMOTED));
    }

    #[test]
    fn only_an_examination_of_the_current_primary_gives_it_up() {
        let servers = connected_to_old();
        let before = servers.state.lock().recoveries;
        let ((), era) = servers.connect_by(|_| Ok((PROMOTED, ()))).unwrap();
        servers.state.lock().give_up(before, &silence());
        assert!(servers.check_era(era).is_ok() && servers.take_turn().is_ok());

        let after = servers.state.lock().recoveries;
        servers.state.lock().give_up(after, &silence());
        assert!(servers.check_era(era).is_err());
    }
}
