//! Every change to the catalog, as a value.
//!
//! [`Command::apply`] reads no clock and draws no random number: what it needs of those is in the
//! command. So the same commands give the same catalog, wherever and in whatever batches they run.

mod layout;
mod namespace;
mod outcome;
mod stripes;

use hiercode_drive::{
    Address, Attempt, DriveId, Owner, SegmentId, StripeId, Tick, TopologyVersion,
};
use serde::{Deserialize, Serialize};

pub use namespace::{Condition, Destination, NewBody};
pub use outcome::{Outcome, Refusal};
pub use stripes::{Damage, NewStripe};

use crate::error::Result;
use crate::transaction::Transaction;
use crate::{
    AccessKey, BodyId, Bookmark, Bucket, Change, Checkpoint, DriveRecord, DriveStage, Extent,
    Frame, Lease, Object, Rebuilt, Session, Upload, UploadId,
};

/// A change to the catalog. Its outcome is [`Outcome::Done`] unless another is named.
///
/// Variants are told apart by their order, so new ones go last.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "each variant says what its fields are")]
pub enum Command {
    /// Changes nothing, but takes a writer's turn. Gives the [`Outcome::Head`].
    ReadHead,

    /// Creates a bucket that does not exist.
    CreateBucket(Bucket),
    /// Deletes a bucket that has no objects, with its uploads.
    DeleteBucket(String),
    /// Saves an access key.
    PutAccessKey(AccessKey),
    /// Deletes an access key. Gives [`Outcome::Whether`] there was one.
    DeleteAccessKey(String),
    /// Saves the stripes that some bodies share, and makes each body an object or a part. Gives
    /// [`Outcome::Each`] body's result.
    PutBodies {
        shared: Vec<NewStripe>,
        bodies: Vec<NewBody>,
    },
    /// Replaces an object that is still `as_read` by one with the same bodies.
    UpdateObject {
        bucket: String,
        key: String,
        as_read: Object,
        new: Object,
    },
    /// Deletes the keys that meet their conditions. Gives [`Outcome::Each`] key's result.
    DeleteObjects {
        bucket: String,
        keys: Vec<(String, Condition)>,
    },
    /// Begins a multipart upload.
    CreateUpload(Upload),
    /// Makes an object of parts of an upload, and discards the others.
    CompleteUpload {
        bucket: String,
        key: String,
        upload: UploadId,
        object: Object,
        condition: Condition,
    },
    /// Ends an upload and discards its parts.
    AbortUpload {
        bucket: String,
        key: String,
        upload: UploadId,
    },

    /// Replaces stripes that still have these revisions, and retires the chunks and the dead
    /// segments that are left over.
    SwitchStripes {
        old: Vec<(StripeId, Tick)>,
        new: Vec<NewStripe>,
    },
    /// Saves stripes, and points extents of the given segments at their copies in them.
    MoveExtents {
        stripes: Vec<NewStripe>,
        moves: Vec<(SegmentId, Extent)>,
    },
    /// Marks bad blocks, and queues their stripes for repair.
    MarkDamage(Vec<Damage>),
    /// The same for chunks that their drives lack. Gives the [`Outcome::Drives`] that now heal.
    MarkLosses(Vec<Damage>),
    /// Counts these stripes' chunks on retired drives as missing, and queues each with its margin.
    ForgetRetiredDrives(Vec<(StripeId, i64)>),
    /// Gives up the extents of discarded bodies. Gives [`Outcome::Whether`] there were any.
    ReapBodies(Vec<BodyId>),
    /// Marks chunks that no stripe uses to be freed.
    RetireChunks(Vec<Address>),
    /// Forgets the garbage that each drive has freed, up to a tick.
    ForgetGarbage(Vec<(DriveId, Tick)>),

