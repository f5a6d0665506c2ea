//! The course of one seed: episodes of faults, each followed by a recovery, and a final reckoning.

use std::sync::Arc;
use std::time::Duration;

use futures::future::{join, join_all, join3};
use hiercode_store::{DriveState, Progress, Store};
use tokio::time::sleep;

use crate::audit::Audit;
use crate::client::Client;
use crate::daemons::{Daemons, rebuild_catalog};
use crate::fuse::Fuse;
use crate::operator;
use crate::replicas;
use crate::rival::Rival;
use crate::volume::Ailment;
use crate::weather::{Kind, Weather, calm_down};
use crate::world::{BUCKET, KEYS, World};

const CLIENTS: usize = 3;
const OPERATORS: usize = 2;
/// Longer than upkeep waits before it takes the store for idle.
const LULL: Duration = Duration::from_secs(13);

pub fn run(world: &Arc<World>) {
    let dice = &world.dice;
    undisturbed(world, async |daemons| {
        let store = daemons.any().store;
        store.create_bucket(BUCKET, None).await.unwrap();
        // With replicas the journal follows later, and the model knows no lost bucket.
        if world.scenario.is_replicated {
            sleep(Duration::from_secs(2)).await;
        }
    });
    if dice.one_in(2) {
        (world.disk).for_each_volume(|volume| volume.bytes = Some(16 << *dice.pick(&[20, 21, 22])));
    }
    let kinds = [Kind::Calm, Kind::Damage, Kind::Damage, Kind::Storm];
    let first = if world.scenario.successor.is_some() {
        Kind::Calm
    } else {
        *dice.pick(&kinds)
    };
    world.copy_drives_aside();
    let rival = match dice.roll(0..6) {
        _ if world.scenario.is_replicated => None,
        0 => Some(Rival::copied(world)),
        1 => Some(Rival::rebuilt(world)),
        _ => None,
    };
    episode(world, &Weather::draw(world, first));
    let second = *dice.pick(&kinds);
    undisturbed(world, async |daemons| {
        recover(daemons).await;
        if let Some(rival) = &rival {
            rival.intrude(world).await;
        }
        // The damage is chosen for one topology.
        if second == Kind::Damage && world.scenario.successor.is_some() {
            settle_for_good(daemons).await;
        }
    });
    rival.inspect(|rival| rival.come_late(world));
    episode(world, &Weather::draw(world, second));
    undisturbed(world, reckon);

    let last_blow = Weather::draw(world, Kind::Damage);
    (0..dice.roll(0..3)).for_each(|_| last_blow.strike(world));
    lose_catalog(world, &last_blow);
    calm_down(world, |_| false);
    undisturbed(world, reckon);
}

/// Starts the store with no fault in store for it.
pub fn undisturbed(world: &Arc<World>, work: impl AsyncFnOnce(&Daemons)) {
    let mains = Fuse::new(None);
    world.database.set_flaky(false);
    world.power_on(&mains, async {
        work(&Daemons::start(world, &mains).await).await
    });
}

fn episode(world: &Arc<World>, weather: &Weather) {
    let dice = &world.dice;
    world.note("episodes", format_args!("{weather:?}"));
    for _ in 0..dice.roll(1..3) {
        let mains = Fuse::new(None);
        mains.blow_within(dice.roll(0..world.slots().len() * 100));
        world.database.set_flaky(weather.has_flaky_catalog);
        world.power_on(&mains, async {
            serve(&Daemons::start(world, &mains).await, weather).await
        });
        match dice.roll(0..3) {
            0 => world.copy_drives_aside(),
            1 => weather.roll_back(world),
            _ => {}
        }
        // A rebuild in a cluster reaches only the nodes of its file.
        if dice.one_in(4) && world.scenario.visitors().is_empty() {
            lose_catalog(world, weather);
        }
    }
    calm_down(world, |_| false);
    // Whatever was stored during a storm has to survive one more lost drive.
    if weather.kind == Kind::Storm {
        world.destroy_drive(dice.pick(&world.slots()));
    }
}

