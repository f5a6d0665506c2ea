//! How daemons stay out of each other's way: sessions, leases and bookmarks. No clock takes part.

use std::collections::BTreeMap;

use hiercode_drive::Attempt;

use crate::error::{Error, Result};
use crate::sql::params;
use crate::{Tables, Transaction};

const SERIAL_BITS: u32 = 40;

hiercode_drive::ids! {
    /// One run of one daemon. It owns a range of ids, so it needs nobody's help to make one.
    Session;
}

impl Session {
    /// The first id of this session.
    pub fn first_id(self) -> u64 {
        self.0 << SERIAL_BITS
    }

    /// The session that made an id.
    pub fn of(id: u64) -> Self {
        Self(id >> SERIAL_BITS)
    }
}

/// For each running session, the oldest attempt that may still commit.
#[derive(Clone, Debug)]
pub struct Floors {
    running: BTreeMap<Session, Attempt>,
    last_session: Session,
}

impl Floors {
    /// Whether an attempt has either committed or never will.
    pub fn is_settled(&self, attempt: Attempt) -> bool {
        let session = Session::of(attempt.0);
        self.running
            .get(&session)
            .map_or(session <= self.last_session, |&floor| attempt < floor)
    }
}

/// Who does a job. It saves double work; what makes the work safe is the stripes' revisions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lease {
    /// The holder.
    pub session: Session,
    /// Grows while the holder lives.
    pub beat: u64,
}

/// What the catalog knows of a running session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SessionState {
    /// Its oldest attempt that may still commit.
    pub floor: Attempt,
    /// Whether it holds a lease.
    pub holds_leases: bool,
}

impl Tables<'_> {
    /// A session, unless a newer one or a rebuild has ended it.
    pub fn session(&self, session: Session) -> Result<Option<SessionState>> {
        self.row(
            "SELECT floor, (SELECT COUNT(*) FROM leases WHERE session = $1) FROM sessions WHERE session = $1",
            params![session.0],
            |row| {
                Ok(SessionState {
                    floor: row.id(0)?,
                    holds_leases: row.number::<u64>(1)? > 0,
                })
            },
        )
    }

    /// The latest session of a daemon.
    pub fn session_of(&self, daemon: &str) -> Result<Option<Session>> {
        let query = "SELECT session FROM sessions WHERE daemon = $1";
        self.row(query, params![daemon], |row| row.id(0))
    }

    /// The lease on a job.
    pub fn lease(&self, job: &str) -> Result<Option<Lease>> {
        self.row(
            "SELECT session, beat FROM leases WHERE job = $1",
            params![job],
            |row| {
                Ok(Lease {
                    session: row.id(0)?,
                    beat: row.number(1)?,
                })
            },
        )
    }

    /// Where a long job got to, or 0.
    pub fn bookmark(&self, name: &str) -> Result<u64> {
        self.number("SELECT value FROM bookmarks WHERE name = $1", params![name])
    }
}

impl Transaction<'_> {
    /// Starts a session for `daemon`. Its previous one can commit no chunks from now on.
    pub fn start_session(&mut self, daemon: &str) -> Result<Session> {
        self.head.last_session += 1;
        self.next_tick();
        let session = Session(self.head.last_session);
        self.execute(
            "INSERT INTO sessions VALUES ($1, $2, $3) ON CONFLICT (daemon) DO UPDATE SET session = $2, floor = $3",
            params![daemon, session.0, session.first_id()],
        )?;
        Ok(session)
    }

    /// Promises that the session's attempts before `floor` will commit nothing more.
    pub fn raise_floor(&mut self, floor: Attempt) -> Result<()> {
        self.execute(
            "UPDATE sessions SET floor = $2 WHERE session = $1 AND floor < $2",
            params![Session::of(floor.0).0, floor.0],
        )
    }

    /// The floors of all sessions.
    pub fn floors(&self) -> Result<Floors> {
        let running = self.rows("SELECT session, floor FROM sessions", params![], |row| {
            Ok((row.id(0)?, row.id(1)?))
        })?;
        Ok(Floors {
            running: running.into_iter().collect(),
            last_session: Session(self.head.last_session),
        })
    }

    /// Refuses an attempt whose chunks may have been freed as orphans.
    pub fn check_attempt(&self, attempt: Attempt) -> Result<()> {
        let query = "SELECT COUNT(*) FROM sessions WHERE session = $1 AND floor <= $2";
        if self.number(query, params![Session::of(attempt.0).0, attempt.0])? == 0 {
            Err(Error::Fenced)
        } else {
            Ok(())
        }
    }

    /// Takes or renews the lease on a job.
    pub fn take_lease(&mut self, job: &str, session: Session) -> Result<()> {
        self.execute(
            "INSERT INTO leases VALUES ($1, $2, 0) ON CONFLICT (job) DO UPDATE SET session = $2, beat = leases.beat + 1",
            params![job, session.0],
        )
    }

    /// Renews every lease of a session.
    pub fn renew_leases(&mut self, session: Session) -> Result<()> {
        self.execute(
            "UPDATE leases SET beat = beat + 1 WHERE session = $1",
            params![session.0],
        )
    }

    /// Notes where a long job got to.
    pub fn set_bookmark(&mut self, name: &str, value: u64) -> Result<()> {
        self.execute(
            "INSERT INTO bookmarks VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2",
            params![name, value],
        )
    }
}
