//! A scripted case: a leader commits its own removal, and its disk stalls before it has applied that.
//!
//! The next leader does not wait for the lease of a node that is no member, so it must end at once.

use std::sync::Arc;
use std::time::Duration;

use crate::host::DiskTrouble;
use crate::run::{insist, reckon};
use crate::trio;
use crate::world::World;

/// Counts a run in which the next leader took a write while the disk stalled.
pub const AS_SCRIPTED: &str = "writes behind a removed leader";

/// Long enough to lose the vote, and too short to lose the lead.
const LEAVING: Duration = Duration::from_secs(2);
/// Shorter than a lease.
const STALL: Duration = Duration::from_millis(1200);

pub fn run(world: &Arc<World>) {
    let (mut cluster, old, others) = trio::settled(world);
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
