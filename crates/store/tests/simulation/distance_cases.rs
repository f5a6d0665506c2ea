//! Scripted runs in which daemons send their commands to the one nearest to the database.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures::future::join_all;
use hiercode_catalog::Backend;
use hiercode_store::{Condition, Error, ErrorKind, Metadata, Progress, Store};
use tokio::time::{Instant, sleep};

use crate::dice::Dice;
use crate::distance::{MARK, Mishap, ROUND_TRIP, Sites};
use crate::fuse::Fuse;
use crate::scenario::{Scenario, linked};
use crate::world::{BUCKET, World};

const FAR: usize = 1;

fn on_four_sites(work: impl AsyncFnOnce(&Arc<World>, &Sites)) {
    let scenario = Scenario {
        topology: linked(&["a", "b", "c", "d"].map(|name| (name, 2, 2, 1, 0))),
        chunk_bytes: 512 << 10,
        ..Scenario::trio(true)
    };
    let world = World::new(Dice::new(0), scenario, None);
    world.power_on(&Fuse::new(None), async {
        let sites = Sites::start(&world).await;
        sites.get(0).0.create_bucket(BUCKET, None).await.unwrap();
        work(&world, &sites).await;
    });
}

async fn put(store: &Store, home: &str, key: &str, condition: Condition) -> Result<(), Error> {
    let mut writer = store.writer(BUCKET, key, Some(home), Some(100)).await?;
    writer.write(vec![7; 100].into()).await?;
    let putting = store.put_object(writer, Metadata::default(), condition);
    putting.await.map(drop)
}

async fn delete(store: &Store, condition: Condition) -> Result<(), Error> {
    let deleting = store.delete_objects(BUCKET, vec![(MARK.into(), condition)]);
    deleting.await?.remove(0)
}

async fn exists(store: &Store) -> bool {
    match store.open_object(BUCKET, MARK).await {
        Err(error) if error.kind() == ErrorKind::NoSuchKey => false,
        opened => opened.map(|_| true).unwrap(),
    }
}

#[test]
fn far_daemons_leave_the_lock_alone_and_a_put_takes_few_round_trips() {
    const PUTS: u32 = 6;
    on_four_sites(async |world, sites| {
        let far_transactions = || [1, 2, 3].map(|site| sites.get(site).1.transactions.load(SeqCst));
        let (before, nodes) = (far_transactions(), world.daemon_nodes());
        let client = async |number: usize| {
            let (site, began) = (number % nodes.len(), Instant::now());
            for round in 0..PUTS {
                let key = format!("{number}/{round}");
                let putting = put(&sites.get(site).0, &nodes[site], &key, Condition::Absent).await;
                putting.unwrap();
            }
            began.elapsed().div_duration_f64(ROUND_TRIP * PUTS)
        };
        let alone = client(65).await;
        let among_many = join_all((0..64).map(client)).await;
        assert!(alone <= 5.5, "{alone}");
        assert!(
            among_many.iter().all(|&trips| trips <= 12.0),
            "{among_many:?}"
        );
        assert_eq!(far_transactions(), before);
    });
}

#[test]
fn a_command_whose_answer_is_lost_succeeds_and_is_applied_once() {
    on_four_sites(async |_, sites| {
        let (store, site) = sites.get(FAR);
        *site.mishap.lock() = Mishap::AnswerLost;
        put(&store, "b", MARK, Condition::Absent).await.unwrap();
        assert_eq!(*site.mishap.lock(), Mishap::None);
        store.settle(Progress::default()).await.unwrap();
        assert!(exists(&store).await);

        *site.mishap.lock() = Mishap::AnswerLost;
        delete(&store, Condition::Present).await.unwrap();
        assert_eq!(*site.mishap.lock(), Mishap::None);
    });
}

#[test]
fn a_command_that_arrives_after_its_sender_has_applied_it_changes_nothing() {
    // The first finds its receipt. The second comes when that has been forgotten.
    for delay in [2450, 9000].map(Duration::from_millis) {
        on_four_sites(async |_, sites| {
            let ((near, _), (far, site)) = (sites.get(0), sites.get(FAR));
            let before = site.transactions.load(SeqCst);
            *site.mishap.lock() = Mishap::Late(delay);
            let putting = async {
                while site.transactions.load(SeqCst) == before {
                    sleep(Duration::from_millis(1)).await;
                }
                put(&near, "a", MARK, Condition::Absent).await
            };
            let (deleted, put) = tokio::join!(delete(&far, Condition::Always), putting);
            deleted.and(put).unwrap();
            sleep(delay).await;
            assert!(exists(&near).await);
        });
    }
}

#[test]
fn a_daemon_that_reads_from_a_server_left_behind_acknowledges_and_frees_nothing() {
    for is_upkeep in [false, true] {
        on_four_sites(async |world, sites| {
            let (store, site) = sites.get(FAR);
            let left_behind = world.database.copy_to(&world.data_dir().join("old.db"));
            store.create_bucket("newer", None).await.unwrap();
            // This stops its heartbeat, which would soon notice too.
            store.close().await;
            *site.database.lock() = left_behind.connect(true).unwrap().unwrap();
            let outcome = match is_upkeep {
                true => store.settle(Progress::default()).await.map(drop),
                false => store.create_bucket("newest", None).await,
            };
            let error = outcome.unwrap_err().to_string();
            assert!(error.contains("older than the drives"), "{error}");
        });
    }
}
