//! Requests to other daemons. They move from neighbour to neighbour along the cheapest live path.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use hiercode_drive::Owner;
use hiercode_replica::Lane;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use tokio::time::timeout;

use super::wire::{self, Envelope, Verdict, Versions, garbled};
use super::{Membership, Mesh};
use crate::counters::Purpose;
use crate::fault::Fault;
use crate::layout::Site;
use crate::node::{Reply, Request};

/// A neighbour that takes longer over a ping counts as down, and requests to it are given up.
const PING_TIMEOUT: Duration = Duration::from_millis(1500);
const CALL_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_ROUTES_TRIED: usize = 4;

/// Comes between a message's envelope and its body.
#[derive(Serialize, Deserialize)]
pub(super) struct Preface {
    /// The daemon that asks, unless it has no catalog.
    sender: Option<Owner>,
    purpose: Purpose,
    /// Whether the body is for the daemon's replica of the catalog, and no [`Request`].
    is_for_replica: bool,
}

/// The neighbours that do not answer this daemon directly.
#[derive(Default)]
pub(super) struct Links {
    silent: Mutex<BTreeSet<String>>,
    /// A `watch` channel would wake its waiters in a random order, which no seed could replay.
    changed: Notify,
}

impl Links {
    pub fn silent(&self) -> Vec<String> {
        self.silent.lock().iter().cloned().collect()
    }

    async fn until_silent(&self, neighbour: &str) {
        loop {
            let changed = self.changed.notified();
            if self.silent.lock().contains(neighbour) {
                return;
            }
            changed.await;
        }
    }

    fn note(&self, neighbour: &str, outcome: Result<(), &Fault>) {
        let changed = match outcome {
            Ok(()) => self.silent.lock().remove(neighbour),
            Err(_) => self.silent.lock().insert(neighbour.to_owned()),
        };
        if changed {
            self.changed.notify_waiters();
        }
        match outcome {
            Ok(()) if changed => tracing::info!("the link to {neighbour} is up"),
            Err(fault) if changed => tracing::warn!("the link to {neighbour} is down: {fault}"),
            _ => {}
        }
    }
}

impl Mesh {
    fn envelope(&self, route: Vec<String>, is_urgent: bool) -> Envelope {
        Envelope {
            version: self.dialects.own.newest,
            store: self.store(),
            route,
            is_urgent,
        }
    }

    fn preface(&self, purpose: Purpose, is_for_replica: bool) -> Vec<u8> {
        let preface = Preface {
            sender: self.membership.as_ref().map(Membership::owner),
            purpose,
            is_for_replica,
        };
        wire::append(&preface, Vec::new())
    }

    pub(super) async fn call_remote(
        &self,
        to: &str,
        purpose: Purpose,
        request: Request,
    ) -> Result<Reply, Fault> {
        let contents = wire::append(&request, self.preface(purpose, false));
        let is_urgent = request.is_urgent();
        drop(request);
        self.converse(to, is_urgent, contents.into()).await
    }

    pub(super) async fn call_replica(
        &self,
        to: &str,
        message: &[u8],
        lane: Lane,
    ) -> Result<Reply, Fault> {
        let contents = [&self.preface(Purpose::Read, true), message].concat();
        self.converse(to, lane == Lane::Urgent, contents.into())
            .await
    }

    /// Asks once more if the node speaks another version than was thought. It has then done nothing.
    async fn converse(
        &self,
        to: &str,
        is_urgent: bool,
        mut contents: Bytes,
    ) -> Result<Reply, Fault> {
        for _ in 0..2 {
            let envelope = Envelope {
                version: self.dialects.version_for(to),
                ..self.envelope(Vec::new(), is_urgent)
            };
            let answer = self.deliver(to, envelope, &mut contents).await?;
            let (versions, reply) = wire::open_answer(&answer)?;
            self.dialects.hear(to, versions)?;
            if let Some(reply) = reply {
                return postcard::from_bytes(reply).map_err(garbled)?;
            }
        }
        Err(Fault::NotUnderstood(to.to_owned()))
    }

