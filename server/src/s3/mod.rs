//! The S3 protocol.
//!
//! A request passes the [`Gate`] and the checks in [`guard`]. s3s then names the operation and
//! parses its query and XML. It is shown neither the bodies of objects nor most headers: it would
//! buffer the former, and it refuses values of the latter that AWS takes.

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
mod listing;
mod operations;
mod read;
mod tags;
mod upload_listing;
mod uploads;
mod write;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use hiercode_store::Store;
use http::header::CONTENT_LENGTH;
use http::request::Parts;
use http::{HeaderMap, Method, StatusCode};
use parking_lot::Mutex;
use s3s::auth::SimpleAuth;
use s3s::header::{X_AMZ_COPY_SOURCE, X_AMZ_OBJECT_ATTRIBUTES};
use s3s::service::{S3Service, S3ServiceBuilder};
use s3s::{S3Result, s3_error};
use tokio::sync::{Semaphore, SemaphorePermit};

pub use self::guard::check_bucket_name;
use crate::access::{Caller, Gate};
use crate::body::{Claims, Document, Intake, Payload};
use crate::headers::Query;
use crate::signing::SignatureChain;
use crate::{Limits, errors};

/// Subresources of an object whose PUT carries XML and not the object's bytes.
const XML_SUBRESOURCES: [&str; 4] = ["acl", "legal-hold", "retention", "tagging"];

/// What the operations work with.
struct Api {
    store: Store,
    intake: Intake,
    upload_places: Semaphore,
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
    pub fn new(store: Store, gate: Arc<Gate>, intake: Intake, limits: Limits) -> Self {
        let mut builder = S3ServiceBuilder::new(Api {
            store,
            intake: intake.clone(),
            upload_places: Semaphore::new(limits.uploads),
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
        guard::unwrap_presigned(&mut head, &mut query)?;
        guard::refuse_unsupported(&head.headers, &query)?;

        let content = self.receive(&head, &query, names_object, body, admitted.chain);
        let (payload, xml, _room) = match content.await? {
            Content::Nothing => (None, bytes::Bytes::new(), None),
            Content::Object(payload) => (Some(*payload), bytes::Bytes::new(), None),
            Content::Xml(document) => (None, document.bytes, Some(document.room)),
        };
        let shown = headers_for_s3s(&head.headers, xml.len());
        let call = Call {
            caller: admitted.caller,
            headers: std::mem::replace(&mut head.headers, shown),
            query,
            payload: Mutex::new(payload),
        };
        head.extensions.insert(Arc::new(call));

        let response = self
            .operations
            .call(http::Request::from_parts(head, xml.into()));
        let mut response = response.await.map_err(|_| s3_error!(InternalError))?;
        // s3s drops the status that an operation sets, but keeps its extensions.
        if let Some(status) = response.extensions_mut().remove::<StatusCode>() {
            *response.status_mut() = status;
        }
        Ok(errors::from_s3s(response))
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
            Method::POST if query.has("uploadId") => Claims::without_checksum(&head.headers)?,
            Method::POST | Method::PUT => Claims::of(&head.headers)?,
            _ => return Ok(Content::Nothing),
        };
        let payload = self.intake.payload(&head.headers, body, claims, chain)?;
        let is_subresource = XML_SUBRESOURCES.iter().any(|name| query.has(name));
        if head.method == Method::PUT && names_object && !is_subresource {
            return Ok(Content::Object(Box::new(payload)));
        }
        let document = self.intake.document(payload).await?;
        guard::check_xml(&document.bytes)?;
        Ok(Content::Xml(document))
    }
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
