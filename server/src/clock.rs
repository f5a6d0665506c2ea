//! Wall-clock time, which the server needs only to label things and to sign requests.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use s3s::dto::Timestamp;

#[expect(clippy::disallowed_methods, reason = "clients sign by the real time")]
pub fn now() -> SystemTime {
    SystemTime::now()
}

pub fn now_ms() -> u64 {
    let elapsed = now().duration_since(UNIX_EPOCH).unwrap_or_default();
    elapsed.as_millis() as u64
}

pub fn timestamp(unix_ms: u64) -> Timestamp {
    (UNIX_EPOCH + Duration::from_millis(unix_ms)).into()
}