    async fn deliver(
        &self,
        to: &str,
        mut envelope: Envelope,
        contents: &mut Bytes,
    ) -> Result<Bytes, Fault> {
        let unreachable = || Fault::Unreachable(to.to_owned());
        let own = self.config.own_node().ok_or_else(unreachable)?;
        let mut down = Vec::new();
        while down.len() < MAX_ROUTES_TRIED {
            let Some(route) = self.route(own, to, &down).filter(|route| route.len() > 1) else {
                break;
            };
            envelope.route = route[1..].to_vec();
            let message = envelope.on(contents);
            // Chunks are held only once while they are on their way.
            *contents = message.slice(message.len() - contents.len()..);
            let answer = self.forward(&envelope, message).await;
            match answer.and_then(|answer| wire::open_answer(&answer).map(drop).and(Ok(answer))) {
                Err(Fault::LinkDown(a, b)) => down.push([a, b]),
                answer => return answer,
            }
        }
        Err(unreachable())
    }

    /// Sends a request over the first link of its route, and gives up if that goes down meanwhile.
    async fn forward(&self, envelope: &Envelope, message: Bytes) -> Result<Bytes, Fault> {
        let next = &envelope.route[0];
        let link_down = || Fault::LinkDown(self.vantage(next).to_owned(), next.clone());
        tokio::select! {
            biased;
            () = self.links.until_silent(next) => Err(link_down()),
            sent = timeout(CALL_TIMEOUT, self.send(envelope, message)) => match sent {
                Ok(answer) => answer.inspect_err(|fault| self.links.note(next, Err(fault))).map_err(|_| link_down()),
                Err(_) => Err(Fault::Unreachable(envelope.route.last().unwrap_or(next).clone())),
            },
        }
    }

    async fn send(&self, envelope: &Envelope, message: Bytes) -> Result<Bytes, Fault> {
        let next = &envelope.route[0];
        let address = self
            .layout()
            .site(next)
            .and_then(|site| site.address.clone());
        let (Some(cluster), Some(address)) = (&self.config.cluster, address) else {
            return Err(Fault::Failed(format!("node {next} has no address")));
        };
        let sending = match envelope.is_urgent {
            true => cluster.transport.send_urgently(&address, message),
            false => cluster.transport.send(&address, message),
        };
        (sending.await).map_err(|error| Fault::Failed(error.to_string()))
    }

    fn is_linked_to(&self, node: &str) -> bool {
        let network = &self.layout().network;
        let own = self
            .config
            .own_node()
            .and_then(|own| network.find(own).ok());
        (own.zip(network.find(node).ok()))
            .is_some_and(|(own, other)| network.link(own, other).is_some())
    }

    async fn ping_along(&self, route: Vec<String>) -> Result<Versions, Fault> {
        Ok(wire::open_answer(&self.answer_to_ping(route).await?)?.0)
    }

    /// Names a neighbour whose daemon speaks only versions before this one's.
    pub async fn find_older_neighbour(&self) -> Option<String> {
        let layout = self.layout();
        let is_older = async |site: &Site| {
            let answer = self.answer_to_ping(vec![site.name.clone()]).await.ok()?;
            let is_behind = |(theirs, _): (Versions, _)| theirs.newest < self.dialects.own.oldest;
            (wire::is_of_protocol_1(&answer) || wire::open_answer(&answer).is_ok_and(is_behind))
                .then(|| site.name.clone())
        };
        let neighbours = layout
            .sites
            .iter()
            .filter(|site| self.is_linked_to(&site.name));
        join_all(Vec::from_iter(neighbours.map(is_older)))
            .await
            .into_iter()
            .flatten()
            .next()
    }

