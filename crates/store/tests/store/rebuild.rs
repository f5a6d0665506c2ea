//! The catalog comes back from the drives alone.

use hiercode_store::{Access, AccessKey, Condition, ErrorKind, Metadata};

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
        let part = put_part(&rig.store, "late", &upload, 1, "late").await;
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
    assert!(
        rig.rebuild(false)
            .await
            .unwrap_err()
            .to_string()
            .contains("--accept-loss")
    );

    for node in ["ams", "fra"] {
        std::fs::rename(rig.path(&format!(".away/x/y/{node}")), rig.path(node)).unwrap();
    }
    rig.rebuild(false).await.unwrap();
    rig.restart().await;
    rig.check().await;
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
