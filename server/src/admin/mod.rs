//! The routes under `/_hiercode/`. No bucket can have that name.
//!
//! A handler takes `State<Store>`, returns `Result<Json<T>, Problem>`, and is listed in
//! [`guarded_routes`]. It then runs only for the admin, with a body that matches its signature.

mod graph;
pub mod jobs;
pub mod keys;
pub mod metrics;
pub mod operations;
mod page;
mod problem;

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::{any, delete, get, post};
use axum::{Extension, Json, Router};
use hiercode_store::Store;
use http::{HeaderMap, Method, StatusCode};
use s3s::s3_error;
use serde_json::{Value, json};

pub use self::problem::Problem;
use crate::access::{Caller, Gate};
use crate::body::{Claims, Intake};
use crate::headers::Query;

const METRICS_PATH: &str = "/_hiercode/metrics";

fn guarded_routes() -> Router<Store> {
    Router::new()
        .route("/_hiercode/keys", get(keys::list).post(keys::create))
        .route("/_hiercode/keys/{access_key}", delete(keys::delete))
        .route("/_hiercode/status", get(operations::status))
        .route("/_hiercode/inspect", get(operations::inspect))
        .route("/_hiercode/fail", post(operations::fail))
        .route("/_hiercode/revive", post(operations::revive))
        .route("/_hiercode/replace", post(operations::replace))
        .route("/_hiercode/preview", post(operations::preview))
        .route("/_hiercode/apply", post(operations::apply))
        .route("/_hiercode/settle", post(jobs::settle))
        .route("/_hiercode/heal", post(jobs::heal))
        .route("/_hiercode/scrub", post(jobs::scrub))
        .route("/_hiercode/drain", post(jobs::drain))
        .route("/_hiercode/migrate", post(jobs::migrate))
        .route(
            "/_hiercode/graph",
            get(graph::graph).layer(Extension(graph::Cache::default())),
        )
        .route(METRICS_PATH, get(metrics::scrape))
        .route("/_hiercode/{*rest}", any(no_such_route))
}

pub fn routes<S: Clone + Send + Sync + 'static>(
    store: Store,
    gate: Arc<Gate>,
    intake: Intake,
) -> Router<S> {
    let public = Router::new()
        .route("/_hiercode/health", get(health))
        .with_state((gate.clone(), store.clone()))
        .merge(page::routes().with_state(gate.clone()));
    guarded_routes()
        .route_layer(middleware::from_fn_with_state(
            (gate, intake),
            require_admin,
        ))
        .with_state(store)
        .merge(public)
}

async fn require_admin(
    State((gate, intake)): State<(Arc<Gate>, Intake)>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let (head, body) = request.into_parts();
    let scrapes = head.method == Method::GET && head.uri.path() == METRICS_PATH;
    if scrapes && gate.bears_metrics_token(&head.headers) {
        gate.admit_unsigned(&head.headers)?;
        return Ok(next.run(Request::from_parts(head, ().into())).await);
    }

    let admitted = gate.admit(&head, &Query::of(&head.uri)).await?;
    if let Caller::Key(_) = admitted.caller {
        return Err(s3_error!(AccessDenied, "This needs the admin key.").into());
    }
    let claims = Claims::of(&head.headers)?;
    let payload = intake.payload(&head.headers, body, claims, admitted.chain)?;
    let document = intake.document(payload).await?;
    let mut request = Request::from_parts(head, document.bytes.into());
    request.extensions_mut().insert(admitted.caller);
    Ok(next.run(request).await)
}

/// Anyone may ask, so a failure does not pass on its cause, which may name hosts and paths.
async fn health(
    State((gate, store)): State<(Arc<Gate>, Store)>,
    headers: HeaderMap,
) -> Result<Json<Value>, Problem> {
    gate.admit_unsigned(&headers)?;
    if store.check_health().await.is_err() {
        let message = "The catalog does not answer, or too few drives are up for a write.";
        return Err(s3_error!(ServiceUnavailable, "{message}").into());
    }
    Ok(Json(json!({ "status": "ok" })))
}

/// Runs work that may take seconds where it holds up no other request.
async fn compute<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Problem> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|_| s3_error!(InternalError).into())
}

async fn no_such_route() -> Problem {
    Problem::new(
        StatusCode::NOT_FOUND,
        "NoSuchRoute",
        "There is no such route.",
    )
}
