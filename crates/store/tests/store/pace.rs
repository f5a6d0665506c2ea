//! Upkeep lets requests come first. The clock is paused, so work that is started together has one time.

use std::sync::Arc;
use std::time::Duration;

use hiercode_catalog::Executor;

use crate::harness::*;

#[tokio::test]
async fn among_clients_space_is_freed_a_few_holes_at_a_time() {
    let mut rig = Rig::new("four-sites").await;
    // The journal's short stripes come to lie between long ones that stay.
    for number in 0..100 {
        rig.put(&number.to_string(), Some("ams"), SEGMENT).await;
    }
    rig.config.seams.executor = Executor::Inline(Arc::new(|| Duration::from_millis(1)));
    rig.restart().await;
    tokio::time::pause();
    rig.store.start_upkeep();
    for _ in 0..300 {
        rig.store.open_object(BUCKET, "0").await.unwrap();
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    let bursts: Vec<_> = rig.packs.holes.lock().values().copied().collect();
    assert!(bursts.iter().sum::<usize>() > 1000, "{bursts:?}");
    assert!(bursts.iter().all(|&holes| holes < 300), "{bursts:?}");
}
