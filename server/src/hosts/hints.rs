//! Tells the operator of clients that seem to name a bucket under a domain that was not given.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use hiercode_store::Store;
use parking_lot::Mutex;
use s3s::path::check_bucket_name;

use super::Host;

/// Anyone can make up hosts, so only a few are looked up in each round.
const HOSTS_PER_ROUND: usize = 8;
const ROUND: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Hints {
    round: Mutex<Round>,
    hinted_buckets: Mutex<HashSet<String>>,
}

#[derive(Default)]
struct Round {
    start: Option<Instant>,
    hosts: HashSet<String>,
}

impl Hints {
    /// Logs a hint if `host` begins with a bucket's name, once for each bucket.
    pub async fn consider(&self, store: &Store, host: &Host) {
        let name = host.name();
        if host.address().is_some() || !self.round.lock().admits(name) {
            return;
        }
        for (dot, _) in name.rmatch_indices('.') {
            let (bucket, domain) = (&name[..dot], &name[dot + 1..]);
            if !check_bucket_name(bucket) || store.bucket(bucket).await.is_err() {
                continue;
            }
            if self.hinted_buckets.lock().insert(bucket.to_owned()) {
                tracing::warn!(
                    "the host {name:?} begins with the name of the bucket {bucket}, but only the \
                     path was read; if clients name buckets in the host, \
                     serve with --domain {domain}"
                );
            }
            return;
        }
    }
}

impl Round {
    fn admits(&mut self, host: &str) -> bool {
        if self.start.is_none_or(|start| start.elapsed() >= ROUND) {
            self.start = Some(Instant::now());
            self.hosts.clear();
        }
        self.hosts.len() < HOSTS_PER_ROUND && self.hosts.insert(host.to_owned())
    }
}
