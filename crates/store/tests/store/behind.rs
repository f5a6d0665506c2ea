//! A drive that lacks chunks which the catalog counts on is noticed, shown and healed.

use hiercode_store::{Condition, DriveState, Metadata};

use crate::bad_rows::tamper;
use crate::harness::*;

fn copy_ams_aside(rig: &Rig) -> tempfile::TempDir {
    let aside = tempfile::tempdir().unwrap();
    copy_tree(&rig.path("ams"), aside.path());
    aside
}

fn put_back_as_ams(rig: &Rig, aside: &tempfile::TempDir) {
    std::fs::remove_dir_all(rig.path("ams")).unwrap();
    copy_tree(aside.path(), &rig.path("ams"));
}

/// The damage shows, and after healing the store survives the loss of another site.
async fn assert_noticed_and_healed(rig: &Rig) {
    let status = rig.status().await;
    let is_healing = |node: usize| {
        let mut drives = status.nodes[node].drives.iter();
        drives.any(|drive| drive.state == DriveState::Healing)
    };
    assert!(is_healing(0) && !is_healing(1), "{status:?}");
    assert!(status.repair_queue > 0 && status.weakest_margin < 5);

    assert!(rig.heal().await.complete);
    let mut drives = rig.status().await.nodes.remove(0).drives.into_iter();
    assert!(drives.all(|drive| drive.state == DriveState::Ok));
    rig.assert_whole().await;
    rig.remove(&["fra"]).await;
    rig.check().await;
}

#[tokio::test]
async fn an_older_copy_of_a_site() {
    let mut rig = Rig::folded(1).await;
    rig.store.close().await;
    let aside = copy_ams_aside(&rig);
    rig.restart().await;
    rig.put("newer", Some("fra"), SEGMENT).await;
    rig.store.close().await;
    put_back_as_ams(&rig, &aside);
    rig.restart().await;
    assert_noticed_and_healed(&rig).await;
}

#[tokio::test]
async fn a_snapshot_of_a_running_site_put_back_before_a_start_or_under_the_server() {
    for restarts in [true, false] {
        let mut rig = Rig::folded(1).await;
        // Packs then end in zeros, so that the next short chunks do not lengthen them.
        for number in 0..24 {
            rig.put(&number.to_string(), Some("ams"), 600).await;
        }
        let aside = copy_ams_aside(&rig);
        rig.put("newer", Some("ams"), 600).await;
        if restarts {
            rig.store.close().await;
        }
        put_back_as_ams(&rig, &aside);
        if restarts {
            rig.restart().await;
        }
        assert_noticed_and_healed(&rig).await;
    }
}

#[tokio::test]
async fn packs_that_were_deleted_or_cut_short() {
    let damages: [fn(&Rig); 3] = [
        |rig| (rig.packs_of("ams").iter()).for_each(|pack| std::fs::remove_file(pack).unwrap()),
        |rig| std::fs::remove_file(&rig.packs_of("ams/3")[0]).unwrap(),
        |rig| std::fs::write(&rig.packs_of("ams/3")[0], "").unwrap(),
    ];
    for (damage, restarts) in damages
        .iter()
        .flat_map(|damage| [(damage, true), (damage, false)])
    {
        let mut rig = Rig::folded(1).await;
        for number in 0..4 {
            rig.restart().await;
            rig.put(&number.to_string(), Some("ams"), SEGMENT).await;
        }
        damage(&rig);
        if restarts {
            rig.restart().await;
        }
        assert_noticed_and_healed(&rig).await;
    }
}

#[tokio::test]
async fn heal_finds_it_without_a_status() {
    let mut rig = Rig::folded(1).await;
    (rig.packs_of("ams").iter()).for_each(|pack| std::fs::remove_file(pack).unwrap());
    rig.restart().await;
    assert!(rig.heal().await.complete);
    rig.assert_whole().await;
}

