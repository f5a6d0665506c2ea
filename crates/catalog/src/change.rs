//! The changes that the journal records.

use hiercode_drive::record::Stored;
use hiercode_drive::{SegmentId, StripeId, TopologyVersion};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::layout::DriveRecordV1;
use crate::sql::params;
use crate::stripe::StripeV1;
use crate::transaction::Transaction;
use crate::{
    AccessKey, BodyId, Bucket, DriveRecord, Extent, Object, Part, Stripe, Upload, UploadId, Value,
};

/// Sets or removes rows, whatever they held before. Replaying changes over rows that already
/// have them is therefore harmless, which lets a checkpoint run beside other writers.
///
/// This is a stored format: variants are told apart by their order, so new ones go last.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// A version of the topology and its text.
    PutTopology(TopologyVersion, String),
    /// A version that no stripe uses any more.
    DeleteTopology(TopologyVersion),
    /// A drive, in a journal of format 1.
    PutDriveV1(DriveRecordV1),
    /// An access key.
    PutAccessKey(AccessKey),
    /// An access key, by id.
    DeleteAccessKey(String),
    /// A bucket.
    PutBucket(Bucket),
    /// A bucket, by name.
    DeleteBucket(String),
    /// A bucket's name, a key and its object.
    PutObject(String, String, Object),
    /// A bucket's name and a key.
    DeleteObject(String, String),
    /// A multipart upload.
    PutUpload(Upload),
    /// A multipart upload with the rows of its parts.
    DeleteUpload(UploadId),
    /// A part of a multipart upload.
    PutPart(UploadId, Part),
    /// Where a run of a body lies.
    PutExtent(Extent),
    /// A body that no key names any more.
    DiscardBody(BodyId),
    /// A discarded body that no reader holds, with its extents.
    ReapBody(BodyId),
    /// A stripe with its segments, in a journal of format 1.
    PutStripeV1(StripeV1),
    /// A stripe, without its segments, which may have moved to another.
    DeleteStripe(StripeId),
    /// A segment.
    DeleteSegment(SegmentId),
    /// A stripe with its segments.
    PutStripe(Stripe),
    /// A drive.
    PutDrive(DriveRecord),
}

hiercode_drive::first_versions!(Change);

impl Transaction<'_> {
    pub(crate) fn perform(&mut self, change: &Change) -> Result<()> {
        match change {
            Change::PutTopology(version, text) => self.put_topology(*version, text),
            Change::DeleteTopology(version) => self.delete_topology(*version),
            Change::PutDriveV1(drive) => self.put_drive(&DriveRecord::upgrade(drive.clone())),
            Change::PutDrive(drive) => self.put_drive(drive),
            Change::PutAccessKey(key) => self.put_access_key(key),
            Change::DeleteAccessKey(id) => {
                self.execute("DELETE FROM access_keys WHERE id = $1", &[Value::name(id)])
            }
            Change::PutBucket(bucket) => self.put_bucket(bucket),
            Change::DeleteBucket(name) => {
                self.execute("DELETE FROM buckets WHERE name = $1", &[Value::name(name)])
            }
            Change::PutObject(bucket, key, object) => self.put_object(bucket, key, object),
            Change::DeleteObject(bucket, key) => self.delete_object(bucket, key),
            Change::PutUpload(upload) => self.put_upload(upload),
            Change::DeleteUpload(id) => self.delete_upload(*id),
            Change::PutPart(upload, part) => self.put_part(*upload, part),
            Change::PutExtent(extent) => self.put_extent(extent),
            Change::DiscardBody(body) => self.discard_body(*body),
            Change::ReapBody(body) => self.reap_body(*body),
            Change::PutStripeV1(stripe) => self.put_stripe(&Stripe::upgrade(stripe.clone())),
            Change::PutStripe(stripe) => self.put_stripe(stripe),
            Change::DeleteStripe(id) => self.delete_stripe(*id),
            Change::DeleteSegment(id) => {
                self.execute("DELETE FROM segments WHERE id = $1", params![id.0])
            }
        }
    }
}
