//! Copies the leader's tables, piece by piece, to a member that the log no longer reaches.

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use hiercode_catalog::Error;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};

use crate::folder::CopyFile;
use crate::message::{Answer, Message};
use crate::post::Post;
use crate::records::{Ballot, MemberId, Place, unseal};
use crate::setup::Setup;
use crate::signal::Signal;

const PIECE_BYTES: u64 = 1 << 20;
const PIECES_IN_FLIGHT: usize = 4;
/// Installing a large copy takes longer than a request may.
const INSTALL_PATIENCE: Duration = Duration::from_secs(10);
/// The receiver of a copy goes on with the log, and gets this long to catch up.
const TIME_TO_CATCH_UP: Duration = Duration::from_secs(60);
const SHORTEST_REST: Duration = Duration::from_secs(1);
const LONGEST_REST: Duration = Duration::from_secs(300);
pub const INCOMING: &str = "incoming";

/// The sending end.
pub struct Outbox {
    setup: Setup,
    post: Arc<Post>,
    /// Each copy under way has a clone. It holds when the latest ended.
    sending: Arc<Mutex<Option<Instant>>>,
    met_bad_rows: Arc<Mutex<Option<Instant>>>,
}

impl Outbox {
    pub fn new(setup: &Setup, post: &Arc<Post>) -> Self {
        Self {
            setup: setup.clone(),
            post: post.clone(),
            sending: Arc::default(),
            met_bad_rows: Arc::default(),
        }
    }

    pub fn is_sending(&self) -> bool {
        Arc::strong_count(&self.sending) > 1
    }

    /// Whether the entries after a copy may still be needed.
    pub fn needs_the_log(&self) -> bool {
        self.is_sending() || self.sending.lock().is_some_and(is_recent)
    }

    /// Whether a copy of this member's tables has just been found to have bad rows.
    pub fn has_bad_rows(&self) -> bool {
        self.met_bad_rows.lock().is_some_and(is_recent)
    }

    /// Gives the receiver's ballot.
    pub async fn send(&self, to: &MemberId, ballot: Ballot) -> io::Result<Ballot> {
        let (copy, began) = (self.setup.nonce(), Instant::now());
        // A member that is down is not worth a copy.
        self.ask(to, Message::Begin { copy }).await?;
        tracing::info!("copying the catalog to node {}", to.node);
        let sent = self.send_copy(to, copy, ballot).await;
        if let Err(error) = &sent {
            tracing::warn!("cannot copy the catalog to node {}: {error}", to.node);
            // The engine tries again at once, and a receiver that is full stays so.
            sleep((4 * began.elapsed()).clamp(SHORTEST_REST, LONGEST_REST)).await;
        }
        sent
    }

    async fn ask(&self, to: &MemberId, message: Message) -> io::Result<Answer> {
        self.post.send(to, message).await.map_err(io::Error::other)
    }

    async fn send_copy(&self, to: &MemberId, copy: u64, ballot: Ballot) -> io::Result<Ballot> {
        let sending = self.sending.clone();
        let (file, place) = self.save(copy).await?;
        let offsets = (0..file.metadata()?.len()).step_by(PIECE_BYTES as usize);
        let pieces = stream::iter(offsets).map(|offset| self.send_piece(to, copy, &file, offset));
        (pieces.buffered(PIECES_IN_FLIGHT).try_collect::<()>()).await?;
        loop {
            let (ballot, place) = (ballot.clone(), place.clone());
            let install = Message::Install {
                copy,
                ballot,
                place,
            };
            if let Answer::Ballot(theirs) = self.ask(to, install).await? {
                *sending.lock() = Some(Instant::now());
                return Ok(theirs);
            }
        }
    }

