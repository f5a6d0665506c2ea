//! The same commands give the same catalog, in any batches and on either database.

use std::cell::RefCell;
use std::collections::HashSet;
use std::mem::{Discriminant, discriminant};

use futures::future::join_all;
use hiercode_catalog::{Command, Error, Outcome, Refusal};
use hiercode_drive::record;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng, TestRunner};

use crate::script::{self, Dice};
use crate::support::*;

pub const TABLES: &str = "head topologies drives access_keys buckets objects uploads parts extents \
                      dead_bodies segments stripes frames garbage sessions leases bookmarks";

#[test]
fn batches_make_no_difference() {
    check_against(async || Database::sqlite());
}

#[test]
#[ignore = "needs PostgreSQL; suites/cluster/run runs it"]
fn postgres_agrees_with_sqlite() {
    check_against(Database::postgres);
}

/// What the lists have come to try.
#[derive(Default)]
struct Coverage {
    applied: HashSet<Discriminant<Command>>,
    refusals: HashSet<Discriminant<Refusal>>,
    fenced: usize,
}

impl Coverage {
    fn note(&mut self, command: &Command, outcome: &Result<Outcome, Error>) {
        let errors = match outcome {
            Ok(Outcome::Each(items)) => {
                Vec::from_iter(items.iter().filter_map(|item| item.as_ref().err()))
            }
            outcome => Vec::from_iter(outcome.as_ref().err()),
        };
        self.applied
            .extend(outcome.is_ok().then(|| discriminant(command)));
        for error in errors {
            match error {
                Error::Refused(refusal) => drop(self.refusals.insert(discriminant(refusal))),
                Error::Fenced => self.fenced += 1,
                other => panic!("{command:?} failed: {other}"),
            }
        }
    }
}

fn check_against(second: impl AsyncFn() -> Database) {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let config = ProptestConfig {
        cases: 4,
        max_shrink_iters: 200,
        failure_persistence: None,
        ..Default::default()
    };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let coverage = RefCell::<Coverage>::default();
    let batches = vec(vec(any::<Dice>(), 1..24), 1..32);
    let checked = runner.run(&batches, |batches| {
        runtime.block_on(async { compare(batches, second().await, &coverage).await });
        Ok(())
    });
    checked.unwrap();
    let Coverage {
        applied,
        refusals,
        fenced,
    } = coverage.take();
    assert_eq!((applied.len(), refusals.len()), (script::KINDS, 9));
    assert!(fenced > 0);
}

/// The first catalog gets the commands one by one. The second gets copies, a batch at a time.
async fn compare(batches: Vec<Vec<Dice>>, second: Database, coverage: &RefCell<Coverage>) {
    let databases = [Database::sqlite(), second];
    let (one_by_one, batched) = (databases[0].in_use().await, databases[1].in_use().await);
    let mut number = 0;
    for batch in batches {
        let (mut sent, mut outcomes) = (Vec::new(), Vec::new());
        for dice in batch {
            number += 1;
            let command = read(&one_by_one, move |t| script::command(t, number, dice)).await;
            let outcome = one_by_one.apply(command.clone()).await;
            coverage.borrow_mut().note(&command, &outcome);
            sent.push(record::encode(&command));
            outcomes.push(outcome);
        }
        let copies = sent
            .iter()
            .map(|bytes| batched.apply(record::decode(bytes).unwrap()));
        assert_eq!(
            format!("{:?}", join_all(copies).await),
            format!("{outcomes:?}")
        );
        assert_eq!(totals(&one_by_one).await, totals(&batched).await);
    }
    for table in TABLES.split(' ') {
        assert_eq!(
            databases[0].rows_of(table).await,
            databases[1].rows_of(table).await,
            "{table}"
        );
    }
    assert_eq!(bad_rows(&batched).await, [""; 0]);
}