#[tokio::test]
async fn chunks_that_were_lost_before_their_upload_ended() {
    let mut rig = Rig::new("four-sites").await;
    let body = noise("slow", 16 * SEGMENT);
    let writer = rig.store.writer(BUCKET, "slow", Some("ams"), None);
    let mut writer = writer.await.unwrap();
    writer.write(body.clone()).await.unwrap();
    (rig.packs_of("ams/3").iter()).for_each(|pack| std::fs::remove_file(pack).unwrap());
    rig.heal().await;
    let put = (rig.store).put_object(writer, Metadata::default(), Condition::Always);
    put.await.unwrap();
    rig.model.insert("slow".into(), body);
    assert_noticed_and_healed(&rig).await;
}

#[tokio::test]
async fn nothing_is_given_up_so_the_right_copies_can_still_be_put_back() {
    let mut rig = Rig::folded(1).await;
    rig.store.close().await;
    let older = rig.snapshot();
    rig.restart().await;
    rig.put("newer", Some("ams"), SEGMENT).await;
    rig.store.close().await;
    let newer = rig.snapshot();

    rig.restore(&older);
    rig.restart().await;
    assert_eq!(rig.status().await.unreadable, ["b/newer"]);
    rig.store.close().await;

    rig.restore(&newer);
    rig.restart().await;
    assert!(rig.heal().await.complete);
    rig.assert_whole().await;
    rig.check().await;
}

#[tokio::test]
async fn what_an_older_copy_brings_back_is_freed_again() {
    let mut rig = Rig::folded(4).await;
    rig.restart().await;
    rig.settle().await;
    rig.store.close().await;
    let aside = copy_ams_aside(&rig);
    rig.restart().await;
    rig.delete_where(|_| true).await;
    rig.settle().await;
    rig.store.close().await;

    put_back_as_ams(&rig, &aside);
    rig.restart().await;
    rig.heal().await;
    rig.settle().await;
    assert!(rig.status().await.allocated_bytes < SEGMENT as u64);
}

#[tokio::test]
async fn the_next_chunk_does_not_hide_that_a_pack_was_cut_short() {
    let mut rig = Rig::folded(1).await;
    // No probe comes in between.
    tokio::time::pause();
    rig.config.seams.executor =
        hiercode_catalog::Executor::Inline(std::sync::Arc::new(Default::default));
    rig.restart().await;
    rig.put("first", Some("ams"), SEGMENT).await;
    std::fs::write(rig.packs_of("ams/3").last().unwrap(), "").unwrap();
    rig.put("next", Some("ams"), SEGMENT).await;
    tokio::time::resume();
    assert_noticed_and_healed(&rig).await;
}

#[tokio::test]
async fn heal_looks_at_every_pack_of_a_large_drive() {
    let mut rig = Rig::folded(1).await;
    let real = rig.packs_of("ams/3").remove(0);
    for sequence in (0..3000).chain((9 << 32)..(9 << 32) + 3_u64) {
        std::fs::write(rig.path(&format!("ams/3/{sequence:016x}.pack")), "").unwrap();
    }
    rig.restart().await;
    rig.status().await;
    std::fs::remove_file(real).unwrap();
    assert!(rig.heal().await.complete);
    rig.assert_whole().await;
}

#[tokio::test]
async fn a_pack_that_takes_the_place_of_a_lost_one_is_swept() {
    let mut rig = Rig::new("one-node").await;
    rig.settle().await;
    let folder = rig.path("home/0");
    let pack = |sequence: u64, low: u64| folder.join(format!("{sequence:08x}{low:08x}.pack"));

    // A sweep has passed pack (9, 5000). That is lost, the next run crashes in a pack with a
    // smaller id, and the one after begins another.
    rig.store.close().await;
    let past_it = (9_u64 << 32) + 5001;
    let sweep = format!("UPDATE bookmarks SET value = {past_it} WHERE name LIKE 'swept-%'");
    tamper(&rig, &sweep);
    std::fs::write(pack(9, 1000), [1; 4096]).unwrap();
    std::fs::write(pack(10, 1000), "").unwrap();
    rig.restart().await;
    rig.settle().await;
    assert!(!pack(9, 1000).exists());
}
