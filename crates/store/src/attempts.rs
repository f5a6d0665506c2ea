//! Ids, and the writes in flight that clean-up must leave alone.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use hiercode_catalog::Session;
use hiercode_drive::{Address, Attempt, Tick, TopologyVersion};
use parking_lot::Mutex;

/// Gives out ids, and knows which of this daemon's writes may still be committed.
pub struct Attempts {
    state: Mutex<State>,
    needs_sweep: AtomicBool,
}

struct State {
    next_id: u64,
    /// Each with its topology, and the tick of the layout when it began.
    in_flight: BTreeMap<Attempt, (TopologyVersion, Tick)>,
    abandoned: Vec<Address>,
}

/// Keeps an attempt in flight. Chunks that it still answers for when it is dropped are freed.
pub struct InFlight {
    attempts: Arc<Attempts>,
    pub attempt: Attempt,
    pub uncommitted: Vec<Address>,
    /// Whether a command may have committed them, so that only a sweep can tell if they are in use.
    pub is_offered: bool,
}

impl Attempts {
    pub fn new(session: Session) -> Arc<Self> {
        let state = State {
            next_id: session.first_id(),
            in_flight: BTreeMap::new(),
            abandoned: Vec::new(),
        };
        // The session before this one may have crashed.
        Arc::new(Self {
            state: Mutex::new(state),
            needs_sweep: AtomicBool::new(true),
        })
    }

    /// An id that nothing else in the store has.
    pub fn new_id<T: From<u64>>(&self) -> T {
        self.state.lock().new_id()
    }

    pub fn begin(self: &Arc<Self>, topology: TopologyVersion, layout: Tick) -> InFlight {
        let mut state = self.state.lock();
        let attempt = state.new_id();
        state.in_flight.insert(attempt, (topology, layout));
        InFlight {
            attempts: self.clone(),
            attempt,
            uncommitted: Vec::new(),
            is_offered: false,
        }
    }

    /// No attempt before this one will commit any more.
    pub fn oldest_open(&self) -> Attempt {
        let state = self.state.lock();
        state
            .in_flight
            .keys()
            .next()
            .copied()
            .unwrap_or(Attempt(state.next_id))
    }

    /// The oldest topology and the oldest layout among these and those of the attempts in flight.
    pub fn oldest_basis(&self, topology: TopologyVersion, layout: Tick) -> (TopologyVersion, Tick) {
        let state = self.state.lock();
        (state.in_flight.values()).fold((topology, layout), |oldest, &(topology, layout)| {
            (oldest.0.min(topology), oldest.1.min(layout))
        })
    }

    pub fn take_abandoned(&self) -> Vec<Address> {
        std::mem::take(&mut self.state.lock().abandoned)
    }

    pub fn has_abandoned(&self) -> bool {
        !self.state.lock().abandoned.is_empty()
    }

    /// Notes that chunks may have been written whose addresses nobody knows.
    pub fn want_sweep(&self) {
        self.needs_sweep.store(true, SeqCst);
    }

    pub fn take_sweep_wish(&self) -> bool {
        self.needs_sweep.swap(false, SeqCst)
    }
}

impl State {
    fn new_id<T: From<u64>>(&mut self) -> T {
        self.next_id += 1;
        T::from(self.next_id - 1)
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        let mut state = self.attempts.state.lock();
        state.in_flight.remove(&self.attempt);
        if self.is_offered {
            self.attempts.want_sweep();
        } else {
            state.abandoned.append(&mut self.uncommitted);
        }
    }
}
