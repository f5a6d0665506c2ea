//! `hiercode key`.

use std::time::{Duration, UNIX_EPOCH};

use hiercode_server::{KeyInfo, NewKey, Permission};

use super::client::{Endpoint, escape};
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format, printable};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a key for some buckets, and show its secret this once
    Create {
        #[command(flatten)]
        buckets: Buckets,
        #[command(flatten)]
        common: Common,
    },
    /// List the keys, without their secrets
    List {
        #[command(flatten)]
        common: Common,
    },
    /// Delete a key; it stops working at once, and so do URLs presigned with it
    Delete {
        /// The access key, as `key list` shows it
        #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
        access_key: String,
        #[command(flatten)]
        common: Common,
    },
}

#[derive(clap::Args)]
pub struct Common {
    #[command(flatten)]
    endpoint: Endpoint,
    #[command(flatten)]
    format: Format,
}

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
pub struct Buckets {
    /// A bucket that the key may list and read; repeat for more
    #[arg(long, value_name = "BUCKET", value_delimiter = ',', alias = "read")]
    read_only: Vec<String>,
    /// A bucket that the key may also create, write to and delete; repeat for more
    #[arg(long, value_name = "BUCKET", value_delimiter = ',', alias = "write")]
    read_write: Vec<String>,
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Create { buckets, common } => {
                let key = common
                    .endpoint
                    .client()?
                    .post("keys", &buckets.into_key()?)?;
                common.format.print(&key, describe_new)
            }
            Self::List { common } => {
                let keys: Vec<KeyInfo> = common.endpoint.client()?.get("keys")?;
                common.format.print(&keys, |keys| describe_all(keys))
            }
            Self::Delete { access_key, common } => {
                let route = format!("keys/{}", escape(&access_key));
                let key: KeyInfo = common.endpoint.client()?.delete(&route)?;
                common.format.print(&key, |key| {
                    format!("deleted {}", printable(&key.access_key))
                })
            }
        }
    }
}

impl Buckets {
    fn into_key(self) -> Outcome<NewKey> {
        if let Some(both) = self
            .read_only
            .iter()
            .find(|name| self.read_write.contains(name))
        {
            return Err(Failure::input(format!(
                "{both} is given as read-only and as read-write"
            )));
        }
        let mut key = NewKey::default();
        key.buckets.extend(
            self.read_only
                .into_iter()
                .map(|name| (name, Permission::ReadOnly)),
        );
        key.buckets.extend(
            self.read_write
                .into_iter()
                .map(|name| (name, Permission::ReadWrite)),
        );
        Ok(key)
    }
}

fn describe_new(key: &KeyInfo) -> String {
    format!(
        "# The secret is shown only this once.\nAWS_ACCESS_KEY_ID={}\nAWS_SECRET_ACCESS_KEY={}",
        printable(&key.access_key),
        printable(key.secret_key.as_deref().unwrap_or_default()),
    )
}

fn describe_all(keys: &[KeyInfo]) -> String {
    if keys.is_empty() {
        return "There are no keys to list. Make one with `hiercode key create`.".into();
    }
    let mut table = output::table(["access key", "created", "read-only", "read-write"]);
    for key in keys {
        let buckets = |wanted| {
            let granted = key
                .buckets
                .iter()
                .filter(|(_, permission)| **permission == wanted);
            granted
                .map(|(name, _)| printable(name))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let created = UNIX_EPOCH + Duration::from_millis(key.created_ms);
        table.add_row([
            printable(&key.access_key),
            humantime::format_rfc3339_seconds(created).to_string(),
            buckets(Permission::ReadOnly),
            buckets(Permission::ReadWrite),
        ]);
    }
    table.trim_fmt()
}