/// Ends when the clients are done, whatever else is under way.
async fn serve(daemons: &Daemons, weather: &Weather) {
    let (world, dice) = (&*daemons.world, &daemons.world.dice);
    daemons
        .all()
        .iter()
        .for_each(|daemon| daemon.store.start_upkeep());
    let haste = *dice.pick(&[5, 100, 500]);
    let client = async |_| {
        for _ in 0..dice.roll(2..8) {
            sleep(dice.millis(0..haste)).await;
            let key = *dice.pick(&KEYS);
            let at = |daemon| Client {
                world,
                weather,
                daemon,
            };
            at(daemons.any()).make_a_request(key).await;
            // A stale read shows best just after a write.
            if world.scenario.is_replicated && dice.one_in(2) {
                let glance = async |daemon| at(daemon).glance(key).await;
                join_all(daemons.all().into_iter().map(glance)).await;
            }
        }
    };
    let operator = async |_| loop {
        sleep(dice.millis(0..4 * haste + 400)).await;
        operator::run_a_command(world, weather, &daemons.any().store).await;
    };
    let drainer = async {
        loop {
            sleep(dice.millis(0..4 * haste + 400)).await;
            if let Err(error) = operator::drain(world, &daemons.any().store).await {
                world.note("failed commands", error);
            }
        }
    };
    let killer = async {
        if weather.kind != Kind::Storm || !world.scenario.is_cluster {
            return;
        }
        loop {
            sleep(dice.millis(0..3000)).await;
            daemons.kill_and_restart_one().await;
        }
    };
    let troubles = join3(weather.keep_striking(world), killer, drainer);
    tokio::select! {
        biased;
        _ = join_all((0..CLIENTS).map(client)) => {}
        _ = join(join_all((0..OPERATORS).map(operator)), troubles) => unreachable!("operators never rest"),
    }
    match dice.roll(0..24) {
        0 => sleep(LULL).await,
        1..8 => sleep(dice.millis(0..3000)).await,
        8..12 => drop(join_all(daemons.all().iter().map(|daemon| daemon.store.close())).await),
        _ => {}
    }
}

/// The first rebuild may be cut off or fail, but must not succeed wrongly. The second must succeed.
fn lose_catalog(world: &World, weather: &Weather) {
    let dice = &world.dice;
    world.note("catalogs lost", "");
    destroy_catalog(world);
    // A journal written without some drives cannot be rebuilt without many others.
    if weather.kind == Kind::Storm {
        calm_down(world, |ailment| ailment == Ailment::BadSectors);
    }
    let mains = Fuse::new(None);
    mains.blow_within(dice.roll(0..40));
    let first = world.power_on(&mains, rebuild_catalog(world, &mains));
    if matches!(first, Some(Ok(_))) {
        return;
    }
    // The second may run at another node, where the remains of the first are not in its way.
    if world.scenario.is_replicated {
        destroy_catalog(world);
    }
    world.database.set_flaky(false);
    calm_down(world, |ailment| ailment == Ailment::Unmounted);
    let mains = Fuse::new(None);
    if let Some(Err(error)) = world.power_on(&mains, rebuild_catalog(world, &mains)) {
        let was_done = error.to_string().contains("there is a catalog already");
        assert!(was_done, "the catalog cannot be rebuilt: {error}");
    }
}

fn destroy_catalog(world: &World) {
    if !world.scenario.is_replicated {
        return world.database.destroy();
    }
    let visitors = world.scenario.visitors().into_iter().map(|(node, _)| node);
    (visitors.chain(world.daemon_nodes())).for_each(|node| replicas::destroy(world, &node));
    let doubted = world.model.lock().doubt_unrecorded_writes();
    world.count("writes that a rebuild may miss", doubted);
}

