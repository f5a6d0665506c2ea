//! Upkeep lets requests come first, until its debt grows. Where the clock is paused, work that is
//! started together has one time.

use std::time::Duration;

use futures::future::join_all;
use hiercode_store::Condition;

use crate::harness::*;

#[tokio::test]
async fn among_clients_space_is_freed_a_few_holes_at_a_time() {
    let mut rig = Rig::new("four-sites").await;
    // The journal's short stripes come to lie between long ones that stay.
    for number in 0..100 {
        rig.put(&number.to_string(), Some("ams"), SEGMENT).await;
    }
    rig.start_upkeep_on_a_paused_clock().await;
    for _ in 0..300 {
        rig.store.open_object(BUCKET, "0").await.unwrap();
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    let bursts: Vec<_> = rig.packs.holes.lock().values().copied().collect();
    assert!(bursts.iter().sum::<usize>() > 500, "{bursts:?}");
    assert!(bursts.iter().all(|&holes| holes < 300), "{bursts:?}");
}

#[tokio::test]
async fn overwrites_that_never_stop_do_not_fill_the_drives() {
    const OBJECT_BYTES: usize = SEGMENT / 4;
    let mut rig = Rig::with("four-sites", CHUNK / 4, None).await;
    let key = |number: usize| (number % 64).to_string();
    let objects = (0..64).map(|number| (key(number), Some(SITES[number % 4]), OBJECT_BYTES));
    rig.put_all(objects).await;
    rig.start_upkeep_on_a_paused_clock().await;
    let mut ratios = Vec::new();
    for turn in 0..400 {
        let overwrite = |number: usize| {
            let (rig, key) = (&rig, key(number));
            async move {
                let (home, body) = (Some(SITES[number % 4]), rig.model[&key].clone());
                put(&rig.store, &key, home, body, Condition::Always)
                    .await
                    .unwrap()
            }
        };
        join_all((2 * turn..2 * turn + 2).map(overwrite)).await;
        ratios.extend((turn % 20 == 0).then(|| rig.ratio()));
    }
    // Without upkeep it would end near 50.
    assert!(ratios.iter().all(|&ratio| ratio < 10.0), "{ratios:?}");
    rig.check().await;
}

#[tokio::test]
async fn the_debt_is_about_what_settle_gives_back() {
    let mut rig = Rig::with("four-sites", 256 << 10, None).await;
    let objects = (0..20).map(|number| (number.to_string(), Some(SITES[number % 3]), 4 * SEGMENT));
    rig.put_all(objects).await;
    rig.delete_where(|key| key.ends_with('7')).await;
    let before = rig.status().await;
    rig.settle().await;
    let after = rig.status().await;
    let given_back = before.allocated_bytes - after.allocated_bytes;
    assert!(
        before.debt_bytes.abs_diff(given_back) < given_back / 20,
        "{before:?}"
    );
    assert!(after.debt_bytes < given_back / 50, "{after:?}");
}
