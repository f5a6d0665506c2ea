//! The daemons' [`Transport`], in memory: it delays and loses messages, and its links can be cut.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::sync::Arc;

use bytes::Bytes;
use hiercode_store::{Drives, Seat, Store, Transport};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use crate::dice::Dice;
use crate::fuse::Fuse;

const MESSAGES_PER_LOSS: usize = 60;

#[derive(Clone)]
pub enum Listener {
    Store(Store),
    Seat(Seat),
    Drives(Arc<Drives>),
}

#[derive(Default)]
pub struct Network {
    /// By address.
    pub listeners: BTreeMap<String, (Listener, Arc<Fuse>)>,
    /// Messages from the first address to the second vanish.
    pub cut: BTreeSet<[String; 2]>,
    pub is_lossy: bool,
}

pub fn address(node: &str) -> String {
    format!("{node}.invalid:1")
}

/// One daemon's access to the network.
#[derive(Clone)]
pub struct Socket {
    pub network: Arc<Mutex<Network>>,
    pub address: String,
    pub dice: Dice,
    pub fuse: Arc<Fuse>,
    pub pauses: Arc<Mutex<BTreeMap<String, Instant>>>,
}

impl Socket {
    async fn carry(&self, ends: [&str; 2], sender: &Fuse) -> io::Result<()> {
        let (is_cut, is_lossy) = {
            let network = self.network.lock();
            (
                network.cut.contains(&ends.map(str::to_owned)),
                network.is_lossy,
            )
        };
        if is_cut {
            return std::future::pending().await;
        }
        let is_lost = sender.is_blown() || (is_lossy && self.dice.one_in(MESSAGES_PER_LOSS));
        sleep(self.dice.delay()).await;
        let is_end = |node: &str| ends.contains(&&*address(node));
        let pauses = self.pauses.lock().clone().into_iter();
        if let Some(until) = pauses
            .filter_map(|(node, until)| is_end(&node).then_some(until))
            .max()
        {
            sleep_until(until).await;
        }
        if is_lost {
            Err(ErrorKind::ConnectionReset.into())
        } else {
            Ok(())
        }
    }

    async fn exchange(self, to: String, message: Bytes) -> io::Result<Bytes> {
        self.carry([&self.address, &to], &self.fuse).await?;
        let listening = self.network.lock().listeners.get(&to).cloned();
        let (listener, fuse) = listening.ok_or(ErrorKind::ConnectionRefused)?;
        let answer = match listener {
            Listener::Store(store) => store.answer_peer(message).await,
            Listener::Seat(seat) => seat.answer_peer(message).await,
            Listener::Drives(drives) => drives.answer_peer(message).await,
        };
        self.carry([&to, &self.address], &fuse)
            .await
            .map(|()| answer)
    }
}

#[async_trait::async_trait]
impl Transport for Socket {
    /// A request that its sender has given up on is still delivered and carried out.
    async fn send(&self, address: &str, message: Bytes) -> io::Result<Bytes> {
        tokio::spawn(self.clone().exchange(address.to_owned(), message)).await?
    }
}
