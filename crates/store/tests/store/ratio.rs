//! Upkeep brings the space on the drives to the planned ratio.

use hiercode_store::Purpose;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::harness::*;

#[tokio::test]
async fn mixed_sizes_reach_the_planned_ratio_and_keep_their_protection() {
    let mut rig = Rig::with("four-sites", 512 << 10, None).await;
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let (mut objects, mut totals) = (Vec::new(), [0; 4]);
    while totals.iter().sum::<usize>() < 200_000_000 {
        let length = random.random_range(256_f64.ln()..12e6_f64.ln()).exp() as usize;
        let site = (0..4).min_by_key(|&site| totals[site]).unwrap();
        totals[site] += length;
        objects.push((
            format!("object-{}", objects.len()),
            Some(SITES[site]),
            length,
        ));
    }
    rig.put_all(objects).await;
    let settled = rig.settle().await;
    assert_eq!(bytes_for(&settled.links, Purpose::Fold), 0);
    assert!(rig.ratio() <= 1.8, "{}", rig.ratio());

    rig.delete_where(|_| random.random()).await;
    rig.settle().await;
    assert!(rig.ratio() <= 2.0, "{}", rig.ratio());

    rig.remove(&["ams", "fra/0", "fra/1", "lon/4", "lon/7", "par/8", "par/9"])
        .await;
    assert_eq!(rig.check().await, LEVEL_1);
}

#[tokio::test]
async fn data_without_a_home_fills_the_gaps_that_uneven_homes_leave() {
    let mut rig = Rig::new("four-sites").await;
    rig.put("homed", Some("ams"), 12 * SEGMENT).await;
    rig.settle().await;
    assert_eq!(rig.status().await.short_of_data, ["fra", "lon", "par"]);

    rig.put("homeless", None, 36 * SEGMENT).await;
    rig.settle().await;
    assert_eq!(rig.status().await.short_of_data, [""; 0]);
    assert!(rig.ratio() < 1.95, "{}", rig.ratio());
    rig.check().await;
}

#[tokio::test]
async fn upkeep_works_on_sparse_and_unequal_topologies() {
    for name in ["twelve-nodes", "uneven", "one-node"] {
        let mut rig = Rig::with(name, CHUNK / 4, None).await;
        let nodes = rig.store.topology();
        let nodes = nodes.nodes().iter().flat_map(|node| {
            [0, 1].map(|n| {
                (
                    format!("{}-{n}", node.name()),
                    Some(node.name()),
                    node.data() * CHUNK / 4,
                )
            })
        });
        rig.put_all(nodes).await;
        rig.settle().await;
        let mut turn = 0;
        rig.delete_where(|_| {
            turn += 1;
            turn % 3 == 0
        })
        .await;
        rig.settle().await;
        assert_eq!(rig.status().await.dead_bytes, 0);
        let first = rig.store.topology().nodes()[0].name().to_owned();
        rig.store.fail(&format!("{first}:0,1,2,3")).await.unwrap();
        rig.check().await;
    }
}
