//! Who is asking, and what they may do.

mod open;
mod signature;

use std::collections::BTreeMap;

use hiercode_store::{Access, Store};
use http::HeaderMap;
use http::header::AUTHORIZATION;
use http::request::Parts;
use s3s::auth::SecretKey;
use s3s::{S3Result, s3_error};
use subtle::ConstantTimeEq;

use self::signature::Signature;
use crate::errors::OrS3;
use crate::headers::{Headers, Query};
use crate::signing::SignatureChain;
use crate::{Config, Credentials, Domain};

#[derive(Debug, Clone)]
pub enum Caller {
    /// Whoever reaches a server that has no keys.
    Anyone,
    Admin,
    /// A key that is limited to these buckets.
    Key(BTreeMap<String, Access>),
}

impl Caller {
    pub fn may(&self, access: Access, bucket: &str) -> bool {
        match self {
            Self::Anyone | Self::Admin => true,
            Self::Key(grants) => grants
                .get(bucket)
                .is_some_and(|&granted| granted == access || granted == Access::Write),
        }
    }

    pub fn require(&self, access: Access, bucket: &str) -> S3Result<()> {
        if self.may(access, bucket) {
            return Ok(());
        }
        let verb = if access == Access::Write {
            "write to"
        } else {
            "read"
        };
        Err(s3_error!(
            AccessDenied,
            "This key may not {verb} the bucket {bucket}."
        ))
    }
}

/// A request whose head has passed the gate.
pub struct Admitted {
    pub caller: Caller,
    /// What the chunks of the body must continue, if the head says that they are signed.
    pub chain: Option<SignatureChain>,
}

pub struct Gate {
    store: Store,
    admin: Option<Credentials>,
    domains: Vec<Domain>,
    metrics_token: Option<SecretKey>,
}

impl Gate {
    pub fn new(store: Store, config: &Config) -> Self {
        Self {
            store,
            admin: config.admin.clone(),
            domains: config.domains.clone(),
            metrics_token: config.metrics_token.clone(),
        }
    }

    /// Finds out who sent a request. An open server has no secret to check a signature
    /// against, so there any credentials work.
    pub async fn admit(&self, head: &Parts, query: &Query) -> S3Result<Admitted> {
        let Some(admin) = &self.admin else {
            open::require_local(&head.headers, &self.domains)?;
            return Ok(Admitted {
                caller: Caller::Anyone,
                chain: None,
            });
        };
        let signature = Signature::of(&head.headers, query)?;
        let (caller, secret) = self.identify(admin, signature.access_key).await?;
        let chain = signature.verify(head, query, &secret)?;
        Ok(Admitted { caller, chain })
    }

    /// Admits a request to a route that needs no key.
    pub fn admit_unsigned(&self, headers: &HeaderMap) -> S3Result<()> {
        match self.admin {
            Some(_) => Ok(()),
            None => open::require_local(headers, &self.domains),
        }
    }

    pub fn bears_metrics_token(&self, headers: &HeaderMap) -> bool {
        let offered = headers
            .text(AUTHORIZATION)
            .and_then(|value| value.split_once(' '));
        offered
            .zip(self.metrics_token.as_ref())
            .is_some_and(|((scheme, offered), token)| {
                let matches = offered.as_bytes().ct_eq(token.expose().as_bytes());
                scheme.eq_ignore_ascii_case("bearer") && matches.into()
            })
    }

    /// Keys are looked up for every request, so deleting one takes effect at once on every node.
    async fn identify(&self, admin: &Credentials, id: &str) -> S3Result<(Caller, SecretKey)> {
        if id == admin.access_key {
            return Ok((Caller::Admin, admin.secret_key.clone()));
        }
        match self.store.access_key(id).await.or_s3()? {
            Some(key) => Ok((Caller::Key(key.grants), key.secret.into())),
            None => Err(s3_error!(
                InvalidAccessKeyId,
                "There is no such access key."
            )),
        }
    }
}
