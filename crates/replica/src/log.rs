//! The log as the engine and readers see it. Its end stays in memory until it is synced and
//! applied, so a reader can tell at once whether a change to its key is on the way.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use bytes::Bytes;
use hiercode_catalog::{Error, Scope, Step};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogState, OptionalSend, RaftLogReader};
use postcard::ser_flavors::Size;
use tokio::sync::{mpsc, oneshot};

use crate::engine::{Engine, EngineEntry, LogId, Vote};
use crate::health::{Halt, Health};
use crate::log_file::{BALLOT, LogFile, TRIMMED, Write};
use crate::records::{Ballot, Entry, MemberId, Members, Payload, Place, Position, seal};
use crate::signal::Signal;

const JOBS_PER_COMMIT: usize = 256;
/// What one message carries, unless a single entry is longer.
const MESSAGE_BYTES: usize = 512 << 10;
const MESSAGE_ENTRIES: u64 = 64;

#[derive(Clone)]
pub struct Log {
    pub state: Arc<Signal<State>>,
    file: LogFile,
    health: Arc<Health>,
    /// The engine bounds what it has in flight.
    jobs: mpsc::UnboundedSender<Job>,
}

pub struct State {
    /// Every entry that is not both synced and applied.
    tail: BTreeMap<u64, Entry>,
    synced: Option<u64>,
    ballot: Option<Ballot>,
    pub trimmed: Option<Position>,
    pub last: Option<Position>,
    pub place: Place,
}

struct Job {
    writes: Vec<Write>,
    then: Box<dyn FnOnce() + Send>,
}

impl State {
    pub fn last_index(&self) -> Option<u64> {
        self.last.as_ref().map(|last| last.index)
    }

    pub fn has_applied(&self, index: u64) -> bool {
        self.place.index() >= Some(index)
    }

    fn unapplied(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        let first = self.place.next_index();
        self.tail.range(first..).map(|(_, entry)| entry)
    }

    pub fn unapplied_count(&self) -> u64 {
        let end = self.last_index().map_or(0, |last| last + 1);
        end.saturating_sub(self.place.next_index())
    }

    /// The last entry that is not applied yet and may change what a read of `scope` answers.
    pub fn last_touching(&self, scope: Scope<'_>) -> Option<Position> {
        let touches = |entry: &&Entry| match &entry.payload {
            Payload::Blank | Payload::Members(_) => false,
            Payload::Proposal(proposal) => match &proposal.step {
                Step::Apply { command, .. } => command.touches(scope),
                Step::Create(_) => true,
            },
        };
        (self.unapplied().rfind(touches)).map(|entry| entry.position.clone())
    }

    /// Whether an entry is in the log and not applied yet.
    pub fn is_pending(&self, position: &Position) -> bool {
        let entry = self.tail.get(&position.index);
        !self.has_applied(position.index) && entry.is_some_and(|own| own.position == *position)
    }

    fn memberships(&self) -> impl DoubleEndedIterator<Item = &Members> {
        let pending = self.unapplied().filter_map(|entry| match &entry.payload {
            Payload::Members(members) => Some(members),
            _ => None,
        });
        std::iter::once(&self.place.members).chain(pending)
    }

    /// The members as of the last entry.
    pub fn members(&self) -> &Members {
        (self.memberships().next_back()).unwrap_or(&self.place.members)
    }

    /// Those, and all whose removal is not applied yet.
    pub fn recent_members(&self) -> BTreeSet<MemberId> {
        let all = self.memberships().flat_map(|members| &members.all);
        all.cloned().collect()
    }

    /// Whether `id` is a member by the entry at `since`, and no change of members has followed that.
    ///
    /// A leader that is elected while a node is no member does not wait for its lease. The node may
    /// not have applied its removal yet, or may have been added again.
    pub fn is_member_by(&self, id: &MemberId, since: &Position) -> bool {
        self.place.members_since.as_ref() == Some(since)
            && self.place.members.all.contains(id)
            && self.memberships().count() == 1
    }

