//! A stripe's code fits the homes that it has.

use std::collections::BTreeSet;

use hiercode_store::{Purpose, SegmentPlace};

use crate::harness::*;

const OWN_CODE: &str = "the topology's own code";

async fn place(rig: &Rig, key: &str) -> SegmentPlace {
    let inspection = rig.store.inspect(BUCKET, key).await.unwrap();
    inspection.segments.into_iter().next().unwrap()
}

/// So many full segments at each of the topology's first nodes.
async fn fill(rig: &mut Rig, counts: &[usize]) {
    let topology = rig.store.topology();
    let objects = topology
        .nodes()
        .iter()
        .zip(counts)
        .flat_map(|(node, &count)| {
            let bytes = node.data() * rig.config.chunk_bytes as usize;
            (0..count).map(move |n| (format!("{}-{n}", node.name()), Some(node.name()), bytes))
        });
    rig.put_all(Vec::from_iter(objects)).await;
}

#[tokio::test]
async fn uneven_homes_reach_the_expected_ratio_and_survive_a_site() {
    for (counts, ratio) in [
        ([10, 0, 0, 0], 2.67),
        ([7, 1, 1, 1], 2.27),
        ([4, 3, 2, 1], 1.87),
    ] {
        let mut rig = Rig::with("four-sites", 256 << 10, None).await;
        fill(&mut rig, &counts).await;
        rig.settle().await;
        let status = rig.status().await;
        assert!((status.expected_ratio.unwrap() - ratio).abs() < 0.01);
        assert!(status.real_ratio.unwrap() < ratio * 1.05, "{status:?}");

        rig.remove(&["ams", "fra/0", "fra/1", "lon/4", "lon/7", "par/8", "par/9"])
            .await;
        assert_eq!(rig.check().await, LEVEL_1);
    }
}

#[tokio::test]
async fn other_topologies_reach_the_expected_ratio_too() {
    let cases: [(_, &[usize]); 3] = [
        ("five-sites", &[4, 2, 1]),
        ("uneven", &[4, 1, 0, 2]),
        ("twelve-nodes", &[4, 2, 0, 0, 0, 1, 0, 0, 1]),
    ];
    for (name, counts) in cases {
        let mut rig = Rig::with(name, 256 << 10, None).await;
        fill(&mut rig, counts).await;
        rig.settle().await;
        let status = rig.status().await;
        let excess = status.real_ratio.unwrap() / status.expected_ratio.unwrap();
        assert!((0.95..1.05).contains(&excess), "{name}: {excess}");
        rig.check().await;
    }
}

#[tokio::test]
async fn stripes_with_one_holder_fold_there_alone() {
    let mut rig = Rig::new("four-sites").await;
    // That leaves one node with enough drives for a holder.
    for node in ["ams", "fra", "lon"] {
        rig.store.fail(&format!("{node}:0,1,2")).await.unwrap();
    }
    fill(&mut rig, &[1, 1]).await;
    for node in ["ams", "fra", "lon"] {
        rig.store.revive(&format!("{node}:0,1,2")).await.unwrap();
    }
    assert!(rig.heal().await.complete);
    let at_home = async || {
        let mut chunks = place(&rig, "ams-0").await.chunks;
        chunks.retain(|chunk| chunk.node == "ams");
        chunks
    };
    let before = at_home().await;

    let settled = rig.settle().await;
    assert_eq!(settled.folded_stripes, 1);
    assert!(
        settled
            .links
            .iter()
            .all(|link| link.purpose == Purpose::Journal)
    );
    assert_eq!(at_home().await, before);
    assert_eq!(
        place(&rig, "ams-0").await.shape,
        "lean, with 6 data + 2 parity at ams, fra; 8 parity at par"
    );
    rig.assert_whole().await;
    rig.remove(&["fra", "ams/0", "ams/1", "par/2", "par/3"])
        .await;
    assert_eq!(rig.check().await, LEVEL_1);
}

#[tokio::test]
async fn even_data_ends_in_the_topologys_own_code_for_one_more_crossing() {
    let mut rig = Rig::new("four-sites").await;
    fill(&mut rig, &[3; 4]).await;
    let data = rig.chunk("lon-1", "lon", 3).await;
    let first = rig.settle().await;
    assert_eq!((first.folded_stripes, first.compacted_segments), (9, 0));
    assert_eq!(
        bytes_for(&first.links, Purpose::Reshape),
        12 * SEGMENT as u64
    );
    assert_eq!(rig.chunk("lon-1", "lon", 3).await, data);
    assert!(place(&rig, "lon-1").await.shape.starts_with(OWN_CODE));

    let second = rig.settle().await;
    assert_eq!(
        (
            second.folded_stripes,
            second.freed_bytes,
            second.links.len()
        ),
        (0, 0, 0)
    );
}

#[tokio::test]
async fn a_short_write_takes_six_chunks_and_survives_as_much() {
    let mut rig = Rig::new("four-sites").await;
    rig.put("short", Some("lon"), 4096).await;
    let short = place(&rig, "short").await;
    assert!(
        short
            .shape
            .starts_with("narrow, with 1 data + 2 parity at lon; 3 parity at")
    );
    assert_eq!(short.chunks.len(), 6);
    let kept = short.chunks.iter().find(|chunk| chunk.node != "lon");
    for chunk in short.chunks.iter().filter(|&chunk| Some(chunk) != kept) {
        let drive = format!("{}:{}", chunk.node, chunk.drive.unwrap());
        rig.store.fail(&drive).await.unwrap();
    }
    assert_eq!(rig.check().await, LEVEL_1);
}

#[tokio::test]
async fn holders_take_turns_and_one_that_is_down_is_passed_over() {
    let mut rig = Rig::new("four-sites").await;
    let holders = async |rig: &mut Rig| {
        fill(rig, &[5]).await;
        let mut holders = BTreeSet::new();
        for key in rig.model.keys() {
            holders.extend(place(rig, key).await.chunks.pop().map(|chunk| chunk.node));
        }
        holders
    };
    assert!(holders(&mut rig).await.iter().eq(["fra", "lon", "par"]));
    rig.swap_out("fra").await;
    assert!(holders(&mut rig).await.iter().eq(["lon", "par"]));
    assert_eq!(rig.status().await.repair_queue, 0);
}

#[tokio::test]
async fn a_stripe_in_the_topologys_own_code_is_reshaped_in_the_background() {
    let mut rig = Rig::new("four-sites").await;
    // With too few drives for any holder, it is written as in format 1.
    let failed = ["fra", "lon", "par"].map(|node| format!("{node}:0,1,2,3,4,5,6"));
    for drives in &failed {
        rig.store.fail(drives).await.unwrap();
    }
    fill(&mut rig, &[1]).await;
    assert_eq!(place(&rig, "ams-0").await.chunks.len(), 22);

    rig.start_upkeep_on_a_paused_clock().await;
    tokio::time::sleep(std::time::Duration::from_secs(20)).await;
    assert_eq!(place(&rig, "ams-0").await.chunks.len(), 16);
    rig.remove(&["ams"]).await;
    assert_eq!(rig.check().await, LEVEL_1);
}

#[tokio::test]
async fn a_write_whose_holder_vanishes_goes_to_another() {
    for holder in ["fra", "lon", "par"] {
        let mut rig = Rig::new("four-sites").await;
        // Nobody has looked at the drives since.
        std::fs::remove_dir_all(rig.path(holder)).unwrap();
        fill(&mut rig, &[3]).await;
        rig.remove(&["ams"]).await;
        assert_eq!(rig.check().await, LEVEL_1);
    }
}
