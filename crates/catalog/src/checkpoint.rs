//! A checkpoint records every row in the journal again, so that all older frames can go.

use hiercode_drive::{StripeId, Tick};
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::table::{PARTS, UPLOADS};
use crate::transaction::Transaction;
use crate::{BodyId, Change, Tables, UploadId};

const PAGE_ROWS: usize = 512;

/// A checkpoint under way. It takes one short command for each page of rows.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkpoint {
    began_after: Tick,
    next: Page,
}

impl Checkpoint {
    /// One that replaces the journal up to a frame that the catalog has already.
    pub fn after(frame: Tick) -> Self {
        Self {
            began_after: frame,
            next: Page::Settings,
        }
    }
}

/// A table, and the last row of it that is done.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Page {
    Settings,
    Stripes(StripeId),
    Extents(BodyId, u64),
    DeadBodies(BodyId),
    Uploads(UploadId),
    Parts(UploadId, u32),
    Objects(String, String),
}

impl Tables<'_> {
    /// Roughly how many bytes a checkpoint would take.
    pub fn checkpoint_bytes(&self) -> Result<u64> {
        self.number(
            "SELECT CAST(
                 (SELECT COALESCE(SUM(LENGTH(bucket) + LENGTH(key) + LENGTH(record)), 0) FROM objects)
               + (SELECT COALESCE(SUM(LENGTH(record)), 0) FROM stripes WHERE last_frame IS NULL)
               + (SELECT COALESCE(SUM(LENGTH(record)), 0) FROM uploads)
               + (SELECT COALESCE(SUM(LENGTH(record)), 0) FROM parts)
               + (SELECT COALESCE(SUM(LENGTH(record)), 0) FROM drives)
               + (SELECT COALESCE(SUM(LENGTH(record)), 0) FROM buckets)
               + (SELECT COALESCE(SUM(LENGTH(record)), 0) FROM access_keys)
               + (SELECT COALESCE(SUM(LENGTH(text)), 0) FROM topologies)
               + (SELECT COUNT(*) * 24 FROM extents)
             AS BIGINT)",
            params![],
        )
    }

    /// The rows of a page, and the page after it.
    fn page(&self, page: Page) -> Result<(Vec<Change>, Option<Page>)> {
        Ok(match page {
            Page::Settings => (self.settings()?, Some(Page::Stripes(StripeId(0)))),
            Page::Stripes(after) => {
                let rows = self.every_stripe(
                    "WHERE id > $1 ORDER BY id LIMIT $2",
                    params![after.0, PAGE_ROWS],
                )?;
                let next = rows
                    .last()
                    .map_or(Page::Extents(BodyId(0), 0), |last| Page::Stripes(last.id));
                let of_objects = rows
                    .into_iter()
                    .filter(|stripe| stripe.last_frame.is_none());
                (of_objects.map(Change::PutStripe).collect(), Some(next))
            }
            Page::Extents(body, offset) => {
                let rows = self.extents_after(body, offset, PAGE_ROWS)?;
                let next = rows.last().map_or(Page::DeadBodies(BodyId(0)), |last| {
                    Page::Extents(last.body, last.body_offset)
                });
                (
                    rows.into_iter().map(Change::PutExtent).collect(),
                    Some(next),
                )
            }
            Page::DeadBodies(after) => {
                let rows = self.dead_bodies(after, PAGE_ROWS)?;
                let next = rows
                    .last()
                    .map_or(Page::Uploads(UploadId(0)), |&last| Page::DeadBodies(last));
                (
                    rows.into_iter().map(Change::DiscardBody).collect(),
                    Some(next),
                )
            }
            Page::Uploads(after) => {
                let query = "WHERE id > $1 ORDER BY id LIMIT $2";
                let rows: Vec<crate::Upload> =
                    self.records(&UPLOADS, query, params![after.0, PAGE_ROWS])?;
                let next = rows
                    .last()
                    .map_or(Page::Parts(UploadId(0), 0), |last| Page::Uploads(last.id));
                (
                    rows.into_iter().map(Change::PutUpload).collect(),
                    Some(next),
                )
            }
            Page::Parts(upload, number) => {
                let rows: Vec<(UploadId, crate::Part)> = self.rows(
                    &format!("SELECT {} FROM parts WHERE (upload, number) > ($1, $2) ORDER BY upload, number LIMIT $3", PARTS.record),
                    params![upload.0, number, PAGE_ROWS],
                    |row| Ok((row.id(0)?, PARTS.record_in(row, 0)?)),
                )?;
                let first_objects = Page::Objects(String::new(), String::new());
                let next = rows.last().map_or(first_objects, |(upload, part)| {
                    Page::Parts(*upload, part.number)
                });
                (
                    rows.into_iter()
                        .map(|(upload, part)| Change::PutPart(upload, part))
                        .collect(),
                    Some(next),
                )
            }
            Page::Objects(bucket, key) => {
                let rows = self.objects_after(&bucket, &key, PAGE_ROWS)?;
                let next = rows
                    .last()
                    .map(|(bucket, key, _)| Page::Objects(bucket.clone(), key.clone()));
                (
                    rows.into_iter()
                        .map(|(bucket, key, object)| Change::PutObject(bucket, key, object))
                        .collect(),
                    next,
                )
            }
        })
    }

    fn settings(&self) -> Result<Vec<Change>> {
        let topologies = self
            .topologies()?
            .into_iter()
            .map(|(version, text)| Change::PutTopology(version, text));
        let drives = self.drives()?.into_iter().map(Change::PutDrive);
        let keys = self.access_keys()?.into_iter().map(Change::PutAccessKey);
        let buckets = self.buckets()?.into_iter().map(Change::PutBucket);
        Ok(topologies
            .chain(drives)
            .chain(keys)
            .chain(buckets)
            .collect())
    }
}

impl Transaction<'_> {
    /// Records one more page. Gives `None` when the checkpoint is whole.
    pub fn continue_checkpoint(&mut self, checkpoint: Checkpoint) -> Result<Option<Checkpoint>> {
        let (rows, next) = self.page(checkpoint.next)?;
        self.changes.extend(rows);
        if next.is_none() {
            self.head.replay_after = self.head.replay_after.max(checkpoint.began_after);
        }
        Ok(next.map(|next| Checkpoint {
            next,
            began_after: checkpoint.began_after,
        }))
    }
}
