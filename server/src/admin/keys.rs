//! `/_hiercode/keys`: access keys that are limited to named buckets.

use std::collections::BTreeMap;

use axum::extract::{Path, State};
use axum::{Extension, Json};
use bytes::Bytes;
use hiercode_store::{Access, AccessKey, Store};
use http::StatusCode;
use rand::SeedableRng;
use rand::distr::{Alphanumeric, SampleString};
use rand::rngs::StdRng;
use serde::{Deserialize, Serialize};

use super::Problem;
use crate::access::Caller;
use crate::{clock, s3};

/// With the prefix, the lengths of AWS's keys, which some clients insist on.
const ID_CHARACTERS: usize = 18;
const SECRET_CHARACTERS: usize = 40;
const MAX_GRANTS: usize = 1000;

/// What a key may do in a bucket.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Permission {
    /// List and read.
    ReadOnly,
    /// Also write and delete, the bucket itself included.
    ReadWrite,
}

/// The body of `POST /_hiercode/keys`.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NewKey {
    /// The buckets that the key may use. They need not exist yet.
    pub buckets: BTreeMap<String, Permission>,
}

/// An access key, as the routes under `/_hiercode/keys` describe it.
#[derive(Serialize, Deserialize)]
#[non_exhaustive]
pub struct KeyInfo {
    /// The key's public name.
    pub access_key: String,
    /// Told only once, when the key is created.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secret_key: Option<String>,
    /// The buckets that the key may use.
    pub buckets: BTreeMap<String, Permission>,
    /// When the key was created, in milliseconds since 1970.
    pub created_ms: u64,
}

impl KeyInfo {
    fn without_secret(key: AccessKey) -> Self {
        let permission = |(bucket, access)| match access {
            Access::Read => (bucket, Permission::ReadOnly),
            Access::Write => (bucket, Permission::ReadWrite),
        };
        Self {
            access_key: key.id,
            secret_key: None,
            buckets: key.grants.into_iter().map(permission).collect(),
            created_ms: key.created_ms,
        }
    }
}

pub(super) async fn create(
    State(store): State<Store>,
    Extension(caller): Extension<Caller>,
    body: Bytes,
) -> Result<Json<KeyInfo>, Problem> {
    if let Caller::Anyone = caller {
        return Err(Problem::bad_input(
            "This server is open, so a key would limit nobody. \
             Restart it with HIERCODE_ACCESS_KEY and HIERCODE_SECRET_KEY set.",
        ));
    }
    let wanted: NewKey = serde_json::from_slice(&body).map_err(Problem::bad_input)?;
    let mut random = StdRng::from_os_rng();
    let id = Alphanumeric.sample_string(&mut random, ID_CHARACTERS);
    let key = AccessKey {
        id: format!("HC{}", id.to_ascii_uppercase()),
        secret: Alphanumeric.sample_string(&mut random, SECRET_CHARACTERS),
        grants: grants(wanted)?,
        created_ms: clock::now_ms(),
    };
    store.put_access_key(key.clone()).await?;
    tracing::info!("created the access key {}", key.id);
    Ok(Json(KeyInfo {
        secret_key: Some(key.secret.clone()),
        ..KeyInfo::without_secret(key)
    }))
}

fn grants(wanted: NewKey) -> Result<BTreeMap<String, Access>, Problem> {
    if !(1..=MAX_GRANTS).contains(&wanted.buckets.len()) {
        return Err(Problem::bad_input(format!(
            "A key names 1 to {MAX_GRANTS} buckets."
        )));
    }
    let grant = |(bucket, permission): (String, Permission)| {
        s3::check_bucket_name(&bucket)?;
        match permission {
            Permission::ReadOnly => Ok((bucket, Access::Read)),
            Permission::ReadWrite => Ok((bucket, Access::Write)),
        }
    };
    wanted.buckets.into_iter().map(grant).collect()
}

pub(super) async fn list(State(store): State<Store>) -> Result<Json<Vec<KeyInfo>>, Problem> {
    let keys = store.access_keys().await?;
    Ok(Json(
        keys.into_iter().map(KeyInfo::without_secret).collect(),
    ))
}

pub(super) async fn delete(
    State(store): State<Store>,
    Path(id): Path<String>,
) -> Result<Json<KeyInfo>, Problem> {
    let Some(key) = store.access_key(&id).await? else {
        let message = "There is no such access key; `hiercode key list` shows them all.";
        return Err(Problem::new(
            StatusCode::NOT_FOUND,
            "NoSuchAccessKey",
            message,
        ));
    };
    store.delete_access_key(&id).await?;
    tracing::info!("deleted the access key {id}");
    Ok(Json(KeyInfo::without_secret(key)))
}
