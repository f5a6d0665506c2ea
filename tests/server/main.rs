//! Drives the real `hiercode serve` over HTTP.

#![cfg(unix)]
#![allow(clippy::unwrap_used)]

mod access;
mod apply;
mod buckets;
mod checksums;
mod cluster;
mod copies;
mod crashes;
mod erasures;
mod harness;
mod hosts;
mod inputs;
mod keys;
mod limits;
mod listings;
mod monitoring;
mod multipart;
mod objects;
mod operator;
mod serve;
mod slow;
mod upkeep;
