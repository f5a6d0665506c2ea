//! An operator, who runs commands at random while clients are served.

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

async fn replace(world: &World, store: &Store) -> Result<(), Error> {
    let blank = world.blank.lock().clone();
    for slot in blank {
        store.replace(&slot.to_string()).await?;
        world.note("drives replaced", &slot);
    }
    Ok(())
}
