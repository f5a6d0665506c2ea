//! Keeps a client waiting for a copy or a completion that takes long.
//!
//! As on AWS, the answer then begins with 200 and the XML declaration, goes on with white space,
//! and ends with the root element of the result or of an error.

use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures::{StreamExt, stream};
use http::header::CONTENT_TYPE;
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::errands::Errands;
use crate::request_id::RequestId;

/// Until then a failure still gets its own status.
const SILENCE: Duration = Duration::from_secs(2);
const SPACE_INTERVAL: Duration = Duration::from_millis(500);
const DECLARATION: &[u8] = br#"<?xml version="1.0" encoding="UTF-8"?>"#;

pub async fn answer(
    work: impl Future<Output = Response> + Send + 'static,
    errands: &Errands,
) -> Response {
    let mut work = Box::pin(work);
    if let Ok(response) = timeout(SILENCE, &mut work).await {
        return response;
    }
    let (sender, outcome) = oneshot::channel();
    let errand = async move {
        let response = work.await;
        tracing::debug!("the slow answer ends as {}", response.status().as_u16());
        let _ = sender.send(response);
    };
    errands.start(RequestId::current().scope(errand));

    let rest = stream::try_unfold(Some(outcome), async |outcome| {
        let Some(mut outcome) = outcome else {
            return Ok(None);
        };
        Ok::<_, axum::Error>(Some(match timeout(SPACE_INTERVAL, &mut outcome).await {
            Ok(ended) => (root_element(ended.map_err(axum::Error::new)?).await?, None),
            Err(_) => (Bytes::from_static(b" "), Some(outcome)),
        }))
    });
    let pieces = stream::iter([Ok(Bytes::from_static(DECLARATION))]).chain(rest);
    let headers = [(CONTENT_TYPE, "application/xml")];
    (headers, Body::from_stream(pieces)).into_response()
}

async fn root_element(response: Response) -> Result<Bytes, axum::Error> {
    let document = to_bytes(response.into_body(), usize::MAX).await?;
    let root = document.strip_prefix(DECLARATION).unwrap_or(&document);
    Ok(document.slice_ref(root))
}