    pub fn set_place(&mut self, place: Place) {
        self.place = place;
        self.shorten_tail();
    }

    fn shorten_tail(&mut self) {
        if let Some(done) = self.synced.min(self.place.index()) {
            self.tail = self.tail.split_off(&(done + 1));
        }
    }
}

impl Log {
    pub async fn open(file: LogFile, place: Place, health: Arc<Health>) -> Result<Self, Error> {
        let trimmed: Option<Position> = file.note(TRIMMED).await?;
        let last = file.last_entry().await?.map(|entry| entry.position);
        let unapplied = place.next_index()..u64::MAX;
        let tail = file.entries(unapplied).await?.into_iter();
        let last = last.or(trimmed.clone());
        let state = State {
            tail: tail.map(|entry| (entry.position.index, entry)).collect(),
            synced: last.as_ref().map(|last| last.index),
            ballot: file.note(BALLOT).await?,
            trimmed,
            last,
            place,
        };
        let (jobs, queue) = mpsc::unbounded_channel();
        tokio::spawn(keep_writing(file.clone(), health.clone(), queue));
        Ok(Self {
            state: Arc::new(Signal::new(state)),
            file,
            health,
            jobs,
        })
    }

    fn enqueue(&self, writes: Vec<Write>, then: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let then = Box::new(then);
        Ok((self.jobs.send(Job { writes, then })).map_err(|_| Halt::Closed)?)
    }

    /// Returns once these and all earlier writes are durable.
    async fn write(&self, writes: Vec<Write>) -> io::Result<()> {
        let (done, written) = oneshot::channel();
        self.enqueue(writes, move || done.send(()).unwrap_or_default())?;
        Ok(written.await.map_err(|_| Halt::Closed)?)
    }

    async fn entries(&self, range: Range<u64>) -> io::Result<Vec<Entry>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let (in_memory, stored_end) = self.state.read(|state| {
            let entries = state.tail.range(range.clone()).map(|(_, entry)| entry);
            let first = state.tail.keys().next().copied();
            (Vec::from_iter(entries.cloned()), first.unwrap_or(u64::MAX))
        });
        let stored = range.start..range.end.min(stored_end);
        if stored.is_empty() {
            return Ok(in_memory);
        }
        let reading = self.health.insist(|| self.file.entries(stored.clone()));
        Ok([reading.await?, in_memory].concat())
    }
}

/// Jobs that arrive during one sync share the next.
async fn keep_writing(file: LogFile, health: Arc<Health>, mut queue: mpsc::UnboundedReceiver<Job>) {
    let mut jobs = Vec::new();
    while queue.recv_many(&mut jobs, JOBS_PER_COMMIT).await > 0 {
        let writes = Vec::from_iter(jobs.iter_mut().flat_map(|job| job.writes.drain(..)));
        if health.insist(|| file.write(writes.clone())).await.is_err() {
            return;
        }
        jobs.drain(..).for_each(|job| (job.then)());
    }
}

impl RaftLogReader<Engine> for Log {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + OptionalSend>(
        &mut self,
        range: R,
    ) -> io::Result<Vec<EngineEntry>> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before + 1,
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        let entries = self.entries(start..end).await?;
        Ok(entries.into_iter().map(Into::into).collect())
    }

    async fn limited_get_log_entries(
        &mut self,
        start: u64,
        end: u64,
    ) -> io::Result<Vec<EngineEntry>> {
        let entries = self.entries(start..end.min(start + MESSAGE_ENTRIES));
        let mut bytes = 0;
        let fits = |entry: &Entry| {
            let has_room = bytes < MESSAGE_BYTES;
            bytes += postcard::serialize_with_flavor(entry, Size::default()).unwrap_or(0);
            has_room
        };
        let fitting = entries.await?.into_iter().take_while(fits);
        Ok(fitting.map(Into::into).collect())
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self
            .state
            .read(|state| state.ballot.clone().map(Into::into)))
    }
}

