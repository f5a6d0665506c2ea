//! Faults that users of other stores have met.

use std::time::Duration;

use hiercode_store::{Condition, DriveState, ErrorKind, Level, Metadata, Progress, Purpose, Store};

use crate::harness::*;
use crate::thin_disk::drive_files;

#[tokio::test]
async fn an_unmounted_drive_is_never_written_to() {
    let mut rig = Rig::folded(1).await;
    rig.remove(&["ams/3", "ams/4"]).await;
    std::fs::create_dir(rig.path("ams/3")).unwrap();
    rig.put("new", Some("ams"), 2 * SEGMENT).await;
    rig.restart().await;
    rig.settle().await;
    assert_eq!(rig.heal().await.drives_down, ["ams:3", "ams:4"]);
    assert_eq!(std::fs::read_dir(rig.path("ams/3")).unwrap().count(), 0);
    assert!(!rig.path("ams/4").exists());
}

#[tokio::test]
async fn a_write_does_not_count_on_a_drive_that_has_just_vanished() {
    let mut rig = Rig::new("one-node").await;
    rig.put("opens the packs", None, SEGMENT).await;
    (0..4).for_each(|slot| std::fs::remove_dir_all(rig.path(&format!("home/{slot}"))).unwrap());
    let refused = put(
        &rig.store,
        "new",
        None,
        noise("new", SEGMENT),
        Condition::Always,
    )
    .await
    .unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Unavailable);
    let refused = rig
        .store
        .delete_objects(BUCKET, vec![("opens the packs".into(), Condition::Always)])
        .await
        .unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Unavailable);
    rig.check().await;
}

#[tokio::test]
async fn one_stripe_that_cannot_be_healed_stops_no_other_and_is_reported() {
    let rig = Rig::folded(3).await;
    let (mut doomed, slight) = (Vec::new(), rig.chunk("ams-1", "ams", 2).await);
    for index in 0..10 {
        doomed.extend([rig.chunk("ams-0", "ams", index).await]);
        doomed.extend((index >= 6).then_some(rig.chunk("ams-0", "fra", index.max(6)).await));
    }
    doomed
        .iter()
        .chain([&slight])
        .for_each(|chunk| flip_bit(chunk, 0));
    assert_eq!(
        rig.store
            .scrub(Progress::default())
            .await
            .unwrap()
            .lost_stripes,
        1
    );

    let healed = rig.heal().await;
    assert_eq!(
        (healed.complete, healed.repair_queue, healed.problems.len()),
        (false, 1, 1)
    );
    assert_eq!(rig.status().await.unreadable, ["b/ams-0"]);
    assert_eq!(rig.level("ams-1").await, Level::LOCAL);
}

#[tokio::test]
async fn a_new_drive_shows_as_healing_until_it_is_full() {
    let mut rig = Rig::folded(3).await;
    rig.remove(&["ams/3"]).await;
    assert_eq!(rig.store.replace("ams:3").await.unwrap(), ["ams:3"]);
    rig.restart().await;
    assert_eq!(
        rig.status().await.nodes[0].drives[3].state,
        DriveState::Healing
    );

    let healed = rig.heal().await;
    assert!(
        healed.complete
            && healed.links.is_empty()
            && healed
                .chunks
                .iter()
                .all(|chunks| chunks.level == Level::LOCAL)
    );
    assert_eq!(rig.status().await.nodes[0].drives[3].state, DriveState::Ok);
    rig.assert_whole().await;
}

#[tokio::test]
async fn healing_succeeds_only_when_nothing_is_missing() {
    let rig = Rig::folded(2).await;
    rig.remove(&["ams"]).await;
    rig.store.replace("ams:0,1,2").await.unwrap();
    assert!(!rig.heal().await.complete);

    assert_eq!(rig.store.replace("ams:all").await.unwrap().len(), 7);
    assert!(rig.heal().await.complete);
    rig.assert_whole().await;
    rig.remove(&["fra"]).await;
    assert_eq!(rig.check().await, LEVEL_1);
}

#[tokio::test]
async fn replace_refuses_a_drive_that_holds_chunks() {
    let rig = Rig::folded(1).await;
    assert_eq!(
        rig.store.replace("ams:3").await.unwrap_err().kind(),
        ErrorKind::BadInput
    );
    rig.remove(&["ams/3"]).await;
    std::fs::rename(rig.path("ams/4"), rig.path("ams/3")).unwrap();
    assert!(
        rig.store
            .replace("ams:3")
            .await
            .unwrap_err()
            .to_string()
            .contains("holds drive ams:4")
    );
}

