//! A replica whose engine runs.

mod answer;
mod reads;
mod roll;
mod writes;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::{Error as CatalogError, Follower, Outcome, Scope, Sequencer, Step};
use openraft::Raft;
use openraft::async_runtime::WatchReceiver;
use tokio::time::sleep;

use self::reads::Freshness;
pub use self::roll::{MemberState, Roll};
use crate::digests::Digests;
use crate::engine::{Engine, settings};
use crate::error::{Error, Result};
use crate::folder::{CopyFile, GAP_BEFORE_LOG};
use crate::grants::Grants;
use crate::health::Health;
use crate::log::Log;
use crate::log_file::LogFile;
use crate::machine::{Machine, synced_place};
use crate::message::{Answer, Message};
use crate::network::Network;
use crate::peers::Peers;
use crate::post::Post;
use crate::records::{Ballot, Identity, MemberId, Term};
use crate::runtime::seeded;
use crate::setup::Setup;
use crate::signal::Signal;
use crate::snapshot::{INCOMING, Inbox, Outbox};
use crate::waiters::Waiters;

/// How long a request waits for a leader while a majority is in reach. It covers a few elections.
const PATIENCE: Duration = Duration::from_secs(12);
const RETRY_DELAY: Duration = Duration::from_millis(50);

pub struct Member {
    pub setup: Setup,
    pub raft: Raft<Engine, Machine>,
    pub post: Arc<Post>,
    pub log: Log,
    pub health: Arc<Health>,
    pub peers: Arc<Peers>,
    pub grants: Arc<Grants>,
    pub outbox: Arc<Outbox>,
    inbox: Arc<Inbox>,
    pub waiters: Arc<Waiters>,
    digests: Arc<Digests>,
    /// The latest term that is known to have had a leader, unless an election has begun since.
    term: Signal<Option<Term>>,
    freshness: Freshness,
}

impl Member {
    pub async fn start(
        setup: &Setup,
        identity: Identity,
        (follower, file): (Follower, LogFile),
        peers: &Arc<Peers>,
        health: &Arc<Health>,
    ) -> Result<Arc<Self>> {
        let place = synced_place(&follower).await?;
        let log = Log::open(file, place, health.clone()).await?;
        if log.state.read(|state| state.place.applied < state.trimmed) {
            let halt = health.halt_for_damage(GAP_BEFORE_LOG);
            return Err(Error::Refused(halt.to_string()));
        }
        let waiters = Arc::new(Waiters::new(&identity));
        let digests = Arc::<Digests>::default();
        let machine = Machine {
            digests: digests.clone(),
            follower: follower.clone(),
            log: log.clone(),
            health: health.clone(),
            waiters: waiters.clone(),
            incoming: CopyFile::path(&setup.folder, INCOMING),
        };
        let post = Arc::new(Post {
            courier: setup.courier.clone(),
            identity,
            follower,
        });
        let (grants, outbox) = (
            Arc::<Grants>::default(),
            Arc::new(Outbox::new(setup, &post)),
        );
        let network = Network {
            post: post.clone(),
            log: log.clone(),
            grants: grants.clone(),
            outbox: outbox.clone(),
        };
        let (id, settings) = (post.identity.member.clone(), settings(setup.kept_entries));
        let starting = Raft::new(id, settings.into(), network, log.clone(), machine);
        let raft = seeded(setup.nonce(), starting).await;
        let raft =
            raft.map_err(|error| Error::Refused(health.halt_for_damage(error).to_string()))?;
        Ok(Arc::new(Self {
            setup: setup.clone(),
            raft,
            post,
            log,
            health: health.clone(),
            peers: peers.clone(),
            grants,
            outbox,
            inbox: Inbox::new(setup.folder.clone(), setup.executor.clone()),
            waiters,
            digests,
            term: Signal::default(),
            freshness: Freshness::default(),
        }))
    }

    pub fn id(&self) -> &MemberId {
        &self.post.identity.member
    }

