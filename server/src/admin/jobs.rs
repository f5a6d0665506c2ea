//! Long jobs. Each answers with lines of JSON: its progress, and then how it ended.
//!
//! The steady lines keep proxies and clients from taking the connection for idle. A job runs to
//! its end even if the client leaves.

use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures::{StreamExt, stream};
use hiercode_store::{Error, Progress, Store};
use http::header::CONTENT_TYPE;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::Problem;
use super::operations::DriveList;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(500);

/// One line of a job's answer.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum JobEvent<R> {
    /// The job goes on.
    Progress {
        /// The steps behind it.
        done: u64,
        /// All steps that are known of so far.
        total: u64,
    },
    /// It has ended, and did this.
    Report(R),
    /// It has broken off.
    Problem(Problem),
}

pub(super) async fn settle(State(store): State<Store>) -> Response {
    narrate(|progress| async move { store.settle(progress).await })
}

pub(super) async fn heal(State(store): State<Store>) -> Response {
    narrate(|progress| async move { store.heal(progress).await })
}

pub(super) async fn scrub(State(store): State<Store>) -> Response {
    narrate(|progress| async move { store.scrub(progress).await })
}

pub(super) async fn migrate(State(store): State<Store>) -> Response {
    narrate(|progress| async move { store.migrate(progress).await })
}

pub(super) async fn drain(State(store): State<Store>, body: Bytes) -> Result<Response, Problem> {
    let DriveList { drives } = DriveList::parse(&body)?;
    tracing::info!("an operator asks to drain {drives:?}");
    Ok(narrate(|progress| async move {
        store.drain(drives, progress).await
    }))
}

fn narrate<R, F>(start: impl FnOnce(Progress) -> F) -> Response
where
    R: Serialize + Send + 'static,
    F: Future<Output = Result<R, Error>> + Send + 'static,
{
    let progress = Progress::default();
    let running = (Box::pin(start(progress.clone())), progress);
    let events = stream::unfold(Some(running), |running| async {
        let (mut job, progress) = running?;
        Some(match timeout(PROGRESS_INTERVAL, &mut job).await {
            Ok(Ok(report)) => (JobEvent::Report(report), None),
            Ok(Err(error)) => (JobEvent::Problem(error.into()), None),
            Err(_) => {
                let (done, total) = progress.steps();
                (JobEvent::Progress { done, total }, Some((job, progress)))
            }
        })
    });
    let lines = events.map(|event| serde_json::to_string(&event).map(|json| json + "\n"));
    // The second header keeps nginx from holding the lines back.
    let headers = [
        (CONTENT_TYPE.as_str(), "application/x-ndjson"),
        ("x-accel-buffering", "no"),
    ];
    (headers, Body::from_stream(lines)).into_response()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_job_that_takes_its_time_is_heard_from_before_it_ends() {
        let (finish, finished) = tokio::sync::oneshot::channel();
        let response = narrate(|_| async { Ok(finished.await.unwrap()) });
        let mut lines = response.into_body().into_data_stream().map(Result::unwrap);

        assert_eq!(
            lines.next().await.unwrap(),
            "{\"progress\":{\"done\":0,\"total\":0}}\n"
        );
        finish.send(7).unwrap();
        assert_eq!(lines.collect::<Vec<_>>().await, ["{\"report\":7}\n"]);
    }
}
