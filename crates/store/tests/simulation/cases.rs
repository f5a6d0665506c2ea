//! Scripted runs, for faults too rare for the quick seeds to meet.

use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::{Catalog, Command};
use hiercode_drive::{Drive, PackId, Pulse, Span};
use hiercode_store::{Error, Progress, RebuildReport};
use tokio::time::{Instant, sleep};

use crate::client::Client;
use crate::daemons::{Daemons, rebuild_catalog};
use crate::dice::Dice;
use crate::fuse::Fuse;
use crate::inode::{Inode, PAGE_BYTES};
use crate::network::address;
use crate::operator;
use crate::run::{reckon, undisturbed};
use crate::scenario::{Scenario, TRIO, linked};
use crate::volume::Ailment;
use crate::weather::{Weather, calm_down};
use crate::world::{BUCKET, Slot, World};

const OLD_PACK: &str = "0000000000000001.pack";

pub fn blank_trio(is_cluster: bool) -> Arc<World> {
    World::new(Dice::new(0), Scenario::trio(is_cluster), None)
}

/// A stripe with bad parity and a dead segment is healed and settled at once.
pub fn race_a_repair_with_a_drop(world: &Arc<World>) {
    undisturbed(world, async |daemons| {
        let (store, client) = (daemons.any().store, client(daemons));
        store.create_bucket(BUCKET, None).await.unwrap();
        for (key, home) in [("k0", "a"), ("k1", "b")] {
            client.put(key, Some(home), 2000).await.unwrap();
        }
        operator::settle(world, &store).await.unwrap();
        client.delete("k1").await.unwrap();
        // Only `c` has nothing but parity.
        let of_c = world.slots().into_iter().filter(|slot| slot.node == "c");
        of_c.for_each(|slot| world.destroy_drive(&slot));
        store.status().await.unwrap();
        store.replace("c:all").await.unwrap();
        // The repair waits for a drive while the drop overtakes it.
        let settling = async {
            let used_pages = || {
                let of_c = world.slots().into_iter().filter(|slot| slot.node == "c");
                let volumes = of_c.filter_map(|slot| world.disk.volume(&world.folder(&slot)));
                volumes
                    .map(|volume| volume.lock().used_pages())
                    .sum::<usize>()
            };
            let before = used_pages();
            while used_pages() == before {
                sleep(Duration::from_millis(1)).await;
            }
            world.afflict(Ailment::Slow(Duration::from_secs(5)), |slot| {
                slot.node == "c"
            });
            sleep(world.dice.millis(0..100)).await;
            calm_down(world, |_| false);
            operator::settle(world, &store).await
        };
        let healing = operator::heal(world, &store);
        let _ = futures::future::join(settling, healing).await;
        // Later upkeep would cover up a repair that has brought back the stripe as it was.
        let scrub = store.scrub(Progress::default()).await.unwrap();
        assert_eq!(scrub.bad_chunks, 0, "{scrub:?}");
    });
}

/// Three nodes in one process, with the object `k0` at the second node.
fn trio() -> Arc<World> {
    let world = blank_trio(false);
    undisturbed(&world, async |daemons| {
        daemons
            .any()
            .store
            .create_bucket(BUCKET, None)
            .await
            .unwrap();
        client(daemons).put("k0", Some("b"), 2000).await.unwrap();
    });
    world
}

pub fn client(daemons: &Daemons) -> Client<'_> {
    Client {
        world: &daemons.world,
        weather: Weather::FAIR,
        daemon: daemons.any(),
    }
}

fn lose_and_rebuild_catalog(world: &World) -> Result<RebuildReport, Error> {
    let mains = Fuse::new(None);
    world.database.destroy();
    world
        .power_on(&mains, rebuild_catalog(world, &mains))
        .unwrap()
}

