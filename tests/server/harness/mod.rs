//! A real server in a temporary folder, and a small HTTP client that can also misbehave.

mod http;
mod server;
mod sign;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use rand::rngs::StdRng;
use rand::{RngCore, SeedableRng};

pub use self::http::{Connection, Request, Response};
pub use self::server::{Server, Setup, eventually, hiercode};
pub use self::sign::Key;

/// Bytes that do not repeat, so that a misplaced piece shows.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    StdRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// Escapes text for a path or a query, slashes too.
pub fn escape(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'.')
        .remove(b'_')
        .remove(b'~');
    utf8_percent_encode(text, ESCAPED).to_string()
}
