//! What a replica relies on: no ordinary command stops it, a command changes only the reads that
//! it says it touches, and a copy has every row.

use std::cell::Cell;
use std::collections::HashSet;
use std::mem::discriminant;

use hiercode_catalog::{Error, Follower, Scope, Step, Tables, UploadId, copy_catalog, end_of};
use hiercode_drive::Tick;
use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::determinism::TABLES;
use crate::script;
use crate::support::*;

const COMMANDS: u64 = 600;
const ALL: usize = usize::MAX;

fn scopes() -> Vec<Scope<'static>> {
    let mut scopes = vec![Scope::Buckets, Scope::AccessKey("k1")];
    for bucket in ["b", "other"] {
        scopes.extend([Scope::Bucket(bucket), Scope::Object(bucket, "k1")]);
        for prefix in ["k", "k2"] {
            scopes.extend([
                Scope::Prefix(bucket, prefix),
                Scope::Uploads(bucket, prefix),
            ]);
        }
    }
    scopes
}

fn look_at(tables: Tables<'_>, scope: Scope<'_>) -> Result<String, Error> {
    Ok(match scope {
        Scope::Object(bucket, key) => {
            format!(
                "{:?}",
                (tables.bucket(bucket)?, tables.object(bucket, key)?)
            )
        }
        Scope::Prefix(bucket, prefix) => {
            let entries = tables.entries(bucket, prefix.as_bytes(), &end_of(prefix), ALL)?;
            format!("{:?}", (tables.bucket(bucket)?, entries))
        }
        Scope::Uploads(bucket, prefix) => {
            let uploads = tables.uploads(bucket, (prefix, UploadId(0)), &end_of(prefix), ALL)?;
            let parts = uploads.iter().map(|upload| tables.parts(upload.id, 0, ALL));
            format!("{:?}", (parts.collect::<Result<Vec<_>, _>>()?, &uploads))
        }
        Scope::Bucket(bucket) => format!("{:?}", tables.bucket(bucket)?),
        Scope::Buckets => format!("{:?}", tables.buckets()?),
        Scope::AccessKey(id) => format!("{:?}", tables.access_key(id)?),
        Scope::Everything => unreachable!("every command touches it"),
    })
}

#[tokio::test]
async fn a_replica_takes_every_command_and_only_touched_reads_change() {
    let database = Database::sqlite();
    let catalog = database.in_use().await;
    let follower = Follower::of(&catalog);
    follower.place().await.unwrap();
    let look = async || -> Vec<String> {
        let at_all = |tables: Tables<'_>| {
            scopes()
                .into_iter()
                .map(|scope| look_at(tables, scope))
                .collect()
        };
        read(&catalog, at_all).await
    };
    let mut random = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let (mut before, mut changed_kinds) = (look().await, HashSet::new());
    for number in 1..=COMMANDS {
        let dice = random.random();
        let command = read(&catalog, move |tables| {
            script::command(tables, number, dice)
        })
        .await;
        let step = Step::Apply {
            command: command.clone(),
            seen: Tick::default(),
        };
        follower.take(vec![step], Vec::new()).await.unwrap();
        let after = look().await;
        for (place, scope) in scopes().into_iter().enumerate() {
            let has_changed = before[place] != after[place];
            assert!(
                command.touches(scope) || !has_changed,
                "{scope:?}: {command:?}"
            );
            changed_kinds.extend(has_changed.then(|| discriminant(&scope)));
        }
        before = after;
    }
    let kinds = HashSet::from_iter(scopes().iter().map(discriminant));
    assert_eq!(changed_kinds, kinds);

    let copy = Database::sqlite();
    let rows_left = Cell::new(0);
    let copied = |rows| rows_left.set(rows_left.get() - rows as u64);
    copy_catalog(
        &*database.backend,
        &*copy.backend,
        |rows| rows_left.set(rows),
        copied,
    )
    .unwrap();
    assert_eq!(rows_left.get(), 0);
    for table in TABLES.split(' ') {
        assert_eq!(
            database.rows_of(table).await,
            copy.rows_of(table).await,
            "{table}"
        );
    }
}