    /// Saves stripes of the journal, and forgets the pending frames up to `until`, which they hold.
    SaveJournal {
        stripes: Vec<NewStripe>,
        until: Tick,
    },
    /// Records one more page of a checkpoint. Gives the [`Outcome::Checkpoint`] that is left.
    ContinueCheckpoint(Checkpoint),

    /// Gives a store that has no topology its first.
    StartTopologies(String),
    /// Saves a topology as `version`, if the latest is still `current`, and replaces the first
    /// of each pair of `drives` by the second.
    ApplyTopology {
        current: TopologyVersion,
        version: TopologyVersion,
        text: String,
        drives: Vec<(DriveRecord, DriveRecord)>,
    },
    /// Forgets a topology without stripes and retires drives, if the layout is as at `layout_tick`.
    ForgetTopology {
        layout_tick: Tick,
        version: TopologyVersion,
        retired: Vec<DriveRecord>,
    },
    /// Saves those of the drives whose slots are still free.
    AddDrives(Vec<DriveRecord>),
    /// Moves the drives that are still as given on to a stage.
    AdvanceDrives(Vec<DriveRecord>, DriveStage),

    /// Ends a daemon's session and starts its next. Gives the [`Outcome::Head`], whose
    /// `last_session` that is.
    StartSession { daemon: String, nonce: u64 },
    /// Notes that an owner still has its drives, although another has started in its place.
    ProlongOwner(Owner),
    /// Promises that a session's attempts before this one will commit nothing more, and renews
    /// its leases.
    Heartbeat(Attempt),
    /// As `Heartbeat`, and gives the [`Outcome::OpenAttempts`] of all sessions.
    CloseAttemptsBefore(Attempt),
    /// Takes the lease on a job.
    TakeLease { job: String, session: Session },
    /// The same if it is still as `seen`. Gives [`Outcome::Whether`] it was.
    TakeLapsedLease {
        job: String,
        session: Session,
        seen: Option<Lease>,
    },
    /// Notes where long jobs have got to.
    SetBookmarks(Vec<(Bookmark, u64)>),

    /// Puts frames that a rebuild has found among the pending ones, which sorts them.
    StageFrames(Vec<Frame>),
    /// Makes the changes of encoded transactions again, and forgets the frames up to `until`.
    Replay {
        transactions: Vec<Vec<u8>>,
        until: Tick,
    },
    /// Makes a rebuilt catalog ready to serve.
    FinishRebuild(Rebuilt),
    /// Ends the search of drives that a rebuild lacked.
    EndReview { has_missed_changes: bool },
    /// Lets one replica go on alone, and ends the sessions of all daemons. The drives have seen
    /// `latest_tick`; the next session comes `scatter` later than it would.
    TakeOver { latest_tick: Tick, scatter: u64 },

    /// Notes that drives are emptied, if they are still as given. No stripe up to the revision
    /// `checked` has a chunk on them, and no later one may. Gives [`Outcome::Whether`] it did.
    EndEmptying {
        drives: Vec<DriveRecord>,
        checked: Tick,
    },
    /// Puts a drive into a slot and retires the one before, if that is still `old`.
    ReplaceDrive {
        old: Option<DriveId>,
        new: DriveRecord,
    },
}

hiercode_drive::first_versions!(Command);

