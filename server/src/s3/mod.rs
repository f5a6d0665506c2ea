//! The S3 protocol.
//!
//! A request passes the [`Gate`] and the checks in [`guard`] and [`header_rules`]. s3s then
//! names the operation, whose inputs [`operations`] checks, and parses its query and XML. It is
//! shown neither the bodies of objects nor most headers: it would buffer the former, and it
//! refuses values of the latter that AWS takes.

mod attributes;
mod buckets;
mod complete;
mod conditions;
mod copy;
mod delete;
mod describe;
mod dispatch;
mod fields;
mod guard;
mod header_rules;
mod listing;
mod operations;
mod read;
mod slow;
mod tags;
mod upload_listing;
mod uploads;
mod write;
mod xml;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use bytes::Bytes;
use hiercode_store::Store;
use http::header::CONTENT_LENGTH;
use http::request::Parts;
use http::{HeaderMap, Method, StatusCode, Uri};
use parking_lot::Mutex;
use s3s::auth::SimpleAuth;
use s3s::header::{X_AMZ_COPY_SOURCE, X_AMZ_OBJECT_ATTRIBUTES};
use s3s::service::{S3Service, S3ServiceBuilder};
use s3s::{S3Result, s3_error};
use tokio::sync::{Semaphore, SemaphorePermit};

pub use self::guard::check_bucket_name;
use crate::access::{Caller, Gate};
use crate::body::{Claims, Document, Intake, Payload};
use crate::errands::Errands;
use crate::headers::Query;
use crate::signing::SignatureChain;
use crate::{Config, errors, hosts};

/// Subresources of an object whose PUT carries XML and not the object's bytes.
const XML_SUBRESOURCES: [&str; 4] = ["acl", "legal-hold", "retention", "tagging"];

/// What the operations work with.
struct Api {
    store: Store,
    intake: Intake,
    upload_places: Semaphore,
    scheme: &'static str,
    address: SocketAddr,
}

impl Api {
    fn upload_place(&self) -> S3Result<SemaphorePermit<'_>> {
        let place = self.upload_places.try_acquire();
        place.map_err(|_| s3_error!(SlowDown, "Too many uploads are in flight."))
    }
}

/// The parts of a request that go around s3s.
struct Call {
    caller: Caller,
    headers: HeaderMap,
    query: Query,
    sent_uri: Uri,
    /// The body, if it is XML.
    document: Bytes,
    payload: Mutex<Option<Payload>>,
}

impl Call {
    fn take_payload(&self) -> S3Result<Payload> {
        self.payload
            .lock()
            .take()
            .ok_or_else(|| s3_error!(MissingRequestBodyError))
    }
}

enum Content {
    Nothing,
    Object(Box<Payload>),
    Xml(Document),
}

pub struct Service {
    gate: Arc<Gate>,
    intake: Intake,
    operations: S3Service,
}

impl Service {
    pub fn new(store: Store, gate: Arc<Gate>, intake: Intake, config: &Config) -> Self {
        let mut builder = S3ServiceBuilder::new(Api {
            store,
            intake: intake.clone(),
            upload_places: Semaphore::new(config.limits.uploads),
            scheme: config.scheme(),
            address: config.address,
        });
        // Signatures are gone by then, but s3s checks access only if it has a provider.
        builder.set_auth(SimpleAuth::new());
        builder.set_access(operations::Rules);
        Self {
            gate,
            intake,
            operations: builder.build(),
        }
    }

