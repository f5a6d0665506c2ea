//! Buckets in host names. A request that has one is rewritten to path style before it is routed,
//! so nothing else needs to know of the two styles.

mod hints;
mod name;

use hiercode_store::{ErrorKind, Store};
use http::header::HOST;
use http::request::Parts;
use http::{HeaderMap, Method, Uri};
use s3s::path::check_bucket_name;
use s3s::{S3Result, s3_error};

use self::hints::Hints;
pub use self::name::{Domain, Host, InvalidDomain, LOCALHOST};
use crate::errors;
use crate::headers::Query;

/// What only the listing of a bucket is asked with.
const BUCKET_PARAMETERS: [&str; 4] = ["delimiter", "encoding-type", "list-type", "marker"];

#[derive(Clone)]
struct SentUri(Uri);

/// The URI as the client sent and signed it.
pub fn sent_uri(head: &Parts) -> &Uri {
    head.extensions.get().map_or(&head.uri, |SentUri(uri)| uri)
}

/// Whether a client may have put a bucket into the host, under a name that the server was not given.
pub fn may_name_bucket(headers: &HeaderMap) -> bool {
    let host = headers
        .get(HOST)
        .and_then(|header| Host::parse(header.as_bytes()));
    host.is_some_and(|host| host.address().is_none() && host.name().contains('.'))
}

pub struct Hosts {
    store: Store,
    domains: Vec<Domain>,
    hints: Hints,
}

impl Hosts {
    pub fn new(store: Store, domains: Vec<Domain>) -> Self {
        Self {
            store,
            domains,
            hints: Hints::default(),
        }
    }

    /// Puts the bucket that the host names, if any, at the start of the path.
    pub async fn move_bucket_to_path(&self, head: &mut Parts) -> S3Result<()> {
        let header = head.headers.get(HOST);
        let Some(host) = header.and_then(|header| Host::parse(header.as_bytes())) else {
            return Ok(());
        };
        if let Some(bucket) = self.bucket(&host, head).await? {
            let query = head.uri.query().map(|query| format!("?{query}"));
            let uri = format!("/{bucket}{}{}", head.uri.path(), query.unwrap_or_default());
            let uri = uri.parse().map_err(|_| s3_error!(InvalidURI))?;
            let sent = std::mem::replace(&mut head.uri, uri);
            head.extensions.insert(SentUri(sent));
        }
        Ok(())
    }

    async fn bucket<'a>(&self, host: &'a Host, head: &Parts) -> S3Result<Option<&'a str>> {
        let starts = self.domains.iter().filter_map(|domain| host.under(domain));
        match starts.min_by_key(|start| start.len()) {
            Some("") => return Ok(None),
            Some(bucket) if check_bucket_name(bucket) => return Ok(Some(bucket)),
            Some(other) => {
                return Err(s3_error!(
                    InvalidBucketName,
                    "The host names the bucket {other:?}, which is no valid name. \
                     If it is a name of the server, give it to --domain too."
                ));
            }
            None => {}
        }
        let local = host.under(LOCALHOST).filter(|name| check_bucket_name(name));
        if let Some(bucket) = local
            && self.is_meant_as_bucket(bucket, head).await?
        {
            return Ok(Some(bucket));
        }
        if !is_admin_path(head) {
            self.hints.consider(&self.store, host).await;
        }
        Ok(None)
    }

    /// A name under `localhost` may just as well be one that a proxy gives the server.
    async fn is_meant_as_bucket(&self, name: &str, head: &Parts) -> S3Result<bool> {
        if makes_no_sense_in_path_style(head) {
            return Ok(true);
        }
        match self.store.bucket(name).await {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == ErrorKind::NoSuchBucket => Ok(false),
            // Health and metrics must answer while the catalog is down.
            Err(_) if head.method == Method::GET && is_admin_path(head) => Ok(false),
            Err(error) => Err(errors::from_store(error)),
        }
    }
}

/// In path style, all that can be asked of `/` is the list of buckets.
fn makes_no_sense_in_path_style(head: &Parts) -> bool {
    let is_of_bucket = |(name, value): (&str, &str)| match name {
        "prefix" => value.contains('/'),
        "continuation-token" => false,
        _ => value.is_empty() || BUCKET_PARAMETERS.contains(&name),
    };
    head.uri.path() == "/"
        && (head.method != Method::GET || Query::of(&head.uri).iter().any(is_of_bucket))
}

fn is_admin_path(head: &Parts) -> bool {
    head.uri.path().starts_with("/_hiercode")
}