impl Command {
    pub(crate) fn apply(self, txn: &mut Transaction<'_>) -> Result<Outcome> {
        Ok(match self {
            Self::ReadHead => txn.head.clone().into(),

            Self::CreateBucket(bucket) => namespace::create_bucket(txn, bucket)?.into(),
            Self::DeleteBucket(name) => namespace::delete_bucket(txn, name)?.into(),
            Self::PutAccessKey(key) => txn.change(Change::PutAccessKey(key))?.into(),
            Self::DeleteAccessKey(id) => namespace::delete_access_key(txn, id)?.into(),
            Self::PutBodies { shared, bodies } => {
                namespace::put_bodies(txn, shared, bodies)?.into()
            }
            Self::UpdateObject {
                bucket,
                key,
                as_read,
                new,
            } => namespace::update_object(txn, bucket, key, &as_read, new)?.into(),
            Self::DeleteObjects { bucket, keys } => {
                namespace::delete_objects(txn, &bucket, keys)?.into()
            }
            Self::CreateUpload(upload) => namespace::create_upload(txn, upload)?.into(),
            Self::CompleteUpload {
                bucket,
                key,
                upload,
                object,
                condition,
            } => {
                namespace::complete_upload(txn, (&bucket, &key), upload, object, &condition)?.into()
            }
            Self::AbortUpload {
                bucket,
                key,
                upload,
            } => namespace::abort_upload(txn, (&bucket, &key), upload)?.into(),

            Self::SwitchStripes { old, new } => stripes::switch(txn, &old, new)?.into(),
            Self::MoveExtents { stripes, moves } => {
                stripes::move_extents(txn, stripes, moves)?.into()
            }
            Self::MarkDamage(damage) => stripes::mark_damage(txn, damage).map(drop)?.into(),
            Self::MarkLosses(damage) => stripes::mark_losses(txn, damage)?.into(),
            Self::ForgetRetiredDrives(margins) => {
                stripes::forget_retired_drives(txn, margins)?.into()
            }
            Self::ReapBodies(bodies) => stripes::reap(txn, &bodies)?.into(),
            Self::RetireChunks(addresses) => {
                txn.retire(addresses);
                Outcome::Done(())
            }
            Self::ForgetGarbage(freed) => txn.forget_garbage(&freed)?.into(),

            Self::SaveJournal { stripes, until } => {
                stripes::save_journal(txn, stripes, until)?.into()
            }
            Self::ContinueCheckpoint(checkpoint) => txn.continue_checkpoint(checkpoint)?.into(),

            Self::StartTopologies(text) => layout::start_topologies(txn, text)?.into(),
            Self::ApplyTopology {
                current,
                version,
                text,
                drives,
            } => layout::apply_topology(txn, current, version, text, drives)?.into(),
            Self::ForgetTopology {
                layout_tick,
                version,
                retired,
            } => layout::forget_topology(txn, layout_tick, version, retired)?.into(),
            Self::AddDrives(drives) => layout::add_drives(txn, drives)?.into(),
            Self::ReplaceDrive { old, new } => layout::replace_drive(txn, old, new)?.into(),
            Self::AdvanceDrives(drives, stage) => {
                layout::advance_drives(txn, &drives, stage)?.into()
            }
            Self::EndEmptying { drives, checked } => {
                layout::end_emptying(txn, drives, checked)?.into()
            }

            Self::StartSession { daemon, nonce } => txn.start_owner(&daemon, nonce)?.into(),
            Self::ProlongOwner(owner) => txn.prolong_owner(owner)?.into(),
            Self::Heartbeat(oldest_open) => txn.heartbeat(oldest_open)?.into(),
            Self::CloseAttemptsBefore(oldest_open) => {
                txn.heartbeat(oldest_open)?;
                txn.open_attempts()?.into()
            }
            Self::TakeLease { job, session } => txn.take_lease(&job, session)?.into(),
            Self::TakeLapsedLease { job, session, seen } => {
                txn.take_lapsed_lease(&job, session, seen)?.into()
            }
            Self::SetBookmarks(bookmarks) => txn.set_bookmarks(&bookmarks)?.into(),

            Self::StageFrames(frames) => frames
                .iter()
                .try_for_each(|frame| txn.stage_frame(frame))?
                .into(),
            Self::Replay {
                transactions,
                until,
            } => txn.replay(&transactions, until)?.into(),
            Self::FinishRebuild(rebuilt) => txn.finish_rebuild(rebuilt)?.into(),
            Self::EndReview { has_missed_changes } => txn.end_review(has_missed_changes)?.into(),
            Self::TakeOver {
                latest_tick,
                scatter,
            } => txn.take_over(latest_tick, scatter)?.into(),
        })
    }
}
