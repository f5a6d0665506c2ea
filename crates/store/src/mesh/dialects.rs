//! Which version of the protocol this daemon uses with each other one.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use super::wire::Versions;
use crate::fault::Fault;

pub struct Dialects {
    pub own: Versions,
    /// By node, as of its latest answer.
    heard: Mutex<BTreeMap<String, Versions>>,
}

impl Dialects {
    pub fn new(own: Versions) -> Self {
        Self {
            own,
            heard: Mutex::default(),
        }
    }

    /// The newest that both speak, as far as is known. A wrong guess costs a round trip.
    pub fn version_for(&self, node: &str) -> u16 {
        let theirs = self.heard.lock().get(node).copied();
        let common = theirs.and_then(|theirs| self.own.newest_in_common(theirs));
        common.unwrap_or(self.own.newest)
    }

    /// Takes in what a node speaks, and fails if that is nothing that this daemon does.
    pub fn hear(&self, node: &str, theirs: Versions) -> Result<(), Fault> {
        let before = self.heard.lock().insert(node.to_owned(), theirs);
        let (own, is_news) = (self.own, before.unwrap_or(self.own) != theirs);
        if own.newest_in_common(theirs).is_some() {
            if is_news {
                tracing::info!("node {node} speaks {theirs}, and this daemon {own}");
            }
            return Ok(());
        }
        let complaint = format!(
            "node {node} speaks {theirs} and this daemon {own}; upgrade one release at a time"
        );
        if is_news {
            tracing::error!("{complaint}");
        }
        Err(Fault::Failed(complaint))
    }
}