    /// Writes the first entry of a new store's log. Every founder writes the same.
    pub async fn found(&self, founders: &[String]) {
        let voters = BTreeSet::from_iter(founders.iter().map(|node| MemberId::founder(node)));
        // It is refused if another founder has been heard already, which serves as well.
        let _ = self.raft.initialize(voters).await;
    }

    /// Its term, if this member leads.
    pub fn own_term(&self) -> Option<Term> {
        let leader = self.raft.as_leader().ok()?;
        let term = Term::from(leader.leader_id());
        let members = || self.log.state.read(|state| state.recent_members());
        self.grants.enter(&term, members);
        Some(term)
    }

    /// Follows who leads, until the engine or the replica stops, and then stops the other.
    pub async fn watch_engine(self: Arc<Self>) {
        let mut metrics = self.raft.server_metrics();
        let watching = async {
            loop {
                let Ballot { term, is_won } = metrics.borrow_and_update().vote.clone().into();
                let term = is_won.then_some(term);
                let before = self
                    .term
                    .update(|known| std::mem::replace(known, term.clone()));
                if let Some(term) = term.filter(|term| before.as_ref() != Some(term)) {
                    tracing::info!("node {} leads the catalog", term.leader.node);
                }
                if metrics.changed().await.is_err() {
                    return self.raft.metrics().borrow_watched().running_state.clone();
                }
            }
        };
        tokio::select! {
            biased;
            _ = self.health.halted() => drop(self.raft.shutdown().await),
            ended = watching => {
                let cause = ended.err().map(|error| error.to_string());
                self.health.halt_for_damage(cause.unwrap_or("its engine has stopped".into()));
            }
        }
    }

    /// Asks whoever leads, again and again until one answers.
    async fn ask_leader(&self, message: impl Fn() -> Message) -> Answer {
        loop {
            if let Ok(answer) = self.ask_leader_once(message()).await {
                return answer;
            }
            sleep(RETRY_DELAY).await;
        }
    }

    /// Gives up when the term ends.
    async fn ask_leader_once(&self, message: Message) -> Result<Answer, String> {
        let term = self.term.until_some(|term| term.clone()).await;
        let asking = async {
            match term.leader == *self.id() {
                true => self.answer(message).await,
                false => self.post.send(&term.leader, message).await,
            }
        };
        tokio::select! {
            biased;
            answer = asking => answer,
            () = self.until_term_is_over(&term) => Err("the term is over".into()),
        }
    }

    pub async fn until_led_by_another(&self) {
        let is_another = |term: &Term| term.leader != *self.id();
        self.term
            .until(|now| now.as_ref().is_some_and(is_another))
            .await
    }

    async fn until_term_is_over(&self, term: &Term) {
        self.term.until(|now| now.as_ref() != Some(term)).await
    }

    /// Runs `work` through an election, but not for long, and not without a majority in reach.
    async fn patiently<T>(&self, work: impl Future<Output = T>) -> Result<T, CatalogError> {
        let unreachable = |why: String| Err(CatalogError::Unreachable(why));
        self.health.check()?;
        if !self.health.is_fit() {
            return unreachable("this node's replica cannot be written; its log says why".into());
        }
        tokio::select! {
            biased;
            halt = self.health.halted() => Err(halt.into()),
            silent = self.until_cut_off() => unreachable(format!(
                "this node reaches no majority of its voters; these do not answer: {}",
                silent.join(", ")
            )),
            value = work => Ok(value),
            () = sleep(PATIENCE) => unreachable("no leader has brought this node up to date".into()),
        }
    }
}

#[async_trait::async_trait]
impl Sequencer for Member {
    async fn order(&self, step: Step) -> Result<Outcome, CatalogError> {
        self.propose(step).await
    }

    async fn catch_up(&self, scope: Scope<'_>) -> Result<(), CatalogError> {
        match self.leased_view(scope) {
            Some(None) => Ok(()),
            _ => self.patiently(self.wait_for(scope)).await,
        }
    }
}
