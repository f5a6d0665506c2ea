//! A scripted case: a leader wakes from a pause, and gets answers from before it was replaced.
//!
//! The first answer commits an entry, so the leader sends the other follower an empty request that
//! ends at the same entry. The engine takes that follower's old answer for one to the new request.

use std::sync::Arc;
use std::time::Duration;

use crate::machine::Pause;
use crate::network::Trouble;
use crate::run::{insist, reckon};
use crate::trio;
use crate::world::{Node, World};

/// Counts a run in which the election came in time, and an old answer committed the write.
pub const AS_SCRIPTED: &str = "old answers taken";

// These count from the old leader's last write.
const PAUSED_AT: Duration = Duration::from_millis(200);
const RESUMED_AT: Duration = Duration::from_millis(2500);
/// Before the requests time out.
const ANSWERED_AT: [Duration; 2] = [Duration::from_millis(2700), Duration::from_millis(2850)];

pub fn run(world: &Arc<World>) {
    let (mut cluster, old, others) = trio::settled(world);
    let began = world.now();
    let trouble = |link: (Node, Node), trouble, until| {
        (world.network.lock().troubles).insert(link, (trouble, until));
    };

    for (&other, at) in others.iter().zip(ANSWERED_AT) {
        trouble((other, old), Trouble::Held, began + at);
    }
    cluster.machines[old].spawn(cluster.client(old).unwrap().write(0, None));
    cluster.run_for(PAUSED_AT);

    // Only the held answers still reach it, so it does not learn of the election.
    for &other in &others {
        trouble((other, old), Trouble::Silent, Duration::MAX);
        trouble((old, other), Trouble::Silent, Duration::MAX);
    }
    cluster.machines[old].pause = Some((Pause::Stopped, began + RESUMED_AT));
    cluster.run_for(RESUMED_AT - PAUSED_AT);
    let is_replaced = cluster.leaders.len() == 2;

    insist(&mut cluster, others[0], "a write", async |client| {
        client.write(1, None).await.then_some(())
    });
    let answered_at_old = (world.ledger.lock().answered.values()).any(|&node| node == old);
    world.count(AS_SCRIPTED, (is_replaced && answered_at_old).into());
    let reading = cluster.client(old).unwrap().read(Some(1));
    cluster.finish(old, reading);

    world.network.lock().troubles.clear();
    reckon(&mut cluster);
}
