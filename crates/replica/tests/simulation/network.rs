//! The links between the machines, which delay, reorder, repeat and lose messages.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::oneshot;

use crate::dice::Dice;
use crate::world::{MAX_NODES, Node, World};

const MESSAGES_PER_MISHAP: usize = 12;

pub type Answer = Result<Bytes, String>;

pub enum Parcel {
    Request {
        from: Node,
        letter: Bytes,
        reply: oneshot::Sender<Answer>,
    },
    Reply(oneshot::Sender<Answer>, Answer),
}

/// What becomes of the messages in one direction.
#[derive(Clone, Copy, Debug)]
pub enum Trouble {
    /// They vanish.
    Silent,
    /// Their sender is told at once that they have failed.
    Refused,
    /// They arrive when the trouble ends, as TCP would have it.
    Held,
    /// Some are lost, some come twice and some late.
    Lossy,
    Slow(Duration),
}

pub struct Network {
    latency: [[Duration; MAX_NODES]; MAX_NODES],
    jitter_ms: usize,
    /// By sender and receiver, with when it ends.
    pub troubles: BTreeMap<(Node, Node), (Trouble, Duration)>,
    /// By when they arrive, and then in the order of their sending.
    inboxes: [BTreeMap<(Duration, u64), Parcel>; MAX_NODES],
    sent: u64,
}

impl Network {
    pub fn draw(dice: &Dice) -> Self {
        let longest_ms = dice.pick(&[1, 1, 15, 15, 50, 100]);
        Self {
            latency: [[(); MAX_NODES]; MAX_NODES]
                .map(|row| row.map(|()| dice.millis(0..longest_ms))),
            jitter_ms: dice.pick(&[1, 5, 30]),
            ..Self::even(Duration::ZERO)
        }
    }

    /// Every message takes the same time.
    pub fn even(latency: Duration) -> Self {
        Self {
            latency: [[latency; MAX_NODES]; MAX_NODES],
            jitter_ms: 1,
            troubles: BTreeMap::new(),
            inboxes: Default::default(),
            sent: 0,
        }
    }

    pub fn take_arrival(&mut self, node: Node, now: Duration) -> Option<Parcel> {
        let first = self.inboxes[node].first_entry()?;
        (first.key().0 <= now).then(|| first.remove())
    }

    fn deliver(&mut self, to: Node, at: Duration, parcel: Parcel) {
        self.sent += 1;
        self.inboxes[to].insert((at, self.sent), parcel);
    }
}

pub fn send(world: &World, from: Node, to: Node, parcel: Parcel) {
    let (dice, now, mut network) = (&world.dice, world.now(), world.network.lock());
    let mut at = now + network.latency[from][to] + dice.millis(0..network.jitter_ms);
    let trouble = network.troubles.get(&(from, to)).copied();
    match trouble.filter(|&(_, until)| now < until) {
        Some((Trouble::Silent, _)) => return,
        Some((Trouble::Refused, _)) => {
            if let Parcel::Request { reply, .. } = parcel {
                network.deliver(from, at, Parcel::Reply(reply, Err("no route".into())));
            }
            return;
        }
        Some((Trouble::Held, until)) => at += until - now,
        Some((Trouble::Slow(delay), _)) => at += delay,
        Some((Trouble::Lossy, _)) => match (dice.roll(0..MESSAGES_PER_MISHAP), &parcel) {
            (0, _) => return,
            (1, _) => at += dice.millis(0..2500),
            (2, Parcel::Request { letter, .. }) => {
                let (letter, reply) = (letter.clone(), oneshot::channel().0);
                let twin = Parcel::Request {
                    from,
                    letter,
                    reply,
                };
                network.deliver(to, at + dice.millis(0..2500), twin);
            }
            _ => {}
        },
        None => {}
    }
    network.deliver(to, at, parcel);
}
