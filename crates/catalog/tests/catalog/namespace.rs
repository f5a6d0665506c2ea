use hiercode_catalog::{Access, AccessKey, Command, DriveStage, UploadId};
use hiercode_drive::{DriveId, TopologyVersion};

use crate::spy::Spy;
use crate::support::*;

on_both_backends!(
    keys_sort_as_bytes,
    objects_are_replaced_and_deleted,
    a_thousand_keys_are_deleted_with_a_handful_of_queries,
    uploads_and_parts_page,
    access_keys_come_and_go,
    a_change_of_layout_moves_its_tick,
);

const END: &[u8] = &[0xff];

async fn keys_sort_as_bytes(database: Database) {
    let catalog = database.in_use().await;
    let longest = "é".repeat(512);
    let mut keys = [
        "a", "B", "a/b", "a b", "a\0", "a\0b", "ä", "Z", "_", "\u{ffff}", "😀", "'; --", "$1",
        "\\x", "10", "9", &longest,
    ];
    apply(&catalog, keys.map(|key| put_object("b", key, 1))).await;
    apply(&catalog, ["a", "b0"].map(create_bucket)).await;
    apply(&catalog, ["a", "b0"].map(|other| put_object(other, "a", 1))).await;
    keys.sort_unstable();

    let listed = async |from: &'static [u8], until: &'static [u8], limit| {
        let entries = read(&catalog, move |t| t.entries("b", from, until, limit)).await;
        Vec::from_iter(entries.into_iter().map(|entry| entry.key))
    };
    assert_eq!(listed(b"", END, usize::MAX).await, keys);
    assert_eq!(listed(b"", END, 3).await, keys[..3]);
    assert_eq!(listed(b"a\0", b"a/b", 9).await, ["a\0", "a\0b", "a b"]);

    let after = read(&catalog, |t| t.objects_after("b", "\u{ffff}", 9)).await;
    let names: Vec<_> = after.iter().map(|(b, key, _)| [b, key]).collect();
    assert_eq!(names, [["b", "😀"], ["b0", "a"]]);
}

async fn objects_are_replaced_and_deleted(database: Database) {
    let catalog = database.in_use().await;
    let huge = 5 << 40;
    apply(&catalog, ["a", "B"].map(create_bucket)).await;
    apply(&catalog, [1, huge].map(|size| put_object("b", "k", size))).await;
    assert_eq!(bucket_names(&catalog).await, ["B", "a", "b"]);
    read(&catalog, move |t| {
        assert_eq!(t.object("b", "k")?, Some(object(huge)));
        assert_eq!(t.object("B", "k")?, None);
        let entry = &t.entries("b", b"", END, 9)?[0];
        assert_eq!((entry.size, entry.modified_ms), (huge, 3));
        assert_eq!(entry.etag, object(huge).metadata.etag);
        assert_eq!(t.head()?.totals.objects, 1);
        Ok(())
    })
    .await;

    apply(&catalog, [delete(["k"]), Command::DeleteBucket("b".into())]).await;
    assert_eq!(bucket_names(&catalog).await, ["B", "a"]);
    assert_eq!(totals(&catalog).await.objects, 0);
}

/// Each query is a round trip to PostgreSQL, during which no other daemon can write.
async fn a_thousand_keys_are_deleted_with_a_handful_of_queries(mut database: Database) {
    let spy = Spy::on(&mut database);
    let catalog = database.in_use().await;
    let keys = Vec::from_iter((0..1000).map(|number| format!("key-{number}")));
    let bodies = keys.iter().zip(1..).map(|(key, size)| body("b", key, size));
    apply(&catalog, [put_bodies([], bodies)]).await;

    spy.take();
    apply(&catalog, [delete(keys)]).await;
    let seen = spy.take();
    // The head, the bucket, the objects, and the bytes of their bodies.
    assert_eq!((seen.queries.len(), seen.commits), (4, 1));
    assert_eq!(totals(&catalog).await.objects, 0);
    let dead = read(&catalog, |t| t.dead_bodies(0.into(), usize::MAX)).await;
    assert_eq!(dead.len(), 1000);
}

