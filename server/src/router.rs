//! Sends each request to the admin routes or to S3.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::Response;
use hiercode_store::Store;
use http::header::{CONNECTION, EXPECT, HOST};
use http::{HeaderValue, StatusCode};
use s3s::s3_error;
use tracing::Level;

use crate::access::Gate;
use crate::admin::metrics;
use crate::body::Intake;
use crate::headers::Headers;
use crate::hosts::Hosts;
use crate::{Config, admin, errors, s3};

pub fn routes(store: Store, config: &Config) -> Router {
    let gate = Arc::new(Gate::new(store.clone(), config));
    let intake = Intake::new(config.limits.idle_timeout);
    let s3 = s3::Service::new(store.clone(), gate.clone(), intake.clone(), config);
    let hosts = Arc::new(Hosts::new(store.clone(), config.domains.clone()));
    let by_path = Router::new()
        .merge(admin::routes(store, gate, intake))
        .fallback(serve_s3)
        .layer(middleware::from_fn_with_state(
            metrics::Latencies::default(),
            metrics::time,
        ))
        .with_state(Arc::new(s3));
    // A layer runs after its router has chosen a route, so the path is rewritten one router up.
    Router::new()
        .fallback_service(by_path)
        .layer(middleware::from_fn_with_state(hosts, read_host))
        .layer(middleware::from_fn(finish))
}

/// What a connection past the limit is told.
pub fn overloaded() -> Router {
    Router::new().fallback(async || {
        let mut response = errors::response(s3_error!(SlowDown, "Too many open connections."));
        close_after(&mut response);
        response
    })
}

async fn read_host(State(hosts): State<Arc<Hosts>>, request: Request, next: Next) -> Response {
    let (mut head, body) = request.into_parts();
    match hosts.move_bucket_to_path(&mut head).await {
        Ok(()) => next.run(Request::from_parts(head, body)).await,
        Err(error) => errors::response(error),
    }
}

async fn serve_s3(State(s3): State<Arc<s3::Service>>, request: Request) -> Response {
    s3.serve(request).await.unwrap_or_else(errors::response)
}

/// Logs the request, and decides whether its connection can be used again.
async fn finish(request: Request, next: Next) -> Response {
    let has_body = !request.body().is_end_stream();
    // No `100 Continue` is sent for an empty body, and botocore then misreads the next answer.
    let expects_in_vain = !has_body && request.headers().contains_key(EXPECT);
    // The query stays out of the log, because it may hold a signature.
    let logged = tracing::enabled!(Level::DEBUG).then(|| {
        let line = format!("{} {}", request.method(), request.uri().path());
        let host = request.headers().text(HOST).unwrap_or_default();
        (format!("{line:?} at {host:?}"), Instant::now())
    });

    let mut response = next.run(request).await;

    let status = response.status();
    let may_have_body = has_body || status == StatusCode::LENGTH_REQUIRED;
    if expects_in_vain || (may_have_body && !status.is_success()) {
        close_after(&mut response);
    }
    if let Some((line, start)) = logged {
        tracing::debug!("{line} {} in {:.1?}", status.as_u16(), start.elapsed());
    }
    response
}

fn close_after(response: &mut Response) {
    let close = HeaderValue::from_static("close");
    response.headers_mut().insert(CONNECTION, close);
}
