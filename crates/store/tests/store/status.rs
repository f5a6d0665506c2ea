//! A status scans neither the catalog nor the drives.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures::future::try_join_all;
use hiercode_catalog::{Backend, Connection, Error, Row, Value};

use crate::harness::*;

/// Counts the rows that queries give.
struct Counting<T>(T, Arc<AtomicUsize>);

impl Backend for Counting<Arc<dyn Backend>> {
    fn connect(&self, create: bool) -> Result<Option<Box<dyn Connection>>, Error> {
        let counting = |connection| Box::new(Counting(connection, self.1.clone())) as _;
        Ok(self.0.connect(create)?.map(counting))
    }

    fn place(&self) -> String {
        self.0.place()
    }

    fn readers(&self) -> usize {
        self.0.readers()
    }

    fn is_in_process(&self) -> bool {
        true
    }
}

impl Connection for Counting<Box<dyn Connection>> {
    fn query(&self, statement: &str, parameters: &[Value<'_>]) -> Result<Vec<Row>, Error> {
        // A sum or a count reads rows without giving them.
        let is_scan = statement.contains("SUM(") || statement.contains("COUNT(");
        let rows = self.0.query(statement, parameters)?;
        self.1
            .fetch_add(if is_scan { 1 << 20 } else { rows.len() }, SeqCst);
        Ok(rows)
    }

    fn script(&self, statements: &str) -> Result<(), Error> {
        self.0.script(statements)
    }

    fn begin_write(&self) -> Result<(), Error> {
        self.0.begin_write()
    }

    fn has_table(&self, name: &str) -> Result<bool, Error> {
        self.0.has_table(name)
    }
}

#[tokio::test]
async fn it_reads_at_most_a_page_also_with_drives_down_and_callers_share_it() {
    const PAGE_ROWS: usize = 1100;
    let (mut rig, rows) = (Rig::with("triangle", 64, None).await, Arc::default());
    rig.config.catalog = Arc::new(Counting(rig.config.catalog.clone(), Arc::clone(&rows)));
    rig.restart().await;
    let topology = rig.store.topology();
    let node = &topology.nodes()[0];
    rig.put(
        "many stripes",
        Some(node.name()),
        2 * PAGE_ROWS * 64 * node.data(),
    )
    .await;
    let whole = rig.status().await.weakest_margin;
    let cost_of = async |callers: usize| {
        let before = rows.load(SeqCst);
        let statuses = try_join_all((0..callers).map(|_| rig.store.status())).await;
        (
            statuses.unwrap()[0].weakest_margin,
            rows.load(SeqCst) - before,
        )
    };
    assert!(cost_of(1).await.1 < PAGE_ROWS / 10);

    rig.store.fail(&format!("{}:0", node.name())).await.unwrap();
    let (margin, cost) = cost_of(1).await;
    assert!(margin == whole - 1 && cost < PAGE_ROWS, "{margin}, {cost}");
    // The first caller has begun before the others asked.
    assert!(cost_of(10).await.1 < 2 * PAGE_ROWS);

    rig.store
        .fail(&format!("{}:all", node.name()))
        .await
        .unwrap();
    rig.store
        .fail(&format!("{}:all", topology.nodes()[1].name()))
        .await
        .unwrap();
    let status = rig.store.status().await.unwrap();
    assert_eq!(status.unreadable, ["b/many stripes"]);
}

#[tokio::test]
async fn the_space_on_the_drives_is_known_without_looking_at_every_pack() {
    const PACKS: usize = 2000;
    let mut rig = Rig::new("one-node").await;
    for sequence in 0..PACKS {
        std::fs::write(rig.path(&format!("home/0/{sequence:016x}.pack")), [1; 10]).unwrap();
    }
    rig.restart().await;
    rig.put("more", None, SEGMENT).await;
    rig.status().await;

    let before = rig.packs.stats.load(SeqCst);
    assert_space_is_known(&rig).await;
    assert!(rig.packs.stats.load(SeqCst) - before < PACKS);
    rig.delete_where(|_| true).await;
    rig.settle().await;
    assert_space_is_known(&rig).await;
}

/// The file system may add a block of its own at any time, when it writes a pack back.
async fn assert_space_is_known(rig: &Rig) {
    let (before, known) = (rig.pack_space(), rig.status().await.allocated_bytes);
    let after = rig.pack_space();
    let taken = before.min(after)..=before.max(after);
    assert!(taken.contains(&known), "{known} is not in {taken:?}");
}