#[test]
fn a_drop_leaves_right_parity_when_neighbours_must_recover_the_dead_segment() {
    let world = trio();
    undisturbed(&world, async |daemons| {
        let store = daemons.any().store;
        client(daemons).put("k1", Some("a"), 600).await.unwrap();
        operator::settle(&world, &store).await.unwrap();
        let short = store
            .inspect(BUCKET, "k1")
            .await
            .unwrap()
            .segments
            .remove(0);
        assert_eq!(short.stripe_homes, ["a", "b"]);
        let holds_data = |number| {
            short
                .chunks
                .iter()
                .any(|chunk| !chunk.parity && chunk.drive == Some(number))
        };
        world.afflict(Ailment::Unmounted, |slot| {
            slot.node == "a" && holds_data(slot.number as u32)
        });
        client(daemons).delete("k1").await.unwrap();
        operator::settle(&world, &store).await.unwrap();
        assert_eq!(
            store.inspect(BUCKET, "k0").await.unwrap().segments[0].stripe_homes,
            ["b"]
        );
    });
    calm_down(&world, |_| false);
    undisturbed(&world, reckon);
}

#[test]
fn a_sweep_spares_the_only_record_of_a_change() {
    let world = trio();
    undisturbed(&world, async |daemons| {
        let store = daemons.any().store;
        world.database.fail_once("DELETE FROM frames");
        store.create_bucket("second", None).await.unwrap();
        // The failure comes when the record's stripe is saved, a moment later.
        sleep(Duration::from_secs(1)).await;
        operator::settle(&world, &store).await.unwrap();
    });
    assert_eq!(lose_and_rebuild_catalog(&world).unwrap().buckets, 2);
}

#[test]
fn nothing_is_committed_after_a_query_has_rolled_the_batch_back() {
    let world = trio();
    undisturbed(&world, async |daemons| {
        (daemons.any().store.create_bucket("second", None).await).unwrap();
    });
    world.power_on(&Fuse::new(None), async {
        let catalog = Catalog::new(Arc::new(world.database.clone()), world.executor());
        catalog.find().await.unwrap();
        world.database.fail_once("SELECT access_keys.");
        let query = catalog.submit::<bool>(Command::DeleteAccessKey("key".into()));
        let change = catalog.submit::<()>(Command::DeleteBucket("second".into()));
        let (query, change) = futures::future::join(query, change).await;
        assert!(query.is_err() && change.is_err());
        assert_eq!(
            catalog.read(|tables| tables.buckets()).await.unwrap().len(),
            2
        );
    });
}

#[test]
fn a_rebuild_does_not_take_read_errors_for_the_end_of_the_journal() {
    let world = trio();
    // The first node alone can decode the journal up to here, and has no part in the rest.
    world.afflict(Ailment::Unmounted, |slot| slot.node == "a");
    undisturbed(&world, async |daemons| {
        client(daemons).delete("k0").await.unwrap()
    });
    calm_down(&world, |_| false);
    world.afflict(Ailment::BadSectors, |slot| slot.node != "a");
    let refusal = lose_and_rebuild_catalog(&world).unwrap_err().to_string();
    assert!(
        refusal.contains("failed while") && refusal.contains("--accept-loss"),
        "{refusal}"
    );
    calm_down(&world, |_| false);
    assert_eq!(lose_and_rebuild_catalog(&world).unwrap().objects, 0);
}

#[test]
fn a_rebuild_does_not_skip_a_journal_whose_topology_is_missing() {
    let world = trio();
    undisturbed(&world, async |daemons| {
        daemons
            .any()
            .store
            .apply(&linked(&TRIO[..2]))
            .await
            .unwrap();
        client(daemons).delete("k0").await.unwrap();
    });
    world
        .disk
        .for_each_volume(|volume| drop(volume.names.remove("topology-2")));
    let refusal = lose_and_rebuild_catalog(&world).unwrap_err().to_string();
    assert!(refusal.contains("copy of the latest topology"), "{refusal}");
}

/// The journal then gets one chunk on the first node: enough to decode, too few to count.
fn fill_all_but_one_drive(world: &World) {
    world.afflict(Ailment::Small(0), |slot| {
        slot.node != "a" || slot.number != 1
    });
}

#[test]
fn a_change_that_one_rebuild_left_out_does_not_come_back_with_the_next() {
    let world = trio();
    undisturbed(&world, async |daemons| {
        fill_all_but_one_drive(&world);
        client(daemons).delete("k0").await.unwrap_err();
    });
    calm_down(&world, |_| false);
    world.afflict(Ailment::Unmounted, |slot| slot.node == "a");
    assert_eq!(lose_and_rebuild_catalog(&world).unwrap().objects, 1);
    undisturbed(&world, async |_| {});
    calm_down(&world, |_| false);
    let second = lose_and_rebuild_catalog(&world).unwrap();
    assert_eq!(second.objects, 1);
    assert!(second.doubt.unwrap().contains("an earlier rebuild"));
}

