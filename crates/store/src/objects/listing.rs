//! Listings. A page costs what it shows: the keys under a common prefix are skipped, not read.

use hiercode_catalog::{Entry, Scope, Tables, end_of};

use super::Objects;
use crate::error::Result;

/// What to list.
#[derive(Clone, Debug, Default)]
pub struct Listing {
    /// Only keys that start with this.
    pub prefix: String,
    /// Keys that have this after the prefix are rolled up into common prefixes.
    pub delimiter: Option<String>,
    /// Start after this key or common prefix.
    pub after: Option<String>,
    /// The most keys and common prefixes, together.
    pub limit: usize,
}

/// One page of a listing, in the order of the keys' bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Page {
    /// The objects.
    pub objects: Vec<Entry>,
    /// The common prefixes.
    pub prefixes: Vec<String>,
    /// If there is more: the `after` of the next page.
    pub next: Option<String>,
}

impl Objects {
    pub async fn list(&self, bucket: &str, listing: Listing) -> Result<Page> {
        self.upkeep.note_request();
        let scope = Scope::Prefix(bucket, &listing.prefix);
        self.registry.before_reading(scope).await?;
        let bucket = bucket.to_owned();
        let reading = self.registry.read(move |tables| {
            tables.find_bucket(&bucket)?;
            listing.page(tables, &bucket)
        });
        reading.await
    }
}

impl Listing {
    fn page(&self, tables: Tables<'_>, bucket: &str) -> Result<Page, hiercode_catalog::Error> {
        let until = end_of(&self.prefix);
        let mut from = self
            .after
            .as_deref()
            .map(|after| self.past(after))
            .unwrap_or_default()
            .max(self.prefix.clone().into());
        let (mut page, mut last, mut room) = (Page::default(), None, self.limit);
        let mut batch_size = if self.delimiter.is_some() {
            1
        } else {
            room.saturating_add(1)
        };
        loop {
            let batch = tables.entries(bucket, &from, &until, batch_size)?;
            let (is_last_batch, room_before) = (batch.len() < batch_size, room);
            for entry in batch {
                if entry.key.as_bytes() < from.as_slice() {
                    continue;
                }
                if room == 0 {
                    return Ok(Page { next: last, ..page });
                }
                room -= 1;
                from = self.past(&entry.key);
                let common_prefix = self.common_prefix(&entry.key).map(str::to_owned);
                last = Some(common_prefix.as_ref().unwrap_or(&entry.key).clone());
                match common_prefix {
                    Some(prefix) => page.prefixes.push(prefix),
                    None => page.objects.push(entry),
                }
            }
            if is_last_batch {
                return Ok(page);
            }
            // Batches grow only while their rows are used.
            batch_size = (2 * (room_before - room)).clamp(1, room.saturating_add(1));
        }
    }

    fn common_prefix<'a>(&self, key: &'a str) -> Option<&'a str> {
        let delimiter = self
            .delimiter
            .as_deref()
            .filter(|delimiter| !delimiter.is_empty())?;
        let position = key.strip_prefix(&self.prefix)?.find(delimiter)?;
        Some(&key[..self.prefix.len() + position + delimiter.len()])
    }

    /// The first key, as bytes, that is shown after `key` or after its common prefix.
    fn past(&self, key: &str) -> Vec<u8> {
        self.common_prefix(key)
            .map_or_else(|| [key.as_bytes(), &[0]].concat(), end_of)
    }
}
