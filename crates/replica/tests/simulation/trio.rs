//! Where the scripted cases begin: three nodes with true clocks, on even links, at rest.

use std::sync::Arc;
use std::time::Duration;

use crate::cluster::Cluster;
use crate::network::Network;
use crate::world::World;

const NODES: usize = 3;
const LATENCY: Duration = Duration::from_millis(5);
const SETTLING: Duration = Duration::from_secs(6);

/// Gives the cluster, its leader and the other two nodes.
pub fn settled(world: &Arc<World>) -> (Cluster, usize, Vec<usize>) {
    *world.network.lock() = Network::even(LATENCY);
    let mut cluster = Cluster::new(world, NODES);
    for machine in &mut cluster.machines[..NODES] {
        (machine.second, machine.starts_at) = (Duration::from_secs(1), Some(Duration::ZERO));
    }
    cluster.run_until("a new store", |cluster| cluster.has_bucket());
    cluster.run_for(SETTLING);
    let leader = cluster.leaders[0];
    let others = (0..NODES).filter(|&node| node != leader).collect();
    (cluster, leader, others)
}
