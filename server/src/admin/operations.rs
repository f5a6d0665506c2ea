//! Looking at a store, and changing its drives and its topology.

use axum::Json;
use axum::extract::State;
use bytes::Bytes;
use hiercode_store::{ChangePlan, Inspection, Status, Store};
use hiercode_topology::Topology;
use http::Uri;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Problem;
use crate::headers::Query;

/// The body of `fail`, `revive` and `replace`, and their answer. Also the body of `drain`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DriveList {
    /// Each is `NODE:SLOT`. A request may also say `NODE:SLOT,SLOT` or `NODE:all`.
    pub drives: Vec<String>,
}

impl DriveList {
    pub(super) fn parse(body: &[u8]) -> Result<Self, Problem> {
        parse(body, r#"{"drives": ["NODE:SLOT"]}"#)
    }
}

/// The body of `preview` and `apply`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewTopology {
    topology: String,
}

impl From<&Topology> for NewTopology {
    fn from(topology: &Topology) -> Self {
        Self {
            topology: topology.to_toml(),
        }
    }
}

type Answer<T> = Result<Json<T>, Problem>;

pub(super) async fn status(State(store): State<Store>) -> Answer<Status> {
    Ok(Json(store.status().await?))
}

/// The key is in the query, because browsers and proxies would resolve its `..` in a path.
pub(super) async fn inspect(State(store): State<Store>, uri: Uri) -> Answer<Inspection> {
    let query = Query::of(&uri);
    let (Some(bucket), Some(key)) = (query.get("bucket"), query.get("key")) else {
        return Err(Problem::bad_input(
            "Name the object with ?bucket=BUCKET&key=KEY.",
        ));
    };
    Ok(Json(store.inspect(bucket, key).await?))
}

pub(super) async fn fail(State(store): State<Store>, body: Bytes) -> Answer<DriveList> {
    change_drives(&body, "failed", |drives| {
        let store = store.clone();
        async move { store.fail(&drives).await }
    })
    .await
}

pub(super) async fn revive(State(store): State<Store>, body: Bytes) -> Answer<DriveList> {
    change_drives(&body, "revived", |drives| {
        let store = store.clone();
        async move { store.revive(&drives).await }
    })
    .await
}

pub(super) async fn replace(State(store): State<Store>, body: Bytes) -> Answer<DriveList> {
    change_drives(&body, "replaced", |drives| {
        let store = store.clone();
        async move { store.replace(&drives).await }
    })
    .await
}

async fn change_drives<F>(
    body: &[u8],
    verb: &str,
    change: impl Fn(String) -> F,
) -> Answer<DriveList>
where
    F: Future<Output = Result<Vec<String>, hiercode_store::Error>>,
{
    let wanted = DriveList::parse(body)?;
    let mut done = DriveList::default();
    for selection in wanted.drives {
        let names = change(selection).await.map_err(|error| {
            let mut problem = Problem::from(error);
            if !done.drives.is_empty() {
                problem.message += &format!("\nAlready {verb}: {}.", done.drives.join(", "));
            }
            problem
        })?;
        tracing::info!("an operator {verb} {}", names.join(", "));
        done.drives.extend(names);
    }
    Ok(Json(done))
}

pub(super) async fn preview(State(store): State<Store>, body: Bytes) -> Answer<ChangePlan> {
    Ok(Json(store.preview(&topology(&body).await?).await?))
}

pub(super) async fn apply(State(store): State<Store>, body: Bytes) -> Answer<ChangePlan> {
    let plan = store.apply(&topology(&body).await?).await?;
    if !plan.changes.is_empty() {
        tracing::info!(
            "an operator changed the topology: {}",
            plan.changes.join("; ")
        );
    }
    Ok(Json(plan))
}

async fn topology(body: &[u8]) -> Result<Topology, Problem> {
    let NewTopology { topology } = parse(body, r#"{"topology": "THE FILE'S TEXT"}"#)?;
    let parsed = super::compute(move || Topology::parse("topology", topology.as_bytes()));
    parsed.await?.map_err(Problem::bad_input)
}

fn parse<T: DeserializeOwned>(body: &[u8], example: &str) -> Result<T, Problem> {
    serde_json::from_slice(body)
        .map_err(|error| Problem::bad_input(format!("The body must be {example}: {error}.")))
}