async fn uploads_and_parts_page(database: Database) {
    let catalog = database.in_use().await;
    let uploads = [upload(1, "z"), upload(3, "a"), upload(2, "a")];
    apply(&catalog, uploads.map(Command::CreateUpload)).await;
    let parts = [part(10, 1), part(2, 1), part(1, 1), part(2, 5)];
    apply(&catalog, parts.map(|part| put_part(2, "a", part))).await;
    read(&catalog, |t| {
        let after_first = t.uploads("b", ("a", UploadId(2)), END, 9)?;
        assert_eq!(after_first, [upload(3, "a"), upload(1, "z")]);
        assert_eq!(t.uploads("b", ("", UploadId(0)), b"z", 9)?.len(), 2);
        assert_eq!(t.uploads_before(2, 9)?, [upload(1, "z")]);
        assert_eq!(t.parts(UploadId(2), 2, 9)?, [part(2, 5), part(10, 1)]);
        Ok(())
    })
    .await;

    let abort = Command::AbortUpload {
        bucket: "b".into(),
        key: "a".into(),
        upload: UploadId(2),
    };
    apply(&catalog, [abort]).await;
    let left = read(&catalog, |t| {
        Ok((t.upload(UploadId(2))?, t.parts(UploadId(2), 0, 9)?))
    });
    assert_eq!(left.await, (None, Vec::new()));
}

async fn access_keys_come_and_go(database: Database) {
    let catalog = database.open().await;
    let key = |id: &str| AccessKey {
        id: id.into(),
        secret: "hush".into(),
        grants: [("b".into(), Access::Read)].into(),
        created_ms: 1,
    };
    apply(
        &catalog,
        ["y", "x", "z"].map(key).map(Command::PutAccessKey),
    )
    .await;
    apply(&catalog, [Command::DeleteAccessKey("z".into())]).await;
    let found = read(&catalog, |t| Ok((t.access_keys()?, t.access_key("y")?))).await;
    assert_eq!(found, (vec![key("x"), key("y")], Some(key("y"))));
}

async fn a_change_of_layout_moves_its_tick(database: Database) {
    let catalog = database.open().await;
    let mut last = Default::default();
    let mut moves_it = async |command: &dyn Fn(_) -> Command| {
        apply(&catalog, [command(last)]).await;
        let tick = read(&catalog, |t| t.head()).await.layout_tick;
        assert!(tick > std::mem::replace(&mut last, tick));
    };
    moves_it(&|_| Command::StartTopologies("old".into())).await;
    moves_it(&|_| Command::ApplyTopology {
        current: V1,
        version: TopologyVersion(2),
        text: "zürich".into(),
        drives: Vec::new(),
    })
    .await;
    moves_it(&|layout_tick| Command::ForgetTopology {
        layout_tick,
        version: V1,
        retired: Vec::new(),
    })
    .await;
    moves_it(&|_| Command::AddDrives(vec![drive(1, 0, DriveStage::Active)])).await;
    let replace = |old, new| Command::ReplaceDrive {
        old: Some(DriveId(old)),
        new: drive(new, 0, DriveStage::Replacing),
    };
    moves_it(&|_| replace(1, 2)).await;
    // These come too late: the slot has another drive by now.
    assert!(catalog.apply(replace(1, 3)).await.is_err());
    let late = Command::AddDrives(vec![drive(4, 0, DriveStage::Filling)]);
    apply(&catalog, [late]).await;
    read(&catalog, |t| {
        assert_eq!(t.topologies()?, [(TopologyVersion(2), "zürich".into())]);
        assert_eq!(
            (t.drives()?.len(), t.retired_drives()?),
            (2, vec![DriveId(1)])
        );
        assert!(!t.is_nothing_missing()?);
        Ok(())
    })
    .await;
}
