//! Most tests run on both backends. Those on PostgreSQL need the server that
//! `suites/cluster/run` starts, named by `HIERCODE_TEST_POSTGRES`.

#![allow(clippy::unwrap_used, reason = "a failure here fails the test")]

/// Makes a test for each backend of each `async fn(Database)`.
macro_rules! on_both_backends {
    ($($test:ident),* $(,)?) => {
        mod sqlite {
            $(#[tokio::test]
            async fn $test() {
                super::$test(crate::support::Database::sqlite()).await;
            })*
        }
        mod postgres {
            $(#[tokio::test]
            #[ignore = "needs PostgreSQL; suites/cluster/run runs it"]
            async fn $test() {
                super::$test(crate::support::Database::postgres().await).await;
            })*
        }
    };
}

mod bad_rows;
mod determinism;
mod following;
mod journal;
mod lookups;
mod namespace;
mod plans;
mod receipts;
mod script;
mod spy;
mod stripes;
mod support;
mod trust;
mod urls;
mod writers;
