//! The catalog comes back from the drives alone.

use std::sync::Arc;

use hiercode_store::{Access, AccessKey, ChunkPlace, Condition, ErrorKind, Metadata, Purpose};

use crate::harness::*;
use crate::namespace::put_part;

#[tokio::test]
async fn every_acknowledged_change_is_back_with_any_one_node_gone() {
    for (lost, is_settled) in SITES.into_iter().zip([false, true, false, true]) {
        let mut rig = Rig::folded(2).await;
        rig.put_all((0..40).map(|n| (format!("small-{n}"), Some(SITES[n % 4]), n * 97)))
            .await;
        rig.delete_where(|key| key.ends_with('1')).await;
        if is_settled {
            rig.settle().await;
        }
        rig.put("ams-0", None, 777).await;
        let key = AccessKey {
            id: "id".into(),
            secret: "secret".into(),
            grants: [(BUCKET.into(), Access::Read)].into(),
            created_ms: 1,
        };
        rig.store.put_access_key(key.clone()).await.unwrap();
        rig.store.create_bucket("homed", Some("lon")).await.unwrap();
        let upload = rig
            .store
            .create_upload(BUCKET, "late", None, Default::default())
            .await
            .unwrap()
            .id
            .to_string();
        let part = put_part(&rig.store, "late", &upload, 1, noise("late", SEGMENT + 9)).await;
        let object = rig
            .store
            .open_object(BUCKET, "ams-0")
            .await
            .unwrap()
            .object()
            .clone();
        rig.delete_where(|key| key == "fra-0").await;

        rig.remove(&[lost]).await;
        rig.lose_catalog().await;
        let report = rig.rebuild(false).await.unwrap();
        assert_eq!(
            (report.buckets, report.drives_down.len(), report.doubt),
            (2, 10, None)
        );
        rig.restart().await;

        assert_eq!(
            rig.store
                .open_object(BUCKET, "ams-0")
                .await
                .unwrap()
                .object(),
            &object
        );
        assert_eq!(rig.store.access_keys().await.unwrap(), [key]);
        assert_eq!(
            rig.store.bucket("homed").await.unwrap().home.as_deref(),
            Some("lon")
        );
        rig.store
            .complete_upload(
                BUCKET,
                "late",
                &upload,
                vec![part],
                Metadata::default(),
                Condition::Always,
            )
            .await
            .unwrap();
        rig.model.insert("late".into(), noise("late", SEGMENT + 9));
        rig.check().await;

        rig.store.replace(&format!("{lost}:all")).await.unwrap();
        assert!(rig.heal().await.complete);
        rig.settle().await;
        rig.assert_whole().await;
        rig.lose_catalog().await;
        rig.rebuild(false).await.unwrap();
        rig.restart().await;
        rig.check().await;
    }
}

#[tokio::test]
async fn a_catalog_is_never_overwritten() {
    let rig = Rig::folded(1).await;
    rig.store.close().await;
    assert_eq!(
        rig.rebuild(true).await.unwrap_err().kind(),
        ErrorKind::BadInput
    );
    rig.lose_catalog().await;
    std::fs::write(
        rig.path("catalog.db"),
        "not a database, but somebody's file",
    )
    .unwrap();
    assert_eq!(
        rig.rebuild(true).await.unwrap_err().kind(),
        ErrorKind::BadInput
    );
    assert_eq!(
        std::fs::read(rig.path("catalog.db")).unwrap(),
        b"not a database, but somebody's file"
    );
}

#[tokio::test]
async fn with_too_much_missing_a_rebuild_waits_for_the_drives() {
    let mut rig = Rig::folded(1).await;
    rig.swap_out("ams").await;
    rig.swap_out("fra").await;
    rig.lose_catalog().await;
    let refused = rig.rebuild(false).await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::Unavailable);

    for node in ["ams", "fra"] {
        std::fs::rename(rig.path(&format!(".away/x/y/{node}")), rig.path(node)).unwrap();
    }
    rig.rebuild(false).await.unwrap();
    rig.restart().await;
    rig.check().await;
}

#[tokio::test]
async fn a_rebuild_doubts_whatever_could_hide_a_narrow_end_of_the_journal() {
    let rig = Rig::folded(1).await;
    // The topology's own code would survive this.
    for drive in ["lon/0", "lon/1", "lon/2", "par/0", "par/1", "par/2"] {
        rig.swap_out(drive).await;
    }
    rig.lose_catalog().await;
    let refusal = rig.rebuild(false).await.unwrap_err().to_string();
    assert!(refusal.contains("--accept-loss"), "{refusal}");
}

#[tokio::test]
async fn a_lost_part_of_the_journal_is_replaced_from_the_catalog() {
    let mut rig = Rig::new("four-sites").await;
    rig.put("at par", Some("par"), SEGMENT).await;
    rig.remove(&["ams", "fra"]).await;
    rig.store.replace("ams:all").await.unwrap();
    rig.store.replace("fra:all").await.unwrap();
    assert!(rig.heal().await.complete);

    rig.lose_catalog().await;
    rig.rebuild(false).await.unwrap();
    rig.restart().await;
    rig.check().await;
}

