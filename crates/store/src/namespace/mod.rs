//! Buckets, objects, uploads and access keys.

mod buckets;
mod keys;
mod listing;
mod objects;
mod uploads;

pub use listing::{Listing, Page};
pub use objects::{Condition, replace_object};
pub use uploads::{discard_upload, find_upload};

/// The first key, as bytes, after all that start with `prefix`. No UTF-8 text has this byte.
fn end_of(prefix: &str) -> Vec<u8> {
    [prefix.as_bytes(), &[0xFF]].concat()
}