/// Does what the manual says after a fault, and demands every byte back.
pub async fn recover(daemons: &Daemons) {
    let (world, daemon) = (&*daemons.world, daemons.any());
    replace_offline_drives(world, &daemon.store).await;
    daemons.let_news_spread().await;
    // A daemon that came back blank does not vote at once.
    while !(daemon.store.status().await.unwrap().catalog.members.iter()).all(|member| member.voter)
        && world.scenario.visitors().is_empty()
    {
        daemons.let_news_spread().await;
    }
    world.replicas.blank.lock().clear();
    Audit::begin(world).await.check_absent_chunks_are_queued();
    operator::scrub(world, &daemon.store).await.unwrap();
    // With the repair queue at its longest, these two compete for the most stripes.
    let (healed, settled) = join(
        operator::heal(world, &daemon.store),
        operator::settle(world, &daemons.any().store),
    )
    .await;
    healed.and(settled).unwrap();
    assert!(
        operator::heal(world, &daemon.store).await.unwrap(),
        "healing is not complete"
    );
    Audit::begin(world).await.check_codewords();
    let client = Client {
        world,
        weather: Weather::FAIR,
        daemon,
    };
    for key in KEYS {
        let read = client.get(key, |size| 0..size).await;
        let content = read.unwrap_or_else(|error| panic!("{key} cannot be read: {error}"));
        world.model.lock().pin(key, content);
    }
}

async fn replace_offline_drives(world: &World, store: &Store) {
    for node in store.status().await.unwrap().nodes {
        for drive in node
            .drives
            .iter()
            .filter(|drive| drive.state == DriveState::Offline)
        {
            let name = format!("{}:{}", node.name, drive.slot);
            store.replace(&name).await.unwrap();
            world.note("drives replaced", name);
        }
    }
    world.blank.lock().clear();
}

async fn settle_for_good(daemons: &Daemons) {
    let store = daemons.any().store;
    let problems = operator::settle(&daemons.world, &store).await.unwrap();
    assert!(problems.is_empty(), "settling left {problems:?}");
    assert_eq!(store.status().await.unwrap().stripes_to_migrate, 0);
}

/// After healing and settling, nothing is missing and nothing is left over.
pub async fn reckon(daemons: &Daemons) {
    let (world, daemon) = (&*daemons.world, daemons.any());
    recover(daemons).await;
    let store = &daemon.store;
    for upload in store
        .list_uploads(BUCKET, "", None, usize::MAX)
        .await
        .unwrap()
    {
        store
            .abort_upload(BUCKET, &upload.key, &upload.id.to_string())
            .await
            .unwrap();
    }
    daemons.let_news_spread().await;
    settle_for_good(daemons).await;

    let scrub = store.scrub(Progress::default()).await.unwrap();
    assert_eq!(
        (scrub.bad_chunks, scrub.missing_chunks, scrub.problems.len()),
        (0, 0, 0),
        "{scrub:?}"
    );
    let (client, mut live_bytes) = (
        Client {
            world,
            weather: Weather::FAIR,
            daemon: daemon.clone(),
        },
        0,
    );
    for key in KEYS {
        let content = client.get(key, |size| 0..size).await.unwrap();
        live_bytes += content.map_or(0, |content| content.bytes.len() as u64);
    }
    let status = store.status().await.unwrap();
    assert_eq!(
        (status.live_bytes, status.repair_queue),
        (live_bytes, 0),
        "{status:?}"
    );
    assert!(
        status.dead_bytes <= live_bytes / 30,
        "dead bytes are left: {status:?}"
    );
    if world.scenario.is_replicated {
        replicas::wait_for_equal_tables(world).await;
    }
    let audit = Audit::begin(world).await;
    audit.check_codewords();
    // A change that was cut off, and that only missing drives knew of, counts as acknowledged.
    if status.in_doubt {
        world.note("catalogs in doubt", "");
    } else {
        audit.check_for_leaks();
    }
}
