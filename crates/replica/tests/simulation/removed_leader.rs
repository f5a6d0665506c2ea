//! A scripted case: a leader commits its own removal, and its disk stalls before it has applied that.
//!
//! The next leader does not wait for the lease of a node that is no member, so it must end at once.

use std::sync::Arc;
use std::time::Duration;

use crate::cluster::Cluster;
use crate::host::DiskTrouble;
use crate::network::Network;
use crate::run::{insist, reckon};
use crate::world::World;

/// Counts a run in which the next leader took a write while the disk stalled.
pub const AS_SCRIPTED: &str = "writes behind a removed leader";

const NODES: usize = 3;
const LATENCY: Duration = Duration::from_millis(5);
const SETTLING: Duration = Duration::from_secs(6);
/// Long enough to lose the vote, and too short to lose the lead.
const LEAVING: Duration = Duration::from_secs(2);
/// Shorter than a lease.
const STALL: Duration = Duration::from_millis(1200);

pub fn run(world: &Arc<World>) {
    *world.network.lock() = Network::even(LATENCY);
    let mut cluster = Cluster::new(world, NODES);
    for machine in &mut cluster.machines[..NODES] {
        (machine.second, machine.starts_at) = (Duration::from_secs(1), Some(Duration::ZERO));
    }
    cluster.run_until("a new store", |cluster| cluster.has_bucket());
    cluster.run_for(SETTLING);
    let old = cluster.leaders[0];
    let others = Vec::from_iter((0..NODES).filter(|&node| node != old));
    world.place(&others, &[old]);
    cluster.run_for(LEAVING);

    let (has_led, stall_ends) = (cluster.leaders == [old], world.now() + STALL);
    *cluster.machines[old].host.disk_trouble.lock() = Some((DiskTrouble::Stalled, stall_ends));
    world.place(&others, &[]);
    cluster.run_until("another leader", |cluster| {
        cluster.leaders.iter().any(|&leader| leader != old)
    });
    insist(&mut cluster, others[0], "a write", async |client| {
        client.write(0, None).await.then_some(())
    });
    world.count(AS_SCRIPTED, (has_led && world.now() < stall_ends).into());
    let reading = cluster.client(old).unwrap().read(Some(0));
    cluster.finish(old, reading);
    reckon(&mut cluster);
}
