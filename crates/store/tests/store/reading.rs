//! Reads give the right bytes at the lowest level, and move no more than they must.

use futures::{StreamExt, TryStreamExt};
use hiercode_store::{Condition, ErrorKind, Level, Metadata, Purpose};

use crate::harness::*;

#[tokio::test]
async fn every_size_and_range_reads_back_whole_and_degraded() {
    let mut rig = Rig::new("four-sites").await;
    let sizes = [
        0,
        1,
        5,
        6,
        7,
        4096,
        2 * CHUNK,
        2 * CHUNK + 1,
        SEGMENT - 1,
        SEGMENT,
        SEGMENT + 1,
        5 * SEGMENT + 77,
    ];
    let homes = [Some("ams"), None];
    rig.put_all(
        sizes
            .iter()
            .flat_map(|&size| homes.map(|home| (format!("{home:?}-{size}"), home, size))),
    )
    .await;
    for lost in [&[][..], &["ams/0", "ams/1", "ams/2"], &["ams"]] {
        rig.remove(lost).await;
        for (key, body) in &rig.model {
            let end = body.len();
            for range in [
                0..end,
                end / 3..end / 2,
                end.min(CHUNK - 1)..end.min(CHUNK + 1),
                end.saturating_sub(1)..end,
            ] {
                let reader = rig.store.open_object(BUCKET, key).await.unwrap();
                let (_, read) = reader
                    .read(range.start as u64..range.end as u64)
                    .await
                    .unwrap();
                assert!(
                    read.try_collect::<Vec<_>>().await.unwrap().concat() == body[range.clone()],
                    "{key} {range:?} without {lost:?}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_body_of_unknown_length_arrives_in_any_pieces() {
    let rig = Rig::new("uneven").await;
    let body = noise("stream", 3 * SEGMENT + 5);
    let mut writer = rig
        .store
        .writer(BUCKET, "stream", Some("office-1"), None)
        .await
        .unwrap();
    for piece in body.chunks(10_007) {
        writer.write(body.slice_ref(piece)).await.unwrap();
    }
    rig.store
        .put_object(writer, Metadata::default(), Condition::Always)
        .await
        .unwrap();
    assert!(get(&rig.store, "stream").await.unwrap().1 == body);
}

#[tokio::test]
async fn a_writer_shows_every_byte_once_whatever_length_was_expected() {
    let mut rig = Rig::new("four-sites").await;
    let length = 2 * SEGMENT + 77;
    for expected in [None, Some(length), Some(100), Some(length + 100)] {
        let key = format!("{expected:?}");
        let (body, mut shown) = (noise(&key, length), Vec::new());
        let expected = expected.map(|bytes| bytes as u64);
        let mut writer = rig
            .store
            .writer(BUCKET, &key, Some("ams"), expected)
            .await
            .unwrap();
        for piece in body.chunks(50_000) {
            let mut piece = body.slice_ref(piece);
            while !piece.is_empty() {
                shown.extend(writer.fill(&mut piece).await.unwrap());
            }
        }
        shown.extend(writer.end());
        assert!(shown.concat() == body);
        let stored = rig
            .store
            .put_object(writer, Metadata::default(), Condition::Always);
        stored.await.unwrap();
        rig.model.insert(key, body);
    }
    rig.check().await;
}

#[tokio::test]
async fn traffic_grows_with_the_loss_as_the_code_promises() {
    let rig = Rig::folded(1).await;
    let mut sent_before = 0;
    for lost in 0..=10_u8 {
        let expected = if lost <= 2 { Level::LOCAL } else { LEVEL_1 };
        assert_eq!(rig.level("ams-0").await, expected, "{lost} chunks lost");
        let sent = bytes_for(&rig.status().await.links, Purpose::Read);
        let most_rows = (3 * u64::from(lost.saturating_sub(2))).min(18);
        assert!(
            sent - sent_before <= most_rows * CHUNK as u64,
            "{lost} chunks lost"
        );
        sent_before = sent;
        if lost < 10 {
            let drive = rig.chunk("ams-0", "ams", lost).await.drive.unwrap();
            rig.store.fail(&format!("ams:{drive}")).await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_write_moves_its_shares_and_no_more() {
    for home in [Some("ams"), None] {
        let mut rig = Rig::new("four-sites").await;
        rig.put("object", home, 8 * SEGMENT).await;
        let links = rig.status().await.links;
        assert_eq!(bytes_for(&links, Purpose::Write), 8 * SEGMENT as u64);
        assert!(bytes_for(&links, Purpose::Journal) < 16 << 10);
    }
}

#[tokio::test]
async fn a_bad_block_is_an_erasure_in_its_own_columns_only() {
    let rig = Rig::folded(1).await;
    let mut chunks = Vec::new();
    for index in 0..6 {
        chunks.push(rig.chunk("ams-0", "ams", index).await);
    }
    (0..)
        .zip(&chunks)
        .for_each(|(n, chunk)| flip_bit(chunk, n % 4 * 16_400 + 9));
    assert_eq!(rig.level("ams-0").await, Level::LOCAL);
    assert_eq!(rig.status().await.repair_queue, 1);

    let healed = rig.heal().await;
    assert_eq!(
        (
            healed.chunks[0].level,
            healed.chunks[0].count,
            healed.links.len()
        ),
        (Level::LOCAL, 6, 0)
    );
    rig.assert_whole().await;
}

#[tokio::test]
async fn lost_data_is_refused_and_named_and_the_rest_is_served() {
    let rig = Rig::folded(1).await;
    assert_eq!(rig.status().await.weakest_margin, 5);
    rig.store.fail("ams:all").await.unwrap();
    assert_eq!(rig.status().await.weakest_margin, 2);
    rig.store.fail("fra:all").await.unwrap();

    assert_eq!(
        get(&rig.store, "ams-0").await.unwrap_err().kind(),
        ErrorKind::Unavailable
    );
    assert_eq!(rig.level("lon-0").await, Level::LOCAL);
    let status = rig.status().await;
    assert_eq!(
        (status.weakest_margin, status.unreadable),
        (-1, vec!["b/ams-0".into(), "b/fra-0".into()])
    );

    rig.store.revive("fra:all").await.unwrap();
    assert_eq!(rig.check().await, LEVEL_1);
}

#[tokio::test]
async fn lost_objects_that_were_deleted_are_no_loss() {
    let mut rig = Rig::folded(1).await;
    rig.store.fail("ams:all").await.unwrap();
    rig.store.fail("fra:all").await.unwrap();
    rig.delete_where(|key| ["ams-0", "fra-0"].contains(&key))
        .await;
    assert_eq!(rig.status().await.weakest_margin, 0);
}

#[tokio::test]
async fn a_short_range_of_a_large_object_reads_one_block() {
    let rig = Rig::folded(1).await;
    let reader = rig.store.open_object(BUCKET, "lon-0").await.unwrap();
    let (range, before) = (
        3 * CHUNK + 20_000..3 * CHUNK + 24_096,
        rig.pack_bytes_read(),
    );
    let (_, body) = reader
        .read(range.start as u64..range.end as u64)
        .await
        .unwrap();
    let body = body.try_collect::<Vec<_>>().await.unwrap().concat();
    assert_eq!(body, rig.model["lon-0"][range]);
    // The block, and its checksum.
    assert_eq!(rig.pack_bytes_read() - before, (16 << 10) + 8);
}

#[tokio::test]
async fn a_reader_outlives_the_delete_and_the_upkeep_of_its_object() {
    let mut rig = Rig::new("four-sites").await;
    rig.put("long", Some("ams"), 9 * SEGMENT).await;
    rig.put("other", Some("fra"), 9 * SEGMENT).await;
    let expected = rig.model["long"].clone();
    let mut body = Box::pin(
        rig.store
            .open_object(BUCKET, "long")
            .await
            .unwrap()
            .read(0..u64::MAX)
            .await
            .unwrap()
            .1,
    );
    let mut read = body.next().await.unwrap().unwrap().to_vec();

    rig.delete_where(|key| key == "long").await;
    assert_eq!(rig.settle().await.dropped_segments, 0);
    // The parity that the reader knows of has been folded away, and now it needs some.
    rig.remove(&["ams/0", "ams/1"]).await;
    read.extend(body.try_collect::<Vec<_>>().await.unwrap().concat());
    assert!(read == expected);
    assert_eq!(rig.settle().await.dropped_segments, 9);
}
