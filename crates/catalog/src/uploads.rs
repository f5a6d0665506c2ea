//! Multipart uploads that are under way.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::table::{PARTS, UPLOADS};
use crate::transaction::Transaction;
use crate::{Part, Refusal, Tables, Value};

hiercode_drive::ids! {
    /// A multipart upload.
    UploadId;
}

/// A multipart upload.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Upload {
    /// Its id.
    pub id: UploadId,
    /// The bucket of the object to be.
    pub bucket: String,
    /// The key of the object to be.
    pub key: String,
    /// The node that keeps its parts, if one was asked for.
    pub home: Option<String>,
    /// When it began, in milliseconds since 1970.
    pub created_ms: u64,
    /// What the caller keeps with it.
    pub attributes: BTreeMap<String, String>,
}

hiercode_drive::first_versions!(Upload);

impl Tables<'_> {
    /// An upload.
    pub fn upload(&self, id: UploadId) -> Result<Option<Upload>> {
        self.record(&UPLOADS, "WHERE id = $1", params![id.0])
    }

    /// An upload that must exist, and be for this key.
    pub fn find_upload(&self, bucket: &str, key: &str, id: UploadId) -> Result<Upload> {
        match self.upload(id)? {
            Some(upload) if upload.bucket == bucket && upload.key == key => Ok(upload),
            _ => self
                .find_bucket(bucket)
                .and(Err(Refusal::NoSuchUpload.into())),
        }
    }

    /// A bucket's uploads after a key and id, with keys below `until`.
    pub fn uploads(
        &self,
        bucket: &str,
        after: (&str, UploadId),
        until: &[u8],
        limit: usize,
    ) -> Result<Vec<Upload>> {
        self.records(
            &UPLOADS,
            "WHERE bucket = $1 AND (key, id) > ($2, $3) AND key < $4 ORDER BY key, id LIMIT $5",
            params![
                Value::name(bucket),
                Value::name(after.0),
                after.1.0,
                until,
                limit
            ],
        )
    }

    /// Uploads that began before a time. Bad rows are passed over.
    pub fn uploads_before(&self, created_ms: u64, limit: usize) -> Result<Vec<Upload>> {
        let query = format!(
            "SELECT {} FROM uploads WHERE created_ms < $1 ORDER BY id LIMIT $2",
            UPLOADS.record
        );
        let rows = self.connection.query(&query, params![created_ms, limit])?;
        let uploads = rows
            .iter()
            .flat_map(|row| UPLOADS.record_in::<Upload>(row, 0));
        Ok(uploads
            .filter(|upload| upload.created_ms < created_ms)
            .collect())
    }

    /// An upload's parts from a number on.
    pub fn parts(&self, upload: UploadId, from_number: u64, limit: usize) -> Result<Vec<Part>> {
        self.records(
            &PARTS,
            "WHERE upload = $1 AND number >= $2 ORDER BY number LIMIT $3",
            params![upload.0, from_number, limit],
        )
    }
}

impl Transaction<'_> {
    pub(crate) fn put_upload(&mut self, upload: &Upload) -> Result<()> {
        self.put(
            &UPLOADS,
            params![
                upload.id.0,
                Value::name(&upload.bucket),
                Value::name(&upload.key),
                upload.created_ms,
                Value::record(upload),
            ],
        )
    }

    pub(crate) fn delete_upload(&mut self, id: UploadId) -> Result<()> {
        self.execute("DELETE FROM parts WHERE upload = $1", params![id.0])?;
        self.execute("DELETE FROM uploads WHERE id = $1", params![id.0])
    }

    pub(crate) fn put_part(&mut self, upload: UploadId, part: &Part) -> Result<()> {
        self.put(&PARTS, params![upload.0, part.number, Value::record(part)])
    }
}
