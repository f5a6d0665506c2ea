//! An operator, who runs commands at random while clients are served.

use std::path::Path;

use hiercode_store::{Error, Progress, Store};

use crate::weather::{Kind, Weather};
use crate::world::World;

/// Any command may fail; what counts is that none does harm.
pub async fn run_a_command(world: &World, weather: &Weather, store: &Store) {
    let outcome = match world.dice.roll(0..10) {
        0..4 => settle(world, store).await.map(drop),
        4..7 => heal(world, store).await.map(drop),
        7 => scrub(world, store).await,
        _ if weather.kind == Kind::Calm => apply(world, store).await,
        _ => replace(world, store).await,
    };
    if let Err(error) = outcome {
        world.note("failed commands", error);
    }
}

/// Gives what could not be done.
pub async fn settle(world: &World, store: &Store) -> Result<Vec<String>, Error> {
    let report = store.settle(Progress::default()).await?;
    world.note("settles", format_args!("{report:?}"));
    world.count("stripes folded", report.folded_stripes);
    world.count("segments dropped", report.dropped_segments);
    world.count("segments compacted", report.compacted_segments);
    world.count("stripes migrated", report.migrated_stripes);
    Ok(report.problems)
}

/// Says whether nothing is left to heal.
pub async fn heal(world: &World, store: &Store) -> Result<bool, Error> {
    let report = store.heal(Progress::default()).await?;
    world.note("heals", format_args!("{report:?}"));
    world.count(
        "chunks healed",
        report.chunks.iter().map(|level| level.count).sum(),
    );
    Ok(report.complete)
}

pub async fn scrub(world: &World, store: &Store) -> Result<(), Error> {
    world.note(
        "scrubs",
        format_args!("{:?}", store.scrub(Progress::default()).await?),
    );
    Ok(())
}

async fn apply(world: &World, store: &Store) -> Result<(), Error> {
    if let Some(successor) = &world.scenario.successor {
        *world.topology.lock() = successor.clone();
        world.note(
            "topologies applied",
            format_args!("{:?}", store.apply(successor).await?.kind),
        );
    }
    Ok(())
}

/// Empties a spare drive, or takes it back.
pub async fn drain(world: &World, store: &Store) -> Result<(), Error> {
    let topology = world.topology();
    let mut nodes = topology.nodes().iter();
    let Some(node) = nodes.find(|node| node.drives().unwrap().len() > node.chunks()) else {
        return Ok(());
    };
    let drive = format!("{}:{}", node.name(), world.dice.roll(0..3));
    if world.dice.one_in(3) {
        return store.revive(&drive).await.map(drop);
    }
    let report = store.drain(vec![drive], Progress::default()).await?;
    world.note("drains", format_args!("{report:?}"));
    world.count("drives drained", report.complete.into());
    Ok(())
}

async fn replace(world: &World, store: &Store) -> Result<(), Error> {
    let blank = world.blank.lock().clone();
    for slot in blank {
        let (status, folder) = (store.status().await?, world.folder(&slot));
        let mut drives = status.nodes.iter().flat_map(|node| &node.drives);
        if let Some(drive) = drives.find(|drive| Path::new(&drive.folder) == folder) {
            store
                .replace(&format!("{}:{}", slot.node, drive.slot))
                .await?;
        }
        world.note("drives replaced", &slot);
    }
    Ok(())
}
