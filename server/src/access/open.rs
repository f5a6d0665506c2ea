//! Keeps web pages away from a server that has no keys.
//!
//! Such a server listens only on loopback, but a browser on the same machine can be made to
//! call it: directly, or under a foreign name that resolves to 127.0.0.1.

use std::net::IpAddr;

use http::HeaderMap;
use http::header::{HOST, ORIGIN};
use http::uri::Authority;
use s3s::{S3Error, S3Result, s3_error};

use crate::headers::Headers;

pub fn require_local(headers: &HeaderMap) -> S3Result<()> {
    let mut hosts = headers.get_all(HOST).iter();
    if !hosts.all(|host| is_loopback(host.as_bytes())) {
        return Err(refusal(
            "requests to localhost or a loopback address, in path style",
        ));
    }
    if is_cross_site(headers) {
        return Err(refusal("its own pages, not those of other sites"));
    }
    Ok(())
}

fn is_loopback(host: &[u8]) -> bool {
    let Ok(authority) = Authority::try_from(host) else {
        return false;
    };
    let name = authority.host();
    match name.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback(),
        Err(_) => name.eq_ignore_ascii_case("localhost"),
    }
}

fn is_cross_site(headers: &HeaderMap) -> bool {
    let foreign_origin = headers.contains_key(ORIGIN) && {
        let origin = headers
            .text(ORIGIN)
            .and_then(|origin| origin.split_once("://"));
        origin.is_none_or(|(_, host)| Some(host) != headers.text(HOST))
    };
    let site = headers.text("sec-fetch-site");
    foreign_origin || !matches!(site, None | Some("none" | "same-origin"))
}

fn refusal(what: &str) -> S3Error {
    s3_error!(
        AccessDenied,
        "A server without keys answers only {what}. \
         Start it with HIERCODE_ACCESS_KEY and HIERCODE_SECRET_KEY to lift this."
    )
}
