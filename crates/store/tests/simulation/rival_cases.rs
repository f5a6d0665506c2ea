//! Scripted runs in which daemons of one cluster do not share a catalog, or a node has two.

use std::sync::Arc;

use hiercode_store::{Drives, Progress, Store};

use crate::cases::{blank_trio, client};
use crate::daemons::Daemons;
use crate::fuse::Fuse;
use crate::network::{Listener, address};
use crate::operator;
use crate::rival::Rival;
use crate::run::{reckon, undisturbed};
use crate::world::{BUCKET, World};

/// Three daemons, with the object `k0` at the second.
pub fn cluster() -> Arc<World> {
    let world = blank_trio(true);
    undisturbed(&world, async |daemons| {
        let store = daemons.any().store;
        store.create_bucket(BUCKET, None).await.unwrap();
        client(daemons).put("k0", Some("b"), 2000).await.unwrap();
    });
    world
}

/// Runs `work` while the daemons of `b` and `c` are up.
fn without_a(world: &Arc<World>, work: impl AsyncFnOnce(&Daemons, &Arc<Fuse>)) {
    let mains = Fuse::new(None);
    world.power_on(&mains, async {
        let daemons = Daemons::none(world, &mains);
        for node in ["b", "c"] {
            daemons.open(node).await;
        }
        daemons.let_news_spread().await;
        work(&daemons, &mains).await
    });
}

#[test]
fn no_catalog_is_rebuilt_beside_a_live_cluster() {
    let world = cluster();
    without_a(&world, async |_, mains| {
        let rival = Rival::blank(&world);
        let drives = Drives::open(rival.config(&world, "a", mains))
            .await
            .unwrap();
        let refusal = drives.rebuild_catalog(true, Progress::default()).await;
        let refusal = refusal.unwrap_err().to_string();
        assert!(refusal.contains("node b is serving"), "{refusal}");
    });
}

#[test]
fn a_daemon_on_another_catalog_is_refused_before_it_takes_its_drives() {
    for make in [Rival::copied, Rival::rebuilt] {
        let world = cluster();
        let rival = make(&world);
        without_a(&world, async |_, mains| {
            let refusal = Store::open(rival.config(&world, "a", mains)).await;
            let refusal = refusal.err().unwrap().to_string();
            assert!(refusal.contains("runs on another catalog"), "{refusal}");
        });
        undisturbed(&world, reckon);
    }
}

#[test]
fn daemons_on_two_catalogs_that_meet_late_leave_each_other_alone() {
    let world = cluster();
    let packs_of = |nodes: &[&str]| {
        let slots = world.slots().into_iter();
        let slots = slots.filter(|slot| nodes.contains(&slot.node.as_str()));
        let volumes = slots.filter_map(|slot| world.disk.volume(&world.folder(&slot)));
        volumes
            .map(|volume| volume.lock().used_pages())
            .collect::<Vec<_>>()
    };
    without_a(&world, async |daemons, mains| {
        // This copy knows the daemons that are running.
        let rival = Rival::copied(&world);
        let links = ["b", "c"].map(|other| [address("a"), address(other)]);
        world.network.lock().cut.extend(links);
        let stranger = Store::open(rival.config(&world, "a", mains)).await.unwrap();
        let listener = (Listener::Store(stranger.clone()), mains.clone());
        world
            .network
            .lock()
            .listeners
            .insert(address("a"), listener);
        world.network.lock().cut.clear();
        for _ in 0..2 {
            daemons.let_news_spread().await;
        }

        let before = packs_of(&["b", "c"]);
        let delete = vec![("k0".into(), Default::default())];
        let _ = stranger.delete_objects(BUCKET, delete).await;
        let _ = operator::settle(&world, &stranger).await;
        assert_eq!(packs_of(&["b", "c"]), before);

        let before = packs_of(&["a"]);
        client(daemons).put("k1", Some("b"), 2000).await.unwrap();
        assert_eq!(packs_of(&["a"]), before);
        client(daemons).get("k0", |size| 0..size).await.unwrap();
    });
}

#[test]
fn a_second_daemon_with_blank_folders_does_not_take_a_node_over() {
    let world = cluster();
    undisturbed(&world, async |daemons| {
        let (elsewhere, mut twin) = (
            tempfile::tempdir().unwrap(),
            world.config("a", &Fuse::new(None)),
        );
        twin.data_dir = elsewhere.path().to_owned();
        let refusal = Store::open(twin).await.err().unwrap().to_string();
        assert!(
            refusal.contains("another daemon is running as node a"),
            "{refusal}"
        );
        let first = daemons.all().remove(0).store;
        first.create_bucket("second", None).await.unwrap();
    });
}

#[test]
fn a_daemon_that_was_taken_for_dead_and_replaced_can_take_its_drives_again() {
    let world = cluster();
    undisturbed(&world, async |daemons| {
        let first = world
            .network
            .lock()
            .listeners
            .remove(&address("a"))
            .unwrap();
        let (elsewhere, mut twin) = (
            tempfile::tempdir().unwrap(),
            world.config("a", &Fuse::new(None)),
        );
        twin.data_dir = elsewhere.path().to_owned();
        Store::open(twin).await.unwrap().close().await;
        world.network.lock().listeners.insert(address("a"), first);
        daemons.let_news_spread().await;
        let other = daemons.all().remove(1).store;
        other.create_bucket("second", None).await.unwrap();
    });
    undisturbed(&world, reckon);
}

#[test]
fn drives_of_another_catalog_do_not_mark_the_right_one_as_stale() {
    let world = cluster();
    let (rival, mains) = (Rival::rebuilt(&world), Fuse::new(None));
    world.power_on(&mains, async {
        Store::open(rival.config(&world, "a", &mains))
            .await
            .unwrap();
    });
    without_a(&world, async |daemons, mains| {
        let refusal = Store::open(world.config("a", mains)).await.err().unwrap();
        assert!(
            refusal
                .to_string()
                .contains("move this node's drives aside"),
            "{refusal}"
        );
        daemons.let_news_spread().await;
        client(daemons).put("k1", Some("b"), 2000).await.unwrap();
    });
    let of_a = world.slots().into_iter().filter(|slot| slot.node == "a");
    of_a.for_each(|slot| world.destroy_drive(&slot));
    undisturbed(&world, reckon);
}

#[test]
fn a_second_server_on_a_shared_database_is_refused_without_the_drives_and_with_copies() {
    let (world, mains) = (blank_trio(false), Fuse::new(None));
    let mut database = world.database.behind(mains.clone());
    database.is_shared = true;
    let (mut first, elsewhere) = (world.config("a", &mains), tempfile::tempdir().unwrap());
    first.catalog = Arc::new(database);
    let mut second = first.clone();
    second.data_dir = elsewhere.path().to_owned();
    world.power_on(&mains, async {
        let store = Store::open(first).await.unwrap();
        let refusal = async || Store::open(second.clone()).await.err().unwrap().to_string();
        assert!(refusal().await.contains("none of its drives is here"));
        for slot in world.slots() {
            let copy = world
                .disk
                .volume(&world.folder(&slot))
                .unwrap()
                .lock()
                .copy();
            let folder = format!("{}/{}", slot.node, slot.number);
            world.disk.put(&elsewhere.path().join(folder), copy);
        }
        assert!(
            refusal()
                .await
                .contains("another hiercode process is serving")
        );
        store.create_bucket(BUCKET, None).await.unwrap();
    });
}
