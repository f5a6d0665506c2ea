//! Wall-clock time, and the forms that it takes in requests.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use s3s::dto::Timestamp;
use time::format_description::BorrowedFormatItem;
use time::format_description::well_known::Rfc2822;
use time::macros::format_description;
use time::{OffsetDateTime, PrimitiveDateTime};

/// The form in which signatures have it.
const BASIC: &[BorrowedFormatItem] =
    format_description!("[year][month][day]T[hour][minute][second]Z");

/// The usual form of an HTTP date. `httpdate` reads none before 1970, such as Go's zero time.
const FIXED: &[BorrowedFormatItem] = format_description!(
    "[weekday repr:short], [day] [month repr:short] [year] [hour]:[minute]:[second] GMT"
);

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

pub fn format_basic(time: SystemTime) -> String {
    let text = OffsetDateTime::from(time).format(BASIC);
    text.expect("the format fits any date")
}

pub fn parse_basic(text: &str) -> Option<SystemTime> {
    Some(
        PrimitiveDateTime::parse(text, BASIC)
            .ok()?
            .assume_utc()
            .into(),
    )
}

/// Reads the three forms of an HTTP date, and that of mail, which some clients send instead.
pub fn parse_http(text: &str) -> Option<SystemTime> {
    let as_in_mail = || Some(OffsetDateTime::parse(text, &Rfc2822).ok()?.into());
    let long_ago = || {
        Some(
            PrimitiveDateTime::parse(text, FIXED)
                .ok()?
                .assume_utc()
                .into(),
        )
    };
    (httpdate::parse_http_date(text).ok())
        .or_else(as_in_mail)
        .or_else(long_ago)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_date_in_the_year_one_is_a_date() {
        assert!(parse_http("Mon, 01 Jan 0001 00:00:00 GMT").unwrap() < UNIX_EPOCH);
    }
}