    pub async fn serve(&self, request: Request) -> S3Result<Response> {
        let (mut head, body) = request.into_parts();
        let mut query = Query::of(&head.uri);
        guard::refuse_posted_files(&head)?;
        let names_object = guard::check_path(&head.uri)?.as_object().is_some();
        let admitted = self.gate.admit(&head, &query).await?;
        guard::unwrap_presigned(&mut head.headers, &mut query)?;
        header_rules::check(&head.headers)?;
        guard::check_version(query.get("versionId"))?;

        let content = self.receive(&head, &query, names_object, body, admitted.chain);
        let (payload, xml, room) = match content.await? {
            Content::Nothing => (None, Bytes::new(), None),
            Content::Object(payload) => (Some(*payload), Bytes::new(), None),
            Content::Xml(document) => (None, document.bytes, Some(document.room)),
        };
        let may_be_slow = is_copy(&head) || is_completion(&head, &query);
        let errands = head.extensions.remove::<Errands>().filter(|_| may_be_slow);
        let sent_uri = hosts::sent_uri(&head).clone();
        head.uri = uri_for_s3s(&head.uri, query.clone())?;
        let shown = headers_for_s3s(&head.headers, xml.len());
        let call = Call {
            caller: admitted.caller,
            headers: std::mem::replace(&mut head.headers, shown),
            query,
            sent_uri,
            document: xml.clone(),
            payload: Mutex::new(payload),
        };
        head.extensions.insert(Arc::new(call));

        let operations = self.operations.clone();
        let work = async move {
            let _room = room;
            match operations
                .call(http::Request::from_parts(head, xml.into()))
                .await
            {
                Ok(response) => errors::from_s3s(amended(response)),
                Err(_) => errors::response(s3_error!(InternalError)),
            }
        };
        Ok(match errands {
            Some(errands) => slow::answer(work, &errands).await,
            None => work.await,
        })
    }

    async fn receive(
        &self,
        head: &Parts,
        query: &Query,
        names_object: bool,
        body: Body,
        chain: Option<SignatureChain>,
    ) -> S3Result<Content> {
        let claims = match head.method {
            _ if is_completion(head, query) => Claims::without_checksum(&head.headers)?,
            Method::POST | Method::PUT => Claims::of(&head.headers)?,
            _ => return Ok(Content::Nothing),
        };
        let needs_body = match head.method {
            Method::PUT => names_object && !is_copy(head),
            _ => query.has("delete") || is_completion(head, query),
        };
        if needs_body {
            guard::require_length(&head.headers)?;
        }
        let payload = self.intake.payload(&head.headers, body, claims, chain)?;
        let is_subresource = XML_SUBRESOURCES.iter().any(|name| query.has(name));
        if head.method == Method::PUT && names_object && !is_subresource {
            return Ok(Content::Object(Box::new(payload)));
        }
        Ok(Content::Xml(self.intake.document(payload).await?))
    }
}

fn is_copy(head: &Parts) -> bool {
    head.method == Method::PUT && head.headers.contains_key(X_AMZ_COPY_SOURCE)
}

fn is_completion(head: &Parts, query: &Query) -> bool {
    head.method == Method::POST && query.has("uploadId")
}

/// Applies what an operation cannot say through s3s, and has left in the extensions.
fn amended(mut response: s3s::HttpResponse) -> s3s::HttpResponse {
    if let Some(status) = response.extensions_mut().remove::<StatusCode>() {
        *response.status_mut() = status;
    }
    match response.extensions_mut().remove::<describe::BareEtag>() {
        Some(bare) => response.map(|body| bare.unquote(&body)),
        None => response,
    }
}

/// s3s takes only one form of date in `response-expires`, so [`read`] alone is shown that.
fn uri_for_s3s(uri: &Uri, mut query: Query) -> S3Result<Uri> {
    if uri.query().is_none() {
        return Ok(uri.clone());
    }
    query.retain(|name| name != "response-expires");
    let shown = format!("{}?{}", uri.path(), query.encode());
    shown.parse().map_err(|_| s3_error!(InvalidURI))
}

fn headers_for_s3s(headers: &HeaderMap, body_bytes: usize) -> HeaderMap {
    let mut shown = HeaderMap::new();
    for name in [X_AMZ_COPY_SOURCE, X_AMZ_OBJECT_ATTRIBUTES] {
        for value in headers.get_all(&name) {
            shown.append(&name, value.clone());
        }
    }
    if body_bytes > 0 {
        shown.insert(CONTENT_LENGTH, body_bytes.into());
    }
    shown
}
