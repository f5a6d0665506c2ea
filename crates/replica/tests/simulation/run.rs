//! The course of one seed: a founding, a storm, now and then a takeover, and the reckonings.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::{Catalog, Command, Scope};
use hiercode_drive::Tick;
use hiercode_replica::{Error, Setup, Takeover};

use crate::clients::{Client, KEYS, check_receipts, objects};
use crate::cluster::Cluster;
use crate::history::Value;
use crate::storm::Storm;
use crate::world::{MAX_NODES, MAX_VOTERS, Node, World, name, node_named};

/// After this long without a majority, nobody takes itself for led.
const LEASES_OVER: Duration = Duration::from_millis(1700);

pub fn run(world: &Arc<World>) {
    let dice = &world.dice;
    let founders = dice.pick(&[1, 2, 2, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4, 4, 4, 5, 5, 6, 7]);
    let mut cluster = Cluster::new(world, founders);
    let is_race = dice.one_in(5);
    for machine in &mut cluster.machines[..founders] {
        let latest_ms = if is_race { dice.pick(&[300, 4500]) } else { 30 };
        machine.starts_at = Some(dice.millis(0..latest_ms));
    }
    if !is_race {
        cluster.run_until("a new store", |cluster| cluster.has_bucket());
    }
    cluster.write_pause_ms = Some(dice.pick(&[40, 150, 150, 400]));
    Storm::rage(&mut cluster, dice.millis(2000..9000));
    reckon(&mut cluster);
    if world.staying().len() > 1 && dice.one_in(8) {
        take_over(&mut cluster);
        reckon(&mut cluster);
    }
    world.count("simulated seconds", world.now().as_secs());
}

/// Asks a node until it gives something.
pub fn insist<T, F>(cluster: &mut Cluster, node: Node, goal: &str, ask: impl Fn(Client) -> F) -> T
where
    T: Send + 'static,
    F: Future<Output = Option<T>> + Send + 'static,
{
    let mut answer = None;
    cluster.run_until(&format!("{goal} at {}", name(node)), |cluster| {
        answer = (cluster.client(node)).and_then(|client| cluster.finish(node, ask(client))?);
        answer.is_some()
    });
    answer.unwrap()
}

/// With no fault left, every node serves, the right ones vote, and all have the same tables.
pub fn reckon(cluster: &mut Cluster) {
    let world = cluster.world.clone();
    let (dice, nodes) = (&world.dice, world.staying());
    cluster.run_until("service at every node", |cluster| {
        cluster.has_bucket() && nodes.iter().all(|&node| cluster.machines[node].serves())
    });
    cluster.write_pause_ms = None;
    world.ledger.lock().check_order();

    let wanted = BTreeSet::from_iter(nodes.iter().copied().take(MAX_VOTERS));
    insist(cluster, nodes[0], "the right voters", |client| {
        let wanted = wanted.clone();
        async move {
            let members = client.process.replica()?.roll().await.members.into_iter();
            let voters = members.filter(|member| member.voter && member.up);
            (BTreeSet::from_iter(voters.map(|voter| node_named(&voter.name))) == wanted)
                .then_some(())
        }
    });
    let key = dice.roll(0..KEYS.len());
    insist(cluster, dice.pick(&nodes), "a write", |client| async move {
        client.write(key, None).await.then_some(())
    });
    for &node in &nodes {
        insist(cluster, node, "a read", async |client| {
            client.read(None).await.then_some(())
        });
    }
    let answered = world.ledger.lock().answered.clone();
    let found = insist(cluster, nodes[0], "a listing", async |client| {
        client.catalog.catch_up(Scope::Everything).await.ok()?;
        client.catalog.read(|tables| objects(tables, "")).await.ok()
    });
    check_receipts(&answered, &found);
    world.ledger.lock().check_order();

    // A write that was given up may still be on its way.
    cluster.run_until("equal tables", |cluster| {
        let hosts = nodes.iter().map(|&node| &cluster.machines[node].host);
        let tables = BTreeSet::from_iter(hosts.map(|host| host.databases.rows(&host.folder)));
        if tables.len() > 1 {
            cluster.run_for(Duration::from_millis(200));
        }
        tables.len() == 1
    });
}

/// A majority fails, the operator restarts the cluster from a survivor, and the others return.
fn take_over(cluster: &mut Cluster) {
    let world = cluster.world.clone();
    let (dice, nodes) = (&world.dice, world.staying());
    cluster.write_pause_ms = Some(60);
    let kept = world.ledger.lock().answered.clone();
    cluster.run_for(dice.millis(0..600));

    let mut voters = Vec::from_iter(nodes.iter().copied().take(MAX_VOTERS));
    dice.shuffle(&mut voters);
    let mut survivors = voters.split_off(voters.len() / 2 + 1);
    if survivors.is_empty() {
        survivors.extend(voters.pop());
    }
    survivors.extend(nodes.iter().skip(MAX_VOTERS));
    for node in (0..MAX_NODES).filter(|node| !survivors.contains(node)) {
        cluster.machines[node].lose_power();
        cluster.machines[node].starts_at = None;
    }
    world.note("majorities lost", format_args!("{survivors:?} are left"));
    cluster.run_for(LEASES_OVER);
    cluster.write_pause_ms = None;

    let mut node = dice.pick(&survivors);
    let mut found = None;
    cluster.run_until("a takeover", |cluster| {
        cluster.machines[node].kill();
        let process = cluster.machines[node].boot();
        let recovered = cluster.finish(node, async move { recover(process.setup()).await });
        cluster.machines[node].kill();
        cluster.machines[node].starts_at = Some(world.now());
        match recovered.unwrap() {
            Ok(objects) => found = Some(objects),
            Err(refusal) => {
                let refusal = refusal.to_string();
                world.note("takeovers refused", &refusal);
                let is_ahead =
                    |&node: &Node| refusal.starts_with(&format!("node {} has", name(node)));
                node = survivors.iter().copied().find(is_ahead).unwrap_or(node);
                cluster.run_for(Duration::from_millis(500));
            }
        }
        found.is_some()
    });
    world.note("takeovers", name(node));

    // Only what was acknowledged at a lost node just before may be gone.
    let (found, mut ledger) = (found.unwrap(), world.ledger.lock());
    ledger.check_order();
    (ledger.answered).retain(|write, node| kept.contains_key(write) || survivors.contains(node));
    check_receipts(&ledger.answered, &found);
    ledger.start_from(&found);
    drop(ledger);

    // An old majority that returns before the new cluster answers could not know of it.
    cluster.run_until("the new cluster", |cluster| cluster.machines[node].serves());
    cluster.write_pause_ms = Some(150);
    for node in voters {
        let machine = &mut cluster.machines[node];
        if dice.one_in(3) {
            fs::remove_dir_all(&machine.host.folder).unwrap();
        }
        machine.starts_at = Some(world.now() + dice.millis(0..1000));
    }
}

async fn recover(setup: Setup) -> Result<BTreeMap<String, Value>, Error> {
    let takeover = Takeover::new(setup.clone())?;
    takeover.apply_rest(takeover.examine().await?).await?;
    let command = Command::TakeOver {
        latest_tick: Tick(0),
        scatter: 0,
    };
    takeover.finish(command).await?;
    let catalog = Catalog::new(takeover.catalog(), setup.executor);
    catalog.find().await?;
    Ok(catalog.read(|tables| objects(tables, "")).await?)
}