#[test]
fn a_torn_end_that_a_rebuild_took_in_does_not_weaken_later_changes() {
    let world = trio();
    undisturbed(&world, async |daemons| {
        fill_all_but_one_drive(&world);
        client(daemons).delete("k0").await.unwrap_err();
    });
    calm_down(&world, |_| false);
    assert_eq!(lose_and_rebuild_catalog(&world).unwrap().objects, 0);
    undisturbed(&world, async |daemons| {
        client(daemons).put("k1", Some("b"), 2000).await.unwrap();
    });
    world.afflict(Ailment::Unmounted, |slot| slot.node == "a");
    let second = lose_and_rebuild_catalog(&world).unwrap();
    assert_eq!((second.objects, second.doubt), (1, None));
}

#[test]
fn a_rebuild_counts_on_no_drive_whose_replacement_was_not_recorded() {
    let world = trio();
    let slot = Slot {
        node: "a".into(),
        number: 0,
    };
    undisturbed(&world, async |daemons| {
        let store = daemons.any().store;
        world.destroy_drive(&slot);
        fill_all_but_one_drive(&world);
        store.replace(&slot.to_string()).await.unwrap();
        operator::heal(&world, &store).await.unwrap();
    });
    calm_down(&world, |_| false);
    lose_and_rebuild_catalog(&world).unwrap();
    undisturbed(&world, reckon);
}

/// Gives every drive a pack from before all others, with one durable page.
fn plant_old_packs(world: &World, page: [u8; PAGE_BYTES], then: impl Fn(&mut Inode)) {
    world.disk.for_each_volume(|volume| {
        let inode = volume.names.entry(OLD_PACK.into()).or_default().clone();
        volume.sync_names();
        let mut inode = inode.lock();
        inode.write(&page, 0);
        inode.sync();
        then(&mut inode);
    });
}

#[test]
fn a_pack_that_was_removed_does_not_come_back_after_a_crash() {
    let world = trio();
    // A torn write can leave a page of zeros, and a pack with nothing else counts as blank.
    plant_old_packs(&world, [0; PAGE_BYTES], |_| {});
    // The newest pack is never removed.
    let newer = || "0000000000000002.pack".into();
    (world.disk).for_each_volume(|volume| drop(volume.names.insert(newer(), Default::default())));
    let last_chunk = Span {
        pack: PackId(1),
        start: PAGE_BYTES as u64,
        end: 2 * PAGE_BYTES as u64,
    };
    for slot in world.slots() {
        let drive = Drive::open(Arc::new(world.disk.clone()), &world.folder(&slot)).unwrap();
        drive
            .free(&[last_chunk], drive.tick(), &Pulse::default())
            .unwrap();
    }
    world.disk.for_each_volume(|volume| {
        volume.lose_unsynced(&world.dice);
        assert!(!volume.names.contains_key(OLD_PACK));
    });
}

#[test]
fn a_sweep_does_not_count_on_holes_that_were_never_synced() {
    let world = trio();
    undisturbed(&world, async |daemons| {
        // As an I/O error between the punch and the sync of an earlier sweep leaves it.
        plant_old_packs(&world, [1; PAGE_BYTES], |inode| inode.punch(0..PAGE_BYTES));
        operator::settle(&world, &daemons.any().store)
            .await
            .unwrap();
    });
    undisturbed(&world, reckon);
}

#[test]
fn the_journal_of_a_new_cluster_does_not_depend_on_the_daemon_that_came_first() {
    let (world, mains) = (blank_trio(true), Fuse::new(None));
    world.power_on(&mains, async {
        let daemons = Daemons::none(&world, &mains);
        for node in ["a", "b", "c"] {
            daemons.open(node).await;
        }
        daemons.let_news_spread().await;
        let store = daemons.any().store;
        store.create_bucket(BUCKET, None).await.unwrap();
    });
    world.afflict(Ailment::Unmounted, |slot| slot.node == "a");
    assert_eq!(lose_and_rebuild_catalog(&world).unwrap().buckets, 1);
}

