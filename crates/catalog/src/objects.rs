//! Buckets and objects.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::table::{BUCKETS, OBJECTS};
use crate::transaction::Transaction;
use crate::{BodyId, Refusal, Tables, Value};

/// A bucket.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bucket {
    /// Its name.
    pub name: String,
    /// The node that keeps its objects, unless the store may choose.
    pub home: Option<String>,
    /// When it was made, in milliseconds since 1970.
    pub created_ms: u64,
}

/// What the caller keeps with an object or a part. The store does not look inside.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Metadata {
    /// The tag that conditions are compared with.
    pub etag: String,
    /// Everything else, by name.
    pub attributes: BTreeMap<String, String>,
}

/// An object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Object {
    /// Its length in bytes.
    pub size: u64,
    /// When it was written, in milliseconds since 1970. Shown to people; it orders nothing.
    pub modified_ms: u64,
    /// The caller's metadata.
    pub metadata: Metadata,
    /// Its bytes: one part with the number 0, unless it came from a multipart upload.
    pub parts: Vec<Part>,
}

/// A run of an object's bytes that was uploaded in one piece.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    /// Its number in the upload.
    pub number: u32,
    /// Its length in bytes.
    pub size: u64,
    /// When it was written, in milliseconds since 1970.
    pub modified_ms: u64,
    /// The caller's metadata.
    pub metadata: Metadata,
    /// Its bytes.
    pub body: BodyId,
}

/// An object as a listing shows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    /// Its key.
    pub key: String,
    /// Its length in bytes.
    pub size: u64,
    /// When it was written, in milliseconds since 1970.
    pub modified_ms: u64,
    /// Its tag.
    pub etag: String,
}

hiercode_drive::first_versions!(Bucket, Object, Part);

/// The first key, as bytes, after all that start with `prefix`. No UTF-8 text has this byte.
pub fn end_of(prefix: &str) -> Vec<u8> {
    [prefix.as_bytes(), &[0xFF]].concat()
}

impl Tables<'_> {
    /// A bucket.
    pub fn bucket(&self, name: &str) -> Result<Option<Bucket>> {
        self.record(&BUCKETS, "WHERE name = $1", &[Value::name(name)])
    }

    /// A bucket that must exist.
    pub fn find_bucket(&self, name: &str) -> Result<Bucket> {
        (self.bucket(name)?).ok_or_else(|| Refusal::NoSuchBucket(name.to_owned()).into())
    }

    /// All buckets, by name.
    pub fn buckets(&self) -> Result<Vec<Bucket>> {
        self.records(&BUCKETS, "ORDER BY name", params![])
    }

    /// An object.
    pub fn object(&self, bucket: &str, key: &str) -> Result<Option<Object>> {
        self.record(
            &OBJECTS,
            "WHERE bucket = $1 AND key = $2",
            &[bucket, key].map(Value::name),
        )
    }

    /// The objects at those of some keys that have one, or that their rows are bad.
    pub(crate) fn objects_at(
        &self,
        bucket: &str,
        keys: &[&str],
    ) -> Result<BTreeMap<String, Result<Object>>> {
        let query = |keys: &str| {
            format!(
                "SELECT {} FROM objects WHERE bucket = $1 AND key IN {keys}",
                OBJECTS.record
            )
        };
        let rows = self.rows_among(
            query,
            &[Value::name(bucket)],
            keys.iter().copied().map(Value::name),
        )?;
        (rows.iter())
            .map(|row| Ok((row.text(1)?, OBJECTS.record_in(row, 0))))
            .collect()
    }

    /// The first objects of a bucket whose keys, as bytes, are at least `from` and below `until`.
    pub fn entries(
        &self,
        bucket: &str,
        from: &[u8],
        until: &[u8],
        limit: usize,
    ) -> Result<Vec<Entry>> {
        let selection = "WHERE bucket = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT $4";
        let parameters = params![Value::name(bucket), from, until, limit];
        let entries = self.columns(&OBJECTS, selection, parameters, |row| {
            Ok(Entry {
                key: row.text(1)?,
                size: row.number(2)?,
                modified_ms: row.number(3)?,
                etag: row.text(4)?,
            })
        });
        entries?.collect()
    }

    /// The objects of all buckets that come after a bucket and key, each with its own.
    pub fn objects_after(
        &self,
        bucket: &str,
        key: &str,
        limit: usize,
    ) -> Result<Vec<(String, String, Object)>> {
        let rows = self.object_rows_after(bucket, key, limit)?.into_iter();
        rows.map(|(bucket, key, object)| Ok((bucket, key, object?)))
            .collect()
    }

    /// As [`objects_after`](Self::objects_after), but a bad record fails only its own row.
    pub fn object_rows_after(
        &self,
        bucket: &str,
        key: &str,
        limit: usize,
    ) -> Result<Vec<(String, String, Result<Object>)>> {
        self.rows(
            &format!("SELECT {} FROM objects WHERE (bucket, key) > ($1, $2) ORDER BY bucket, key LIMIT $3", OBJECTS.record),
            params![Value::name(bucket), Value::name(key), limit],
            |row| Ok((row.text(0)?, row.text(1)?, OBJECTS.record_in(row, 0))),
        )
    }
}

impl Transaction<'_> {
    pub(crate) fn put_bucket(&mut self, bucket: &Bucket) -> Result<()> {
        self.put(
            &BUCKETS,
            &[Value::name(&bucket.name), Value::record(bucket)],
        )
    }

    pub(crate) fn put_object(&mut self, bucket: &str, key: &str, object: &Object) -> Result<()> {
        self.put(
            &OBJECTS,
            params![
                Value::name(bucket),
                Value::name(key),
                object.size,
                object.modified_ms,
                object.metadata.etag.as_str(),
                Value::record(object),
            ],
        )
    }

    pub(crate) fn delete_object(&mut self, bucket: &str, key: &str) -> Result<()> {
        self.execute(
            "DELETE FROM objects WHERE bucket = $1 AND key = $2",
            &[bucket, key].map(Value::name),
        )
    }
}