#[tokio::test]
async fn writes_made_during_an_outage_are_completed_and_go_home() {
    let mut rig = Rig::new("four-sites").await;
    rig.swap_out("ams").await;
    rig.put("stand-in", Some("ams"), 2 * SEGMENT).await;
    rig.store.fail("lon:0,1,2").await.unwrap();
    rig.put("short of parity", Some("lon"), 2 * SEGMENT).await;
    assert_eq!(
        rig.store
            .inspect(BUCKET, "stand-in")
            .await
            .unwrap()
            .segments[0]
            .home,
        "fra"
    );
    rig.restart().await;
    assert!(rig.status().await.repair_queue >= 2);

    rig.swap_out("ams").await;
    assert!(rig.heal().await.complete);
    rig.settle().await;
    assert_eq!(
        rig.store
            .inspect(BUCKET, "stand-in")
            .await
            .unwrap()
            .segments[0]
            .home,
        "ams"
    );
    rig.remove(&["lon"]).await;
    rig.check().await;
}

#[tokio::test]
async fn a_returning_node_brings_no_deleted_object_back_and_is_cleaned() {
    let mut rig = Rig::folded(4).await;
    rig.swap_out("ams").await;
    rig.delete_where(|_| true).await;
    rig.settle().await;
    rig.swap_out("ams").await;

    rig.lose_catalog().await;
    assert_eq!(rig.rebuild(false).await.unwrap().objects, 0);
    rig.restart().await;
    rig.heal().await;
    rig.settle().await;
    assert!(rig.status().await.allocated_bytes < SEGMENT as u64);
}

