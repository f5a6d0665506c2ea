//! Access keys.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sql::params;
use crate::table::ACCESS_KEYS;
use crate::transaction::Transaction;
use crate::{Tables, Value};

/// What a key may do in a bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Access {
    /// Read and list.
    Read,
    /// Also write and delete.
    Write,
}

/// A key that clients sign with.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct AccessKey {
    /// Its public name.
    pub id: String,
    /// Its secret.
    pub secret: String,
    /// What it may do, by bucket.
    pub grants: BTreeMap<String, Access>,
    /// When it was made, in milliseconds since 1970.
    pub created_ms: u64,
}

hiercode_drive::first_versions!(AccessKey);

impl fmt::Debug for AccessKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AccessKey")
            .field("id", &self.id)
            .field("grants", &self.grants)
            .finish_non_exhaustive()
    }
}

impl Tables<'_> {
    /// An access key.
    pub fn access_key(&self, id: &str) -> Result<Option<AccessKey>> {
        self.record(&ACCESS_KEYS, "WHERE id = $1", &[Value::name(id)])
    }

    /// All access keys, by id.
    pub fn access_keys(&self) -> Result<Vec<AccessKey>> {
        self.records(&ACCESS_KEYS, "ORDER BY id", params![])
    }
}

impl Transaction<'_> {
    pub(crate) fn put_access_key(&mut self, key: &AccessKey) -> Result<()> {
        self.put(&ACCESS_KEYS, &[Value::name(&key.id), Value::record(key)])
    }
}
