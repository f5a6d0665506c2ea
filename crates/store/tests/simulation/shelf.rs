//! What the scripted runs on drives share: a store with many objects, and questions about it.

use std::sync::Arc;
use std::time::Duration;

use futures::TryStreamExt;
use hiercode_store::{Condition, DriveStatus, Error, Metadata, Progress, Status, Store};
use tokio::time::sleep;

use crate::daemons::Daemons;
use crate::dice::Dice;
use crate::run::undisturbed;
use crate::scenario::{Node, Scenario, TRIO, linked};
use crate::volume::Ailment;
use crate::weather::calm_down;
use crate::world::{BUCKET, World};

pub const OBJECTS: usize = 24;
const OBJECT_BYTES: usize = 2000;

/// Three nodes in one process, of which `b` has this many drives more than chunks.
pub fn with_spares(spares: usize) -> [Node; 3] {
    [TRIO[0], ("b", 2, 2, 1, spares), TRIO[2]]
}

pub fn scenario(spares: usize) -> Scenario {
    Scenario {
        topology: linked(&with_spares(spares)),
        ..Scenario::trio(false)
    }
}

/// A store with objects at home at `b`.
pub fn stocked(scenario: Scenario) -> Arc<World> {
    let world = World::new(Dice::new(0), scenario, None);
    undisturbed(&world, async |daemons| {
        let store = daemons.any().store;
        store.create_bucket(BUCKET, None).await.unwrap();
        for number in 0..OBJECTS {
            put(&store, number).await.unwrap();
        }
        store.settle(Progress::default()).await.unwrap();
    });
    world
}

/// Runs `work` with upkeep. Afterwards the ailments end, and every object must be whole.
pub fn serve(world: &Arc<World>, work: impl AsyncFnOnce(&Store)) {
    let check = async |daemons: &Daemons| {
        let store = daemons.any().store;
        store.start_upkeep();
        pause(2).await;
        work(&store).await;
        calm_down(world, |_| false);
        pause(1).await;
        read_all(&store).await;
    };
    undisturbed(world, check);
}

fn content(number: usize, bytes: usize) -> Vec<u8> {
    Vec::from_iter((0..bytes).map(|at| (at * 7 + at / 251 + number) as u8))
}

pub async fn put(store: &Store, number: usize) -> Result<(), Error> {
    put_at(store, number, Some("b"), OBJECT_BYTES).await
}

pub async fn put_at(
    store: &Store,
    number: usize,
    home: Option<&str>,
    bytes: usize,
) -> Result<(), Error> {
    let key = number.to_string();
    let mut writer = store.writer(BUCKET, &key, home, Some(bytes as u64)).await?;
    writer.write(content(number, bytes).into()).await?;
    let put = store.put_object(writer, Metadata::default(), Condition::Always);
    put.await.map(drop)
}

pub async fn read(store: &Store, number: usize) -> Result<(), Error> {
    let reader = store.open_object(BUCKET, &number.to_string()).await?;
    let size = reader.object().size;
    let pieces: Vec<_> = reader.read(0..size).await?.1.try_collect().await?;
    assert_eq!(pieces.concat(), content(number, size as usize));
    Ok(())
}

pub async fn read_all(store: &Store) {
    for number in 0..OBJECTS {
        read(store, number).await.unwrap();
    }
}

pub async fn pause(seconds: u64) {
    sleep(Duration::from_secs(seconds)).await;
}

/// Gives drives of `b` an ailment.
pub fn afflict(world: &World, numbers: &[usize], ailment: Ailment) {
    world.afflict(ailment, |slot| {
        slot.node == "b" && numbers.contains(&slot.number)
    });
}

pub async fn status(store: &Store) -> Status {
    store.status().await.unwrap()
}

pub async fn drives_of_b(store: &Store) -> Vec<DriveStatus> {
    status(store).await.nodes.remove(1).drives
}

pub async fn drive_of_b(store: &Store, slot: usize) -> DriveStatus {
    drives_of_b(store).await.remove(slot)
}