#[tokio::test]
async fn space_comes_back_by_itself_and_dead_bytes_are_shown() {
    let mut rig = Rig::folded(4).await;
    rig.delete_where(|key| !key.ends_with("-0")).await;
    assert_eq!(rig.status().await.dead_bytes, 12 * SEGMENT as u64);

    let allocated_before = rig.allocated_bytes();
    rig.store.start_upkeep();
    let freed = async {
        while rig.allocated_bytes() > allocated_before / 2 {
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(120), freed)
        .await
        .unwrap();
    assert_eq!(rig.status().await.dead_bytes, 0);
    rig.check().await;
}

#[tokio::test]
async fn a_full_disk_refuses_writes_but_not_deletes() {
    let mut rig = Rig::with("four-sites", CHUNK, Some(16 << 20)).await;
    let refusal = loop {
        let (key, home) = (
            format!("object-{}", rig.model.len()),
            SITES[rig.model.len() % 4],
        );
        match put(
            &rig.store,
            &key,
            Some(home),
            noise(&key, SEGMENT / 4),
            Condition::Always,
        )
        .await
        {
            Ok(_) => rig.model.insert(key.clone(), noise(&key, SEGMENT / 4)),
            Err(error) => break error,
        };
    };
    assert_eq!(refusal.kind(), ErrorKind::Full);

    // Each delete has a record of its own, and together they need more than the reserve.
    for key in rig.model.keys().skip(2).cloned().collect::<Vec<_>>() {
        rig.delete_where(|other| other == key).await;
        rig.store.create_bucket(&key, None).await.unwrap();
    }
    rig.settle().await;
    rig.put("fits again", Some("ams"), 2 * SEGMENT).await;
    rig.check().await;
}

#[tokio::test]
async fn tiny_objects_are_packed() {
    let mut rig = Rig::with("four-sites", 512 << 10, None).await;
    rig.put_all((0..6000).map(|n| (format!("tiny-{n}"), Some(SITES[n % 4]), 4096)))
        .await;
    rig.settle().await;
    assert!(rig.ratio() <= 2.0, "{}", rig.ratio());
    assert!(drive_files(rig.folder.path()).len() <= 40 * 5);
    rig.level("tiny-4321").await;
}

#[tokio::test]
async fn parity_of_an_older_generation_is_never_decoded() {
    let mut rig = Rig::folded(1).await;
    let read = |chunk: &hiercode_store::ChunkPlace| {
        std::fs::read(chunk.file.as_ref().unwrap()).unwrap()[chunk.file_offset.unwrap() as usize..]
            [..CHUNK + 32]
            .to_vec()
    };
    let mut old = Vec::new();
    for index in 6..10 {
        old.push(read(&rig.chunk("ams-0", "ams", index).await));
    }
    rig.delete_where(|key| key == "fra-0").await;
    rig.put("fra-1", Some("fra"), SEGMENT).await;
    rig.settle().await;

    let first_data = rig.chunk("ams-0", "ams", 0).await.drive.unwrap();
    let mut new = Vec::new();
    for index in 6..10 {
        new.push(rig.chunk("ams-0", "ams", index).await);
    }
    for (chunk, old) in new.iter().zip(old) {
        let file = std::fs::File::options()
            .write(true)
            .open(chunk.file.as_ref().unwrap())
            .unwrap();
        std::os::unix::fs::FileExt::write_all_at(&file, &old, chunk.file_offset.unwrap()).unwrap();
    }
    rig.store.fail(&format!("ams:{first_data}")).await.unwrap();
    assert_eq!(rig.level("ams-0").await, LEVEL_1);
}

#[tokio::test]
async fn bad_parity_and_bad_headers_are_found_and_healed() {
    let rig = Rig::folded(1).await;
    let (parity, data) = (
        rig.chunk("ams-0", "fra", 7).await,
        rig.chunk("ams-0", "ams", 1).await,
    );
    flip_bit(&parity, 20_000);
    flip_bit(&data, -1);
    // A chunk without a sound header looks like debris, and must outlast a sweep.
    rig.settle().await;
    assert_eq!(
        (rig.check().await, rig.status().await.repair_queue),
        (Level::LOCAL, 0)
    );

    assert_eq!(
        rig.store
            .scrub(Progress::default())
            .await
            .unwrap()
            .bad_chunks,
        2
    );
    assert_eq!(bytes_for(&rig.heal().await.links, Purpose::Heal), 0);
    rig.assert_whole().await;
}

#[tokio::test]
async fn nothing_is_freed_or_created_on_the_word_of_a_lost_older_or_foreign_catalog() {
    let mut rig = Rig::folded(1).await;
    rig.store.close().await;
    let older = std::fs::read(rig.path("catalog.db")).unwrap();
    rig.restart().await;
    rig.put("newer", Some("ams"), SEGMENT).await;
    let other = Rig::new("four-sites").await;
    other.store.close().await;
    let foreign = std::fs::read(other.path("catalog.db")).unwrap();
    rig.lose_catalog().await;
    let drives = rig.snapshot();

    for (catalog, complaint) in [
        (None, "is gone"),
        (Some(Vec::new()), "is gone"),
        (Some(older), "older than"),
        (Some(foreign), "another store"),
    ] {
        catalog
            .iter()
            .for_each(|bytes| std::fs::write(rig.path("catalog.db"), bytes).unwrap());
        let refusal = Store::open(rig.config.clone()).await.err().unwrap();
        assert!(
            refusal.kind() == ErrorKind::BadInput && refusal.to_string().contains(complaint),
            "{refusal}"
        );
        assert_eq!(rig.path("catalog.db").exists(), catalog.is_some());
        assert!(rig.snapshot() == drives);
        rig.lose_catalog().await;
    }
}

#[tokio::test]
async fn clean_up_leaves_a_write_in_flight_alone() {
    let mut rig = Rig::new("four-sites").await;
    let body = noise("slow", 8 * SEGMENT);
    let mut writer = rig
        .store
        .writer(BUCKET, "slow", Some("ams"), None)
        .await
        .unwrap();
    writer.write(body.clone()).await.unwrap();
    rig.settle().await;
    rig.store
        .put_object(writer, Metadata::default(), Condition::Always)
        .await
        .unwrap();
    rig.model.insert("slow".into(), body);
    rig.assert_whole().await;
    rig.check().await;
}

#[tokio::test]
async fn a_second_server_and_a_changed_code_are_refused() {
    let rig = Rig::new("four-sites").await;
    assert!(
        Store::open(rig.config.clone())
            .await
            .err()
            .unwrap()
            .to_string()
            .contains("another hiercode process")
    );
    rig.store.close().await;
    let mut changed = rig.config.clone();
    changed.topology = topology("five-sites").into();
    assert!(
        Store::open(changed)
            .await
            .err()
            .unwrap()
            .to_string()
            .contains("hiercode apply")
    );
}

#[tokio::test]
async fn two_drives_in_one_folder_are_refused() {
    let text = "node = [
        { name = 'a', data = 1, parity = 1 },
        { name = 'b', data = 1, parity = 1, drives = ['elsewhere', 'a/1'] },
    ]";
    let topology = hiercode_topology::Topology::parse("twice.toml", text.as_bytes()).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let opened = Store::open(hiercode_store::Config::embedded(topology, folder.path())).await;
    assert!(opened.err().unwrap().to_string().contains("a:1 and b:1"));
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 0);
}
