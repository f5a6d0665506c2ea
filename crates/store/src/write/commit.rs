//! The transaction that turns stored bytes into an object or a part.

use std::ops::Range;

use hiercode_catalog::{BodyId, Change, Extent, Object, Part, Transaction, UploadId};

use super::Draft;
use crate::error::Result;
use crate::namespace::{Condition, find_upload, replace_object};

/// What a body becomes.
pub enum Destination {
    Object(Object, Condition),
    Part(UploadId, Part),
}

/// A body whose bytes are on the drives.
pub struct Pending {
    pub bucket: String,
    pub key: String,
    /// The stripes that hold nothing but this body.
    pub drafts: Vec<Draft>,
    pub extents: Vec<Extent>,
    pub destination: Destination,
}

impl Pending {
    /// A refusal comes before any write, and frees the stripes.
    pub fn commit(self, txn: &mut Transaction<'_>) -> Result<()> {
        self.drafts.iter().try_for_each(|draft| draft.check(txn))?;
        match self.destination {
            Destination::Object(object, condition) => {
                replace_object(txn, &self.bucket, &self.key, Some(object), &condition)?
            }
            Destination::Part(upload, part) => {
                find_upload(txn, &self.bucket, &self.key, upload)?;
                for old in txn
                    .parts(upload, part.number.into(), 1)?
                    .into_iter()
                    .filter(|old| old.number == part.number)
                {
                    txn.apply(Change::DiscardBody(old.body))?;
                }
                txn.apply(Change::PutPart(upload, part))?;
            }
        }
        self.drafts
            .into_iter()
            .try_for_each(|draft| draft.save(txn))?;
        self.extents
            .into_iter()
            .try_for_each(|extent| Ok(txn.apply(Change::PutExtent(extent))?))
    }
}

/// Where `range` of the bytes written as `drafts` lies, as extents of a body from `body_offset` on.
pub fn extents_in(
    drafts: &[Draft],
    range: Range<usize>,
    body: BodyId,
    body_offset: u64,
) -> Vec<Extent> {
    let mut extents = Vec::new();
    let mut segment_start = 0;
    for segment in drafts.iter().flat_map(|draft| &draft.stripe.segments) {
        let overlap =
            range.start.max(segment_start)..range.end.min(segment_start + segment.bytes as usize);
        if !overlap.is_empty() {
            extents.push(Extent {
                body,
                body_offset: body_offset + (overlap.start - range.start) as u64,
                segment: segment.id,
                segment_offset: (overlap.start - segment_start) as u32,
                bytes: overlap.len() as u32,
            });
        }
        segment_start += segment.bytes as usize;
    }
    extents
}
