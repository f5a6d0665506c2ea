//! Keeps web pages away from a server that has no keys.
//!
//! Such a server listens only on loopback, but a browser on the same machine can be made to
//! call it: directly, or under a foreign name that resolves to 127.0.0.1.

use http::HeaderMap;
use http::header::{HOST, ORIGIN};
use s3s::{S3Error, S3Result, s3_error};

use crate::headers::Headers;
use crate::hosts::{Domain, Host, LOCALHOST};

pub fn require_local(headers: &HeaderMap, domains: &[Domain]) -> S3Result<()> {
    let mut hosts = headers.get_all(HOST).iter();
    if !hosts.all(|host| is_own(host.as_bytes(), domains)) {
        return Err(refusal(
            "requests to a loopback address, localhost or a name given to --domain",
        ));
    }
    if is_cross_site(headers) {
        return Err(refusal("its own pages, not those of other sites"));
    }
    Ok(())
}

/// No stranger decides where the names under `localhost` or the operator's domains lead.
fn is_own(header: &[u8], domains: &[Domain]) -> bool {
    let Some(host) = Host::parse(header) else {
        return false;
    };
    match host.address() {
        Some(address) => address.to_canonical().is_loopback(),
        None => {
            let mut own = domains.iter().map(Domain::as_ref).chain([LOCALHOST]);
            own.any(|domain| host.under(domain).is_some())
        }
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
