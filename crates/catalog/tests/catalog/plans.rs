//! What runs for each request or status goes through indexes, however large the tables are.

use hiercode_catalog::{BodyId, Catalog, Command, Executor, Row, Value};
use hiercode_drive::{SegmentId, StripeId};

use crate::spy::Spy;
use crate::support::*;

on_both_backends!(lookups_scan_no_large_table);

const LARGE: [&str; 5] = ["objects", "extents", "dead_bodies", "segments", "stripes"];

/// Rows for the planner to count. No query below finds them.
const FILLING: &str = "
    CREATE TABLE numbers AS WITH RECURSIVE counted (n) AS (
        SELECT 100000 UNION ALL SELECT n + 1 FROM counted WHERE n < 150000
    ) SELECT n FROM counted;
    INSERT INTO objects SELECT name, CAST(CAST(n AS TEXT) AS BYTEA), 0, 0, '', record, 0 FROM numbers, buckets;
    INSERT INTO extents SELECT n, 0, n, 0, 1, 0 FROM numbers;
    INSERT INTO dead_bodies SELECT n, 0 FROM numbers;
    INSERT INTO segments SELECT n, n, 'n0', NULL, 1, 1, 1, 0 FROM numbers;
    INSERT INTO stripes SELECT n, n, 1, name, 0, 1, 1, NULL, 0, record, 0, name, NULL FROM numbers, buckets";

async fn lookups_scan_no_large_table(mut database: Database) {
    let plain = database.backend.clone();
    let spy = Spy::on(&mut database);
    let catalog = database.in_use().await;
    database.script(FILLING).await;
    let (explain, lengths) = if plain.is_in_process() {
        ("EXPLAIN QUERY PLAN", [2, 1000])
    } else {
        // PostgreSQL counts the rows by itself, and rightly scans for a large share of them.
        database.script("ANALYZE").await;
        ("EXPLAIN", [2, 16])
    };

    spy.take();
    for length in lengths {
        look_up(&catalog, length).await;
    }
    let queries = spy.take().queries;
    let explain_all = move || {
        let connection = plain.connect(false).unwrap().unwrap();
        let plan = |(query, parameters): &(String, Vec<_>)| {
            connection
                .query(&format!("{explain} {query}"), parameters)
                .unwrap()
        };
        Vec::from_iter(queries.iter().flat_map(plan).map(text_of))
    };
    let steps = Executor::Threads.run(explain_all).await;
    let reads_a_whole_bucket = steps.iter().any(|step| step.ends_with("(bucket=?)"));
    assert!(!reads_a_whole_bucket, "{steps:#?}");
    for table in LARGE {
        let has = |words: &[&str]| {
            steps.iter().any(|step| {
                words
                    .iter()
                    .any(|word| step.contains(&format!("{word} {table}")))
            })
        };
        assert!(has(&["SEARCH", " on"]), "{table} is not read: {steps:#?}");
        assert!(
            !has(&["SCAN", "Seq Scan on"]),
            "{table} is scanned: {steps:#?}"
        );
    }
}

/// Runs each query that takes a list with one of this length, and `locate` and `shortfalls`.
async fn look_up(catalog: &Catalog, length: u64) {
    let ids = move || 1..=length;
    let keys = Vec::from_iter(ids().map(|id| format!("key-{id}")));
    let moves = ids()
        .map(|id| (SegmentId(id), extent(id, 7, 20, 1)))
        .collect();
    let commands = [
        put_bodies(
            [],
            keys.iter().zip(ids()).map(|(key, id)| body("b", key, id)),
        ),
        Command::MoveExtents {
            stripes: Vec::new(),
            moves,
        },
        delete(keys),
        Command::ReapBodies(ids().map(BodyId).collect()),
    ];
    apply(catalog, commands).await;
    read(catalog, move |t| {
        t.locate(BodyId(5), 0, 9)?;
        t.shortfalls(9)?;
        t.stripes_among(ids().map(StripeId))?;
        t.dead_among(ids().map(SegmentId).collect())
    })
    .await;
}

fn text_of(Row(mut step): Row) -> String {
    match step.pop() {
        Some(Value::Text(text)) => text.into(),
        other => panic!("{other:?} is not a step of a plan"),
    }
}
