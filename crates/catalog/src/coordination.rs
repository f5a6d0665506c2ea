//! How daemons stay out of each other's way: sessions, leases and bookmarks. No clock takes part.

use std::collections::BTreeMap;

use hiercode_drive::{Attempt, DriveId};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::transaction::Transaction;
use crate::{Tables, Trust};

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
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OpenAttempts {
    oldest: BTreeMap<Session, Attempt>,
    last_session: Session,
    /// Whether chunks that the catalog does not know may be freed.
    pub may_sweep: bool,
}

impl OpenAttempts {
    /// Whether an attempt has either committed or never will.
    pub fn is_closed(&self, attempt: Attempt) -> bool {
        Session::of(attempt.0) <= self.last_session && !self.may_commit(attempt)
    }

    pub(crate) fn may_commit(&self, attempt: Attempt) -> bool {
        let oldest = self.oldest.get(&Session::of(attempt.0));
        oldest.is_some_and(|&oldest| oldest <= attempt)
    }
}

/// A number that a long job keeps across restarts. It is 0 until it is set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Bookmark {
    /// The first pack of a drive that may still hold an orphan.
    Swept(DriveId),
    /// The revision that the scheduled scrub has reached, or 0 between two of them.
    ScrubReached,
    /// When the last scrub ended, in milliseconds since 1970.
    ScrubFinishedMs,
    /// How many bad rows the last scrub found in the catalog.
    BadRows,
}

impl Bookmark {
    fn name(self) -> String {
        match self {
            Self::Swept(drive) => format!("swept-{drive}"),
            Self::ScrubReached => "scrub-reached".into(),
            Self::ScrubFinishedMs => "scrub-finished-ms".into(),
            Self::BadRows => "bad-rows".into(),
        }
    }
}

/// Who does a job. It saves double work; what makes the work safe is the stripes' revisions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    pub oldest_open_attempt: Attempt,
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
                    oldest_open_attempt: row.id(0)?,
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
    pub fn bookmark(&self, bookmark: Bookmark) -> Result<u64> {
        self.named_bookmark(&bookmark.name())
    }

    pub(crate) fn named_bookmark(&self, name: &str) -> Result<u64> {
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

    /// The column `floor` has a session's oldest open attempt.
    pub fn heartbeat(&mut self, oldest_open: Attempt) -> Result<()> {
        let session = Session::of(oldest_open.0);
        self.execute(
            "UPDATE sessions SET floor = $2 WHERE session = $1 AND floor < $2",
            params![session.0, oldest_open.0],
        )?;
        self.forget_receipts(session, oldest_open)?;
        self.execute(
            "UPDATE leases SET beat = beat + 1 WHERE session = $1",
            params![session.0],
        )
    }

    pub fn open_attempts(&self) -> Result<OpenAttempts> {
        let oldest = self.rows("SELECT session, floor FROM sessions", params![], |row| {
            Ok((row.id(0)?, row.id(1)?))
        })?;
        Ok(OpenAttempts {
            oldest: oldest.into_iter().collect(),
            last_session: Session(self.head.last_session),
            may_sweep: self.head.trust == Trust::Sound,
        })
    }

    /// Takes or renews the lease on a job.
    pub fn take_lease(&mut self, job: &str, session: Session) -> Result<()> {
        self.execute(
            "INSERT INTO leases VALUES ($1, $2, 0) ON CONFLICT (job) DO UPDATE SET session = $2, beat = leases.beat + 1",
            params![job, session.0],
        )
    }

    pub fn take_lapsed_lease(
        &mut self,
        job: &str,
        session: Session,
        seen: Option<Lease>,
    ) -> Result<bool> {
        if self.lease(job)? != seen {
            return Ok(false);
        }
        self.take_lease(job, session).map(|()| true)
    }

    pub fn set_bookmarks(&mut self, bookmarks: &[(Bookmark, u64)]) -> Result<()> {
        (bookmarks.iter())
            .try_for_each(|&(bookmark, value)| self.set_bookmark(&bookmark.name(), value))
    }

    /// Notes where a long job got to.
    pub fn set_bookmark(&mut self, name: &str, value: u64) -> Result<()> {
        self.execute(
            "INSERT INTO bookmarks VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2",
            params![name, value],
        )
    }
}