#[test]
fn a_daemon_that_is_cut_off_does_not_search_for_peers_with_every_change() {
    undisturbed(&blank_trio(true), async |daemons| {
        let links = ["b", "c"].map(|other| [address("a"), address(other)]);
        daemons.world.network.lock().cut.extend(links);
        sleep(Duration::from_secs(20)).await;
        let (store, began) = (daemons.all().remove(0).store, Instant::now());
        store.create_bucket(BUCKET, None).await.unwrap();
        // In simulated time, and less than it takes to give up on a peer.
        assert!(began.elapsed() < Duration::from_secs(1));
    });
}

#[test]
fn a_scrub_reads_the_medium_and_not_the_cache() {
    let world = trio();
    let in_b = |slot: &Slot| slot.node == "b" && slot.number == 0;
    let slot = world.slots().into_iter().find(in_b).unwrap();
    undisturbed(&world, async |daemons| {
        let volume = world.disk.volume(&world.folder(&slot)).unwrap();
        // With its claim gone too, the drive would count as dead.
        for (_, inode) in (volume.lock().names.iter()).filter(|(name, _)| *name != "owner") {
            inode.lock().spoil_under_the_cache();
        }
        let store = daemons.any().store;
        let scrub = store.scrub(Progress::default()).await.unwrap();
        assert!(scrub.bad_chunks > 0, "{scrub:?}");
        assert!(operator::heal(&world, &store).await.unwrap());
    });
    // The cache is gone now, so the marker must have been written again too.
    undisturbed(&world, async |daemons| {
        let scrub = daemons
            .any()
            .store
            .scrub(Progress::default())
            .await
            .unwrap();
        assert_eq!((scrub.bad_chunks, scrub.missing_chunks), (0, 0));
    });
}

#[test]
fn a_put_that_is_given_up_at_any_moment_loses_no_committed_chunk() {
    let world = trio();
    undisturbed(&world, async |daemons| {
        let store = daemons.any().store;
        for millis in 0..60 {
            let (key, body) = (
                format!("given-up-{millis}"),
                bytes::Bytes::from(vec![7; 3000]),
            );
            let mut writer = store.writer(BUCKET, &key, Some("a"), None).await.unwrap();
            writer.write(body).await.unwrap();
            writer.write(vec![7; 1000].into()).await.unwrap();
            let put = store.put_object(writer, Default::default(), Default::default());
            let _ = tokio::time::timeout(Duration::from_millis(millis), put).await;
        }
        operator::settle(&world, &store).await.unwrap();
        let scrub = store.scrub(Progress::default()).await.unwrap();
        assert_eq!((scrub.bad_chunks, scrub.bad_rows), (0, 0));
    });
}

#[test]
fn counters_never_fall_when_a_daemon_is_silent() {
    undisturbed(&crate::rival_cases::cluster(), async |daemons| {
        let [a, b] = [0, 1].map(|index| daemons.all().remove(index));
        let reader = Client {
            daemon: b,
            ..client(daemons)
        };
        reader.get("k0", |size| 0..size).await.unwrap();
        let reads = a.store.status().await.unwrap().reads;
        assert_eq!(reads[0].count, 1);
        daemons.world.network.lock().listeners.remove(&address("b"));
        daemons.let_news_spread().await;
        let status = a.store.status().await.unwrap();
        assert!(!status.nodes[1].reachable && status.reads == reads);
    });
}

#[test]
fn a_scrub_mends_the_markers_of_other_daemons_too() {
    let world = crate::rival_cases::cluster();
    let slot = world.slots().pop().unwrap();
    undisturbed(&world, async |daemons| {
        let volume = world.disk.volume(&world.folder(&slot)).unwrap();
        volume.lock().names["hiercode-drive"]
            .lock()
            .spoil_under_the_cache();
        operator::scrub(&world, &daemons.all()[0].store)
            .await
            .unwrap();
        daemons.let_news_spread().await;
    });
    undisturbed(&world, async |daemons| {
        assert!(operator::heal(&world, &daemons.any().store).await.unwrap());
    });
}
