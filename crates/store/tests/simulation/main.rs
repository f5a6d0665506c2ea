//! The real store on a simulated disk, catalog and network, checked against a map.
//!
//! `HIERCODE_SEEDS` names the seeds to run, as `17` or `0..1000`. A single one prints its trace.

#![allow(clippy::unwrap_used, reason = "in a test, a panic is the report")]

mod audit;
mod cases;
mod client;
mod daemons;
mod database;
#[path = "../../../replica/tests/simulation/databases.rs"]
mod databases;
mod dice;
mod disk;
mod distance;
mod distance_cases;
mod drive_cases;
mod fuse;
mod inode;
mod model;
mod network;
mod operator;
mod replicas;
mod rival;
mod rival_cases;
mod room_cases;
mod run;
mod scenario;
mod shelf;
mod volume;
mod weather;
mod world;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};

use dice::Dice;
use scenario::Scenario;
use world::{Sabotage, Trace, World};

const QUICK_SEEDS: Range<u64> = 0..8;
const SEEDS_TO_NOTICE_SABOTAGE: u64 = 200;

thread_local! {
    /// The runtime swallows the panics of the store's own tasks.
    static FIRST_PANIC: RefCell<Option<String>> = const { RefCell::new(None) };
}

type Course = fn(&Arc<World>);

fn simulate(seed: u64) -> (Trace, Option<String>) {
    simulate_with(seed, None, run::run, Scenario::draw)
}

/// Gives what happened, and what went wrong if anything did.
fn simulate_with(
    seed: u64,
    sabotage: Option<Sabotage>,
    course: Course,
    scenario: fn(&Dice) -> Scenario,
) -> (Trace, Option<String>) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            FIRST_PANIC.set(FIRST_PANIC.take().or_else(|| Some(info.to_string())));
            print(info);
        }));
    });
    let dice = Dice::new(seed);
    let world = World::new(dice.clone(), scenario(&dice), sabotage);
    let Scenario {
        name, chunk_bytes, ..
    } = world.scenario;
    let kind = kind_of(&world.scenario);
    world.note(kind, format_args!("{name}, chunks of {chunk_bytes} bytes"));
    let _ = panic::catch_unwind(AssertUnwindSafe(|| course(&world)));
    // Any difference in the order of events would have moved the dice on differently.
    world
        .trace
        .lock()
        .lines
        .push(format!("last roll: {}", dice.roll(0..usize::MAX)));
    (std::mem::take(&mut world.trace.lock()), FIRST_PANIC.take())
}

fn kind_of(scenario: &Scenario) -> &'static str {
    match (scenario.is_cluster, scenario.is_replicated) {
        (false, _) => "seeds in one process",
        (true, false) => "seeds on a shared catalog",
        (true, true) => "seeds on replicas",
    }
}

fn chosen_seeds() -> Range<u64> {
    let Ok(text) = std::env::var("HIERCODE_SEEDS") else {
        return QUICK_SEEDS;
    };
    let number = |text: &str| {
        text.parse::<u64>()
            .expect("HIERCODE_SEEDS is like 17 or 0..1000")
    };
    match text.split_once("..") {
        Some((start, end)) => number(start)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

#[test]
fn nothing_is_lost_or_leaked() {
    let (seeds, mut failed, mut totals) = (chosen_seeds(), Vec::new(), BTreeMap::<_, u64>::new());
    for seed in seeds.clone() {
        let (trace, failure) = simulate(seed);
        if seeds.end - seeds.start == 1 {
            println!("{}", trace.lines.join("\n"));
        }
        if let Some(failure) = failure {
            println!("HIERCODE_SEEDS={seed} {}", failure.replace('\n', " "));
            failed.push(seed);
        }
        for (kind, count) in trace.tally {
            *totals.entry(kind).or_default() += count;
        }
        if (seed + 1) % 250 == 0 || seed + 1 == seeds.end {
            println!(
                "seeds {}..{}: {} failed, {totals:?}",
                seeds.start,
                seed + 1,
                failed.len()
            );
        }
    }
    assert!(
        failed.is_empty(),
        "replay one of these with HIERCODE_SEEDS: {failed:?}"
    );
}

#[test]
fn a_seed_gives_the_same_trace_every_time() {
    let with_kind = |seed| (kind_of(&Scenario::draw(&Dice::new(seed))), seed);
    let first_of_each_kind = BTreeMap::from_iter((0..100).rev().map(with_kind));
    assert_eq!(first_of_each_kind.len(), 3);
    for seed in first_of_each_kind.into_values() {
        assert_eq!(simulate(seed).0.lines, simulate(seed).0.lines);
    }
}

#[test]
fn a_disk_that_does_not_sync_is_noticed() {
    assert_noticed(Sabotage::Syncs, run::run, Scenario::draw);
}

/// Random episodes meet this race too rarely, so it is scripted.
#[test]
fn a_catalog_that_does_not_check_revisions_is_noticed() {
    assert_noticed(
        Sabotage::Revisions,
        cases::race_a_repair_with_a_drop,
        |_| Scenario::trio(false),
    );
}

/// Some seed must fail with the sabotage, and pass without it.
fn assert_noticed(sabotage: Sabotage, course: Course, scenario: fn(&Dice) -> Scenario) {
    let fails = |seed, sabotage| simulate_with(seed, sabotage, course, scenario).1;
    let seed = (0..SEEDS_TO_NOTICE_SABOTAGE).find(|&seed| fails(seed, Some(sabotage)).is_some());
    assert_eq!(fails(seed.expect("no seed fails"), None), None);
}