#[tokio::test]
async fn changes_made_while_one_node_was_away_survive_the_loss_of_another() {
    for lost in &SITES[1..] {
        let mut rig = Rig::folded(1).await;
        let safe_home = SITES[1..].iter().copied().find(|site| site != lost);
        rig.swap_out("ams").await;
        rig.put("late", safe_home, 5000).await;
        rig.delete_where(|key| key == "lon-0").await;
        // This merges the journal's stripes, which must not weaken them.
        rig.settle().await;
        rig.swap_out("ams").await;

        rig.lose_catalog().await;
        std::fs::remove_dir_all(rig.path(lost)).unwrap();
        assert_eq!(rig.rebuild(false).await.unwrap().objects, 4);
        rig.restart().await;
        rig.level("late").await;
        let deleted = get(&rig.store, "lon-0").await.unwrap_err();
        assert_eq!(deleted.kind(), ErrorKind::NoSuchKey);
    }
}

#[tokio::test]
async fn a_merge_whose_copy_fails_keeps_the_journal_that_has_one() {
    /// Six of data, and the parity of three nodes.
    const CHUNKS_WITHOUT_AMS: usize = 18;
    for lost in &SITES[1..] {
        let mut rig = Rig::folded(1).await;
        rig.swap_out("ams").await;
        for name in ["one", "two"] {
            rig.store.create_bucket(name, None).await.unwrap();
        }
        rig.restart().await;
        *rig.packs.syncs_left.lock() = Some(CHUNKS_WITHOUT_AMS);
        rig.store.settle(Default::default()).await.unwrap();
        assert_eq!(rig.packs.syncs_left.lock().take(), Some(0));
        rig.swap_out("ams").await;

        rig.lose_catalog().await;
        std::fs::remove_dir_all(rig.path(lost)).unwrap();
        assert_eq!(rig.rebuild(false).await.unwrap().buckets, 3);
    }
}

/// Rebuilds without ams, which then returns. Says whether `chunk` is still there.
async fn survives_a_rebuild_without_ams(rig: &mut Rig, chunk: &ChunkPlace) -> bool {
    rig.lose_catalog().await;
    std::fs::rename(rig.path("ams"), rig.path(".ams")).unwrap();
    rig.rebuild(false).await.unwrap();
    rig.restart().await;
    rig.store.settle(Default::default()).await.unwrap();
    std::fs::rename(rig.path(".ams"), rig.path("ams")).unwrap();
    rig.status().await;
    rig.heal().await;
    rig.settle().await;
    let pack = std::fs::read(chunk.file.as_ref().unwrap()).unwrap_or_default();
    let mut stored = pack
        .iter()
        .skip(chunk.file_offset.unwrap() as usize)
        .take(16);
    stored.any(|&byte| byte != 0)
}

#[tokio::test]
async fn changes_that_a_rebuild_could_not_see_put_the_catalog_in_doubt() {
    let mut rig = Rig::folded(1).await;
    for site in &SITES[1..] {
        rig.swap_out(site).await;
    }
    rig.put("only at ams", Some("ams"), 5000).await;
    let only_copy = rig.chunk("only at ams", "ams", 0).await;
    for site in &SITES[1..] {
        rig.swap_out(site).await;
    }
    assert!(survives_a_rebuild_without_ams(&mut rig, &only_copy).await);
    assert!(rig.status().await.in_doubt);
}

#[tokio::test]
async fn settling_during_an_outage_comes_to_an_end() {
    let mut rig = Rig::new("four-sites").await;
    rig.put_all((0..600).map(|n| (format!("{n:0100}"), Some("fra"), 0)))
        .await;
    rig.swap_out("ams").await;
    for round in 0..4 {
        rig.put_all((0..600).map(|n| (format!("{n:0100}"), Some("fra"), round % 2)))
            .await;
    }
    rig.settle().await;
    assert_eq!(bytes_for(&rig.settle().await.links, Purpose::Journal), 0);
}

#[tokio::test]
async fn drives_that_a_rebuild_did_not_need_are_cleaned_when_they_return() {
    let mut rig = Rig::folded(1).await;
    let leftover = rig.chunk("ams-0", "ams", 0).await;
    rig.swap_out("ams").await;
    rig.delete_where(|key| key == "ams-0").await;
    rig.swap_out("ams").await;
    rig.heal().await;
    assert!(!survives_a_rebuild_without_ams(&mut rig, &leftover).await);
    assert!(!rig.status().await.in_doubt);
    rig.check().await;
}

#[tokio::test]
async fn a_drive_that_cannot_be_listed_counts_as_missing() {
    let mut rig = Rig::folded(1).await;
    rig.lose_catalog().await;
    let unreadable = rig.path("fra/3/0000000000000001.pack");
    std::os::unix::fs::symlink(&unreadable, &unreadable).unwrap();
    assert_eq!(rig.rebuild(false).await.unwrap().drives_down, ["fra:3"]);
    rig.restart().await;
    rig.check().await;
}

#[tokio::test]
async fn two_rebuilds_that_know_nothing_of_each_other_give_out_different_ids() {
    let mut rig = Rig::folded(1).await;
    rig.lose_catalog().await;
    let (drives, mut ids) = (rig.snapshot(), Vec::new());
    for random in [5, 500] {
        rig.config.seams.random = Arc::new(move || random);
        rig.rebuild(false).await.unwrap();
        rig.restart().await;
        let upload = rig
            .store
            .create_upload(BUCKET, "k", None, Default::default());
        ids.push(upload.await.unwrap().id);
        rig.lose_catalog().await;
        rig.restore(&drives);
    }
    assert_ne!(ids[0], ids[1]);
}