impl RaftLogStorage<Engine> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Engine>> {
        Ok(self.state.read(|state| LogState {
            last_purged_log_id: state.trimmed.clone().map(Into::into),
            last_log_id: state.last.clone().map(Into::into),
        }))
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        let ballot = Ballot::from(vote.clone());
        let write = Write::note(BALLOT, &ballot);
        self.state.update(|state| state.ballot = Some(ballot));
        self.write(vec![write]).await
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<Engine>) -> io::Result<()>
    where
        I: IntoIterator<Item = EngineEntry> + OptionalSend,
    {
        let entries = Vec::from_iter(entries.into_iter().map(Entry::from));
        let write = |entry: &Entry| Write::Entry(entry.position.index, Bytes::from(seal(entry)));
        let writes = entries.iter().map(write).collect();
        let last = self.state.update(|state| {
            for entry in entries {
                state.last = Some(entry.position.clone());
                state.tail.insert(entry.position.index, entry);
            }
            state.last_index()
        });
        let state = self.state.clone();
        self.enqueue(writes, move || {
            state.update(|state| {
                state.synced = last;
                state.shorten_tail();
            });
            callback.io_completed(Ok(()));
        })
    }

    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        let first_gone = last.as_ref().map_or(0, |last| last.index + 1);
        (self.write(vec![Write::Remove(first_gone..u64::MAX)])).await?;
        self.state.update(|state| {
            state.tail.split_off(&first_gone);
            state.last = last.map(Position::from).or(state.trimmed.clone());
            state.synced = state.last_index();
        });
        Ok(())
    }

    async fn purge(&mut self, last: LogId) -> io::Result<()> {
        let (first_kept, trimmed) = (last.index + 1, Position::from(last));
        let writes = vec![Write::note(TRIMMED, &trimmed), Write::Remove(0..first_kept)];
        self.write(writes).await?;
        self.state.update(|state| {
            state.tail = state.tail.split_off(&first_kept);
            if state.last_index() < Some(first_kept) {
                (state.last, state.synced) = (Some(trimmed.clone()), Some(trimmed.index));
            }
            state.trimmed = Some(trimmed);
        });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::records::Term;

    fn change(index: u64, nodes: &[&str]) -> Entry {
        let leader = MemberId::founder("a");
        let members = Members {
            voters: vec![[leader.clone()].into()],
            all: nodes.iter().copied().map(MemberId::founder).collect(),
        };
        let term = Term { number: 1, leader };
        Entry {
            position: Position { term, index },
            payload: Payload::Members(members),
        }
    }

    #[test]
    fn a_lease_ends_with_a_removal_and_does_not_return_with_its_holder() {
        let log = [
            change(0, &["a", "b"]),
            change(1, &["a"]),
            change(2, &["a", "b"]),
        ];
        let holds = |asked_at: usize, applied: usize, last: usize| {
            let mut place = Place::default();
            place.pass(log[applied].clone());
            let tail = log[applied + 1..=last].iter().cloned();
            let state = State {
                tail: tail.map(|entry| (entry.position.index, entry)).collect(),
                synced: None,
                ballot: None,
                trimmed: None,
                last: Some(log[last].position.clone()),
                place,
            };
            state.is_member_by(&MemberId::founder("b"), &log[asked_at].position)
        };
        assert!(holds(0, 0, 0) && holds(2, 2, 2));
        assert!(!holds(0, 0, 1), "its removal is in the log");
        assert!(!holds(0, 0, 2), "its removal and its return are in the log");
        assert!(!holds(0, 1, 1), "its removal is applied");
        assert!(!holds(0, 2, 2), "its return is applied, or came in a copy");
        assert!(!holds(1, 1, 1) && !holds(1, 2, 2), "it asked as no member");
    }
}