    async fn answer_to_ping(&self, route: Vec<String>) -> Result<Bytes, Fault> {
        let envelope = self.envelope(route, true);
        let answer = timeout(PING_TIMEOUT, self.send(&envelope, envelope.on(&[]))).await;
        let late = |_| Fault::Failed("it does not answer in time".into());
        answer.map_err(late)?
    }

    /// Tries the direct link to a node, if there is one, and notes whether it is up.
    pub(super) async fn ping(&self, node: &str) {
        if self.is_linked_to(node) {
            let outcome = self.ping_along(vec![node.to_owned()]).await;
            self.links.note(node, outcome.as_ref().map(drop));
        }
    }

    /// Whether a daemon answers as `own` node, at its address or where a neighbour looks for it.
    /// This one must not be answering yet.
    pub async fn is_answered_by_another(&self, own: &str) -> bool {
        let layout = self.layout();
        let neighbours = layout
            .sites
            .iter()
            .filter(|site| self.is_linked_to(&site.name));
        let relayed = neighbours.map(|site| vec![site.name.clone(), own.to_owned()]);
        let routes = relayed.chain([vec![own.to_owned()]]);
        let answers = join_all(routes.map(|route| self.ping_along(route))).await;
        answers.iter().any(Result::is_ok)
    }

    /// Anyone may read while the catalog cannot say who they are. Only its daemons may write.
    async fn admit(
        &self,
        sender: Option<Owner>,
        request: &Request,
        own: &str,
    ) -> Result<(), Fault> {
        let recognised = match self.membership.as_ref().zip(sender) {
            Some((membership, sender)) => membership.recognise(sender, own).await,
            None => Err(Fault::Unreachable(own.to_owned())),
        };
        match recognised {
            Err(Fault::Unreachable(_)) if !request.is_write() => Ok(()),
            recognised => recognised,
        }
    }

    /// Answers or relays a message from another daemon.
    pub async fn answer_peer(&self, message: &[u8]) -> Bytes {
        (self.handle(message).await)
            .unwrap_or_else(|fault| wire::begin(&Verdict::from(fault)).into())
    }

    async fn handle(&self, message: &[u8]) -> Result<Bytes, Fault> {
        let (mut envelope, contents): (Envelope, _) = wire::split(message)?;
        if let (Some(theirs), Some(ours)) = (envelope.store, self.store())
            && theirs != ours
        {
            return Err(Fault::Failed(format!(
                "the daemon belongs to another store, {ours}"
            )));
        }
        let own = self
            .config
            .own_node()
            .filter(|&own| envelope.route.first().is_some_and(|first| first == own));
        let own = own
            .ok_or_else(|| Fault::Failed("the daemon at this address runs another node".into()))?;
        envelope.route.remove(0);
        if !envelope.route.is_empty() {
            return self.forward(&envelope, envelope.on(contents)).await;
        }
        let versions = self.dialects.own;
        if contents.is_empty() || !versions.contain(envelope.version) {
            return Ok(wire::begin(&Verdict::Speaks(versions)).into());
        }
        let reply = self.reply_to(contents, own).await;
        Ok(wire::append(&reply, wire::begin(&Verdict::Answered(versions))).into())
    }

    /// Bytes after the end of a request or a reply are passed over, so a later release can add some.
    async fn reply_to(&self, contents: &[u8], own: &str) -> Result<Reply, Fault> {
        let (preface, body): (Preface, _) = postcard::take_from_bytes(contents).map_err(garbled)?;
        if preface.is_for_replica {
            let none = || Fault::Failed("its daemon has no replica of the catalog".into());
            return Ok(Reply::Replica(
                self.replica().ok_or_else(none)?.answer(body).await,
            ));
        }
        let node = (self.local(own)).ok_or_else(|| Fault::Unreachable(own.to_owned()))?;
        let request = postcard::from_bytes(body).map_err(|_| Fault::NotUnderstood(own.into()))?;
        self.admit(preface.sender, &request, own).await?;
        node.answer(&self.node(own, preface.purpose), request).await
    }
}