    /// The file has no name any more, so it goes with its last handle. It is made on a task of its
    /// own, which removes it also if the sending is given up.
    async fn save(&self, copy: u64) -> io::Result<(Arc<File>, Place)> {
        let named = CopyFile::new(&self.setup.folder, &format!("{copy:x}"));
        let follower = self.post.follower.clone();
        let met_bad_rows = self.met_bad_rows.clone();
        let saving = async move {
            private_file(&named)?;
            let sealed = follower.save_copy(named.0.clone()).await;
            *met_bad_rows.lock() = matches!(sealed, Err(Error::BadRow(_))).then(Instant::now);
            let place = sealed.and_then(|sealed| unseal(&sealed.unwrap_or_default()));
            let place = place.map_err(io::Error::other)?;
            Ok((Arc::new(File::open(&named.0)?), place))
        };
        tokio::spawn(saving).await?
    }

    async fn send_piece(
        &self,
        to: &MemberId,
        copy: u64,
        file: &Arc<File>,
        offset: u64,
    ) -> io::Result<()> {
        let file = file.clone();
        let read = move || {
            let mut bytes = vec![0; PIECE_BYTES.min(file.metadata()?.len() - offset) as usize];
            (file.read_exact_at(&mut bytes, offset)).map(|()| Bytes::from(bytes))
        };
        let bytes = self.setup.executor.run(read).await?;
        let piece = Message::Piece {
            copy,
            offset,
            bytes,
        };
        self.ask(to, piece).await.map(drop)
    }
}

fn is_recent(time: Instant) -> bool {
    time.elapsed() < TIME_TO_CATCH_UP
}

/// The catalog holds access keys.
fn private_file(named: &CopyFile) -> io::Result<File> {
    let mut options = File::options();
    options.write(true).create_new(true).mode(0o600);
    options.open(&named.0)
}

/// The receiving end. It takes one copy at a time, and a new one replaces an unfinished one.
pub struct Inbox {
    setup: Setup,
    /// The latest copy.
    state: Signal<(u64, Stage)>,
}

enum Stage {
    Receiving { file: Arc<File>, _name: CopyFile },
    Installing,
    Ended(Option<Ballot>),
}

impl Inbox {
    pub fn new(setup: &Setup) -> Arc<Self> {
        Arc::new(Self {
            setup: setup.clone(),
            state: Signal::new((0, Stage::Ended(None))),
        })
    }

    pub fn begin(&self, copy: u64) -> io::Result<()> {
        self.state.update(|state| {
            if matches!(state.1, Stage::Installing) {
                return Err(io::Error::other("it is installing another copy"));
            }
            state.1 = Stage::Ended(None);
            let named = CopyFile::new(&self.setup.folder, INCOMING);
            let file = Arc::new(private_file(&named)?);
            *state = (copy, Stage::Receiving { file, _name: named });
            Ok(())
        })
    }

    pub async fn receive(&self, copy: u64, offset: u64, bytes: Bytes) -> io::Result<()> {
        let file = self.state.read(|state| match state {
            (current, Stage::Receiving { file, .. }) if *current == copy => Ok(file.clone()),
            _ => Err(io::Error::other("it has given this copy up")),
        })?;
        let write = move || file.write_all_at(&bytes, offset);
        let written = self.setup.executor.run(write).await;
        written.inspect_err(|error| tracing::warn!("cannot receive the catalog: {error}"))
    }

    /// Starts `installing` if nobody has, and waits for a while.
    pub async fn install(
        self: &Arc<Self>,
        copy: u64,
        installing: impl Future<Output = Option<Ballot>> + Send + 'static,
    ) -> Answer {
        let received = self.state.update(|(current, stage)| {
            let is_due = *current == copy && matches!(stage, Stage::Receiving { .. });
            is_due.then(|| std::mem::replace(stage, Stage::Installing))
        });
        if let Some(received) = received {
            let inbox = self.clone();
            tokio::spawn(async move {
                let ballot = installing.await;
                drop(received);
                inbox.state.update(|state| state.1 = Stage::Ended(ballot));
            });
        }
        let ended = self.state.until_some(|(current, stage)| match stage {
            Stage::Installing if *current == copy => None,
            Stage::Ended(Some(ballot)) if *current == copy => Some(Answer::Ballot(ballot.clone())),
            _ => Some(Answer::Refused("it has given this copy up".into())),
        });
        (timeout(INSTALL_PATIENCE, ended).await).unwrap_or(Answer::NotYet)
    }
}
