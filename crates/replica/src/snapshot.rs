//! Copies the leader's tables, piece by piece, to a member that the log no longer reaches.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use hiercode_catalog::{Error, Executor};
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
    folder: PathBuf,
    executor: Executor,
    /// The latest copy.
    state: Signal<(u64, Stage)>,
}

enum Stage {
    Receiving { draft: Arc<Draft>, _name: CopyFile },
    Installing,
    Ended(Option<Ballot>),
}

struct Draft {
    file: File,
    /// What its first piece says.
    length: OnceLock<u64>,
    /// The lengths of the pieces that are written, by their offsets.
    pieces: Mutex<BTreeMap<u64, u64>>,
}

impl Draft {
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)?;
        if let (0, Some(header)) = (offset, bytes.first_chunk()) {
            self.length.get_or_init(|| database_length(header));
        }
        self.pieces.lock().insert(offset, bytes.len() as u64);
        Ok(())
    }

    fn is_whole(&self) -> bool {
        self.length.get() == Some(&self.pieces.lock().values().sum())
    }
}

/// An SQLite file's header has the size of its pages and their number.
fn database_length(header: &[u8; 32]) -> u64 {
    let page_bytes = match u16::from_be_bytes([header[16], header[17]]) {
        1 => 1 << 16,
        bytes => u64::from(bytes),
    };
    let pages = u32::from_be_bytes([header[28], header[29], header[30], header[31]]);
    page_bytes * u64::from(pages)
}

impl Inbox {
    pub fn new(folder: PathBuf, executor: Executor) -> Arc<Self> {
        Arc::new(Self {
            folder,
            executor,
            state: Signal::new((0, Stage::Ended(None))),
        })
    }

    pub fn begin(&self, copy: u64) -> io::Result<()> {
        self.state.update(|state| {
            if matches!(state.1, Stage::Installing) {
                return Err(io::Error::other("it is installing another copy"));
            }
            state.1 = Stage::Ended(None);
            let named = CopyFile::new(&self.folder, INCOMING);
            let draft = Arc::new(Draft {
                file: private_file(&named)?,
                length: OnceLock::new(),
                pieces: Mutex::default(),
            });
            *state = (
                copy,
                Stage::Receiving {
                    draft,
                    _name: named,
                },
            );
            Ok(())
        })
    }

    pub async fn receive(&self, copy: u64, offset: u64, bytes: Bytes) -> io::Result<()> {
        let draft = self.state.read(|state| match state {
            (current, Stage::Receiving { draft, .. }) if *current == copy => Ok(draft.clone()),
            _ => Err(io::Error::other("it has given this copy up")),
        })?;
        let written = self.executor.run(move || draft.write(offset, &bytes)).await;
        written.inspect_err(|error| tracing::warn!("cannot receive the catalog: {error}"))
    }

    /// Starts `installing` if nobody has, and waits for a while. A copy that lacks a piece is
    /// refused: an announcement that comes twice begins the file anew.
    pub async fn install(
        self: &Arc<Self>,
        copy: u64,
        installing: impl Future<Output = Option<Ballot>> + Send + 'static,
    ) -> Answer {
        let received = self.state.update(|(current, stage)| {
            let is_whole = matches!(stage, Stage::Receiving { draft, .. } if draft.is_whole());
            let is_due = *current == copy && is_whole;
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::records::Term;

    const COPY: u64 = 7;

    #[derive(Debug)]
    enum Arrival {
        Begin(u64),
        Piece(usize),
    }

    fn copy_with_pages_of(page_bytes: u32) -> Vec<u8> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("copy");
        let script = format!(
            "PRAGMA page_size = {page_bytes}; CREATE TABLE t (c); VACUUM INTO '{}'",
            path.display()
        );
        let database = rusqlite::Connection::open_in_memory().unwrap();
        database.execute_batch(&script).unwrap();
        std::fs::read(path).unwrap()
    }

    /// The file is announced, and then sent in two pieces.
    async fn is_installed_after(arrivals: &[Arrival], file: &[u8]) -> bool {
        let folder = tempfile::tempdir().unwrap();
        let executor = Executor::Inline(Arc::new(|| Duration::ZERO));
        let (inbox, half) = (Inbox::new(folder.path().into(), executor), file.len() / 2);
        inbox.begin(COPY).unwrap();
        for arrival in arrivals {
            match *arrival {
                Arrival::Begin(copy) => inbox.begin(copy).unwrap(),
                Arrival::Piece(number) => {
                    let offset = number * half;
                    let bytes = Bytes::copy_from_slice(&file[offset..][..half]);
                    inbox.receive(COPY, offset as u64, bytes).await.unwrap();
                }
            }
        }
        let leader = MemberId::founder("a");
        let ballot = Ballot {
            term: Term { number: 1, leader },
            is_won: true,
        };
        let answer = inbox.install(COPY, async { Some(ballot) });
        matches!(answer.await, Answer::Ballot(_))
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_whole_copy_is_installed_however_its_messages_are_repeated() {
        use Arrival::{Begin, Piece};
        let cases: [(&[Arrival], bool); 6] = [
            (&[Piece(0), Piece(1)], true),
            (&[Piece(1), Piece(0), Piece(1)], true),
            (&[Piece(0), Piece(1), Begin(COPY)], false),
            (&[Piece(0), Begin(COPY), Piece(1)], false),
            (&[Piece(1), Begin(COPY), Piece(0), Piece(0)], false),
            (&[Piece(0), Begin(COPY - 1), Begin(COPY), Piece(1)], false),
        ];
        for file in [4096, 65536].map(copy_with_pages_of) {
            for (arrivals, is_whole) in cases {
                let is_installed = is_installed_after(arrivals, &file).await;
                assert_eq!(is_installed, is_whole, "{arrivals:?}");
            }
        }
    }
}
