//! What the other replicas last said of themselves.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::timeout;

use crate::message::{Address, Standing};
use crate::post::greet;
use crate::setup::{Courier, Setup};
use crate::signal::Signal;

/// Longer than it takes to notice that a link is down and to go round it.
const GREETING_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Peers {
    own_node: String,
    courier: Arc<dyn Courier>,
    /// By node. One that has not been greeted yet is absent.
    pub heard: Signal<BTreeMap<String, Heard>>,
}

#[derive(Clone, Default)]
pub struct Heard {
    /// Its latest answer, however old.
    pub standing: Standing,
    /// Whether it answered the latest greeting.
    pub is_up: bool,
}

impl Heard {
    pub fn live_address(&self) -> Option<&Address> {
        self.standing.address.as_ref().filter(|_| self.is_up)
    }
}

impl Peers {
    pub fn new(setup: &Setup) -> Self {
        Self {
            own_node: setup.node.clone(),
            courier: setup.courier.clone(),
            heard: Signal::default(),
        }
    }

    /// Gives the standings of those that answer.
    pub async fn greet_all(&self) -> BTreeMap<String, Standing> {
        let nodes = self.courier.sites().into_iter().map(|site| site.node);
        let others = Vec::from_iter(nodes.filter(|node| *node != self.own_node));
        (self.heard).update(|heard| heard.retain(|node, _| others.contains(node)));
        let greetings = others.into_iter().map(|node| self.greet(node));
        let answers = join_all(Vec::from_iter(greetings)).await;
        answers.into_iter().flatten().collect()
    }

    async fn greet(&self, node: String) -> Option<(String, Standing)> {
        let answer = timeout(GREETING_TIMEOUT, greet(&*self.courier, &node)).await;
        let answer = answer.ok().flatten();
        self.heard.update(|heard| {
            let heard = heard.entry(node.clone()).or_default();
            heard.is_up = answer.is_some();
            heard.standing = answer.clone().unwrap_or(heard.standing.clone());
        });
        Some((node, answer?))
    }
}
