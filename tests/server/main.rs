//! Drives the real `hiercode serve` over HTTP.

#![cfg(unix)]
#![allow(clippy::unwrap_used)]

mod access;
mod buckets;
mod checksums;
mod copies;
mod harness;
mod keys;
mod limits;
mod listings;
mod multipart;
mod objects;
mod serve;
