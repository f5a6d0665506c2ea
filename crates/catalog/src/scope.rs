//! What a read looks at, and which commands can change its answer.

use crate::{Command, Destination};

/// A part of the catalog. Those within a bucket include the bucket itself.
#[derive(Clone, Copy, Debug)]
pub enum Scope<'a> {
    /// The object at a bucket's key.
    Object(&'a str, &'a str),
    /// The objects of a bucket whose keys have a prefix.
    Prefix(&'a str, &'a str),
    /// The uploads of a bucket whose keys have a prefix, with their parts.
    Uploads(&'a str, &'a str),
    /// A bucket.
    Bucket(&'a str),
    /// The list of buckets.
    Buckets,
    /// An access key.
    AccessKey(&'a str),
    /// Every table.
    Everything,
}

impl Scope<'_> {
    fn has_bucket(self, name: &str) -> bool {
        match self {
            Self::Object(bucket, _)
            | Self::Prefix(bucket, _)
            | Self::Uploads(bucket, _)
            | Self::Bucket(bucket) => bucket == name,
            Self::Buckets | Self::Everything => true,
            Self::AccessKey(_) => false,
        }
    }

    fn has_object(self, in_bucket: &str, at_key: &str) -> bool {
        match self {
            Self::Object(bucket, key) => (bucket, key) == (in_bucket, at_key),
            Self::Prefix(bucket, prefix) => bucket == in_bucket && at_key.starts_with(prefix),
            _ => false,
        }
    }

    fn has_upload(self, in_bucket: &str, at_key: &str) -> bool {
        matches!(self, Self::Uploads(bucket, prefix) if bucket == in_bucket && at_key.starts_with(prefix))
    }

    fn has_access_key(self, id: &str) -> bool {
        matches!(self, Self::AccessKey(wanted) if wanted == id)
    }
}

impl Command {
    /// Whether it may change what a read of `scope` answers. Moving bytes changes no answer.
    pub fn touches(&self, scope: Scope<'_>) -> bool {
        match self {
            _ if matches!(scope, Scope::Everything) => true,

            Self::CreateBucket(bucket) => scope.has_bucket(&bucket.name),
            Self::DeleteBucket(name) => scope.has_bucket(name),
            Self::PutAccessKey(key) => scope.has_access_key(&key.id),
            Self::DeleteAccessKey(id) => scope.has_access_key(id),
            Self::PutBodies { bodies, .. } => bodies.iter().any(|body| match body.destination {
                Destination::Object(..) => scope.has_object(&body.bucket, &body.key),
                Destination::Part(..) => scope.has_upload(&body.bucket, &body.key),
            }),
            Self::UpdateObject { bucket, key, .. } => scope.has_object(bucket, key),
            Self::DeleteObjects { bucket, keys } => {
                keys.iter().any(|(key, _)| scope.has_object(bucket, key))
            }
            Self::CreateUpload(upload) => scope.has_upload(&upload.bucket, &upload.key),
            Self::CompleteUpload { bucket, key, .. } => {
                scope.has_object(bucket, key) || scope.has_upload(bucket, key)
            }
            Self::AbortUpload { bucket, key, .. } => scope.has_upload(bucket, key),

            Self::Replay { .. } | Self::FinishRebuild(_) => true,

            Self::ReadHead
            | Self::SwitchStripes { .. }
            | Self::MoveExtents { .. }
            | Self::MarkDamage(_)
            | Self::MarkLosses(_)
            | Self::ForgetRetiredDrives(_)
            | Self::ReapBodies(_)
            | Self::RetireChunks(_)
            | Self::ForgetGarbage(_)
            | Self::SaveJournal { .. }
            | Self::ContinueCheckpoint(_)
            | Self::StartTopologies(_)
            | Self::ApplyTopology { .. }
            | Self::EndEmptying { .. }
            | Self::ForgetTopology { .. }
            | Self::AddDrives(_)
            | Self::ReplaceDrive { .. }
            | Self::AdvanceDrives(..)
            | Self::StartSession { .. }
            | Self::ProlongOwner(_)
            | Self::Heartbeat(_)
            | Self::CloseAttemptsBefore(_)
            | Self::TakeLease { .. }
            | Self::TakeLapsedLease { .. }
            | Self::SetBookmarks(_)
            | Self::StageFrames(_)
            | Self::EndReview { .. }
            | Self::TakeOver { .. } => false,
        }
    }
}
