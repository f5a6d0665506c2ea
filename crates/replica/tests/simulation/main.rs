//! The real replicas, with their engine and their leases, on simulated machines and links.
//!
//! `HIERCODE_SEEDS` names the seeds to run, as `17` or `0..1000`. A single one prints its trace.

#![allow(clippy::unwrap_used, reason = "in a test, a panic is the report")]

mod clients;
mod cluster;
mod databases;
mod dice;
mod history;
mod host;
mod machine;
mod network;
mod old_answers;
mod process;
mod removed_leader;
mod run;
mod storm;
mod trio;
mod world;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};
use std::thread;

use parking_lot::Mutex;
use world::{Sabotage, Trace, World};

const QUICK_SEEDS: Range<u64> = 0..200;
const SEEDS_TO_NOTICE_SABOTAGE: u64 = 200;
const SCRIPTED_SEEDS: Range<u64> = 0..8;
const SEEDS_PER_REPORT: u64 = 250;

thread_local! {
    /// The runtimes swallow the panics of their tasks.
    static FIRST_PANIC: RefCell<Option<String>> = const { RefCell::new(None) };
}

fn stop_at_a_panic() {
    if FIRST_PANIC.with_borrow(Option::is_some) {
        panic::resume_unwind(Box::new(()));
    }
}

fn simulate(seed: u64, sabotage: Option<Sabotage>) -> (Trace, Option<String>) {
    play(World::new(seed, sabotage), run::run)
}

/// Gives what happened, and what went wrong if anything did.
fn play(world: World, course: fn(&Arc<World>)) -> (Trace, Option<String>) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            FIRST_PANIC.set(FIRST_PANIC.take().or_else(|| Some(info.to_string())));
            print(info);
        }));
    });
    let world = Arc::new(world);
    let _ = panic::catch_unwind(AssertUnwindSafe(|| course(&world)));
    // Any difference in the order of events would have moved the dice on differently.
    let last_roll = format!("last roll: {}", world.dice.roll(0..usize::MAX));
    let mut trace = std::mem::take(&mut *world.trace.lock());
    trace.lines.push(last_roll);
    (trace, FIRST_PANIC.take())
}

fn chosen_seeds() -> Range<u64> {
    let Ok(text) = std::env::var("HIERCODE_SEEDS") else {
        return QUICK_SEEDS;
    };
    let number = |text: &str| (text.parse::<u64>()).expect("HIERCODE_SEEDS is like 17 or 0..1000");
    match text.split_once("..") {
        Some((start, end)) => number(start)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

#[derive(Default, Debug)]
struct Totals {
    seeds: u64,
    failed: Vec<u64>,
    events: BTreeMap<&'static str, u64>,
}

#[test]
fn every_key_stays_linearizable() {
    let seeds = chosen_seeds();
    let (count, seeds) = (seeds.end - seeds.start, Mutex::new(seeds));
    let totals = Mutex::new(Totals::default());
    let run_seeds = || {
        for seed in std::iter::from_fn(|| seeds.lock().next()) {
            let ((trace, failure), mut totals) = (simulate(seed, None), totals.lock());
            if count == 1 {
                println!("{}", trace.lines.join("\n"));
            }
            if let Some(failure) = failure {
                println!("HIERCODE_SEEDS={seed} {}", failure.replace('\n', " "));
                totals.failed.push(seed);
            }
            for (kind, count) in trace.tally {
                *totals.events.entry(kind).or_default() += count;
            }
            totals.seeds += 1;
            if totals.seeds % SEEDS_PER_REPORT == 0 || totals.seeds == count {
                println!("{totals:?}");
            }
        }
    };
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(run_seeds);
        }
    });
    let failed = totals.into_inner().failed;
    assert!(
        failed.is_empty(),
        "replay one of these with HIERCODE_SEEDS: {failed:?}"
    );
}

#[test]
fn a_seed_gives_the_same_trace_every_time() {
    for seed in 0..8 {
        assert_eq!(simulate(seed, None).0.lines, simulate(seed, None).0.lines);
    }
}

#[test]
fn old_answers_give_a_replaced_leader_no_lease() {
    assert_script_passes(old_answers::run, old_answers::AS_SCRIPTED);
}

fn assert_script_passes(script: fn(&Arc<World>), followed: &str) {
    let mut as_scripted = 0;
    for seed in SCRIPTED_SEEDS {
        let (trace, failure) = play(World::new(seed, None), script);
        assert_eq!(failure, None, "seed {seed}:\n{}", trace.lines.join("\n"));
        as_scripted += trace.tally[followed];
    }
    assert!(as_scripted > 0, "no seed has followed the script");
}

#[test]
fn a_leader_that_has_removed_itself_does_not_use_its_lease() {
    assert_script_passes(removed_leader::run, removed_leader::AS_SCRIPTED);
}

#[test]
fn a_write_that_does_not_wait_for_a_lease_holder_is_noticed() {
    assert_noticed(Sabotage::Leases, "is not linearizable");
}

#[test]
fn a_log_that_is_not_synced_is_noticed() {
    assert_noticed(Sabotage::LogSyncs, "is not linearizable");
}

/// Some seed must fail in this way with the sabotage, and pass without it.
fn assert_noticed(sabotage: Sabotage, symptom: &str) {
    let shows = |&seed: &u64| {
        simulate(seed, Some(sabotage))
            .1
            .is_some_and(|text| text.contains(symptom))
    };
    let seed = (0..SEEDS_TO_NOTICE_SABOTAGE).find(shows);
    assert_eq!(simulate(seed.expect("no seed fails"), None).1, None);
}
