//! Sends each request to the admin routes or to S3.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::HttpBody;
use axum::extract::{Request, State};
use axum::middleware;
use axum::response::Response;
use hiercode_store::Store;
use http::header::{CONNECTION, EXPECT, HOST};
use http::{HeaderName, HeaderValue, Method, StatusCode};
use s3s::s3_error;
use tower::ServiceExt;
use tracing::Level;

use crate::access::Gate;
use crate::admin::metrics;
use crate::body::Intake;
use crate::headers::Headers;
use crate::hosts::Hosts;
use crate::{Config, admin, errors, s3};

const STALE: HeaderName = HeaderName::from_static("x-hiercode-stale");

pub fn routes(store: Store, config: &Config) -> Router {
    let gate = Arc::new(Gate::new(store.clone(), config));
    let intake = Intake::new(config.limits.idle_timeout);
    let s3 = s3::Service::new(store.clone(), gate.clone(), intake.clone(), config);
    let hosts = Hosts::new(store.clone(), config.domains.clone());
    let by_path = Router::new()
        .merge(admin::routes(store, gate, intake))
        .fallback(serve_s3)
        .layer(middleware::from_fn_with_state(
            metrics::Latencies::default(),
            metrics::time,
        ))
        .with_state(Arc::new(s3));
    // A layer runs after its router has chosen a route, so the path is rewritten one router up.
    let entrance = Arc::new(Entrance {
        hosts,
        by_path,
        allows_stale_reads: config.allows_stale_reads,
    });
    Router::new().fallback(enter).with_state(entrance)
}

struct Entrance {
    hosts: Hosts,
    by_path: Router,
    allows_stale_reads: bool,
}

/// What a connection past the limit is told.
pub fn overloaded() -> Router {
    Router::new().fallback(async || {
        let mut response = errors::response(s3_error!(SlowDown, "Too many open connections."));
        close_after(&mut response);
        response
    })
}

impl Entrance {
    async fn answer(&self, request: Request) -> Response {
        if !self.allows_stale_reads || ![Method::GET, Method::HEAD].contains(request.method()) {
            return self.route(request).await;
        }
        let (mut response, age) = Store::allowing_stale_reads(self.route(request)).await;
        let seconds = age.map(|age| HeaderValue::from(age.as_secs()));
        (response.headers_mut()).extend(seconds.map(|seconds| (STALE, seconds)));
        response
    }

    async fn route(&self, request: Request) -> Response {
        let (mut head, body) = request.into_parts();
        if let Err(error) = self.hosts.move_bucket_to_path(&mut head).await {
            return errors::response(error);
        }
        let routing = (self.by_path.clone()).oneshot(Request::from_parts(head, body));
        let Ok(response) = routing.await;
        response
    }
}

async fn serve_s3(State(s3): State<Arc<s3::Service>>, request: Request) -> Response {
    s3.serve(request).await.unwrap_or_else(errors::response)
}

/// Routes and logs the request, and decides whether its connection can be used again.
async fn enter(State(entrance): State<Arc<Entrance>>, request: Request) -> Response {
    let has_body = !request.body().is_end_stream();
    // No `100 Continue` is sent for an empty body, and botocore then misreads the next answer.
    let expects_in_vain = !has_body && request.headers().contains_key(EXPECT);
    // The query stays out of the log, because it may hold a signature.
    let logged = tracing::enabled!(Level::DEBUG).then(|| {
        let line = format!("{} {}", request.method(), request.uri().path());
        let host = request.headers().text(HOST).unwrap_or_default();
        (format!("{line:?} at {host:?}"), Instant::now())
    });

    let mut response = entrance.answer(request).await;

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
