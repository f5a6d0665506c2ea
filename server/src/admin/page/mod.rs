//! The status page. Its files tell nothing about the store, so they need no key; the page then
//! calls the same routes as the commands do, under the same rules.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::response::Redirect;
use axum::routing::get;
use http::HeaderMap;

use super::Problem;
use crate::access::Gate;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 10] = [
    ("", "text/html; charset=utf-8", include_str!("index.html")),
    (
        "page/style.css",
        "text/css; charset=utf-8",
        include_str!("style.css"),
    ),
    ("page/icon.svg", "image/svg+xml", include_str!("icon.svg")),
    ("page/main.js", SCRIPT, include_str!("main.js")),
    ("page/api.js", SCRIPT, include_str!("api.js")),
    ("page/dom.js", SCRIPT, include_str!("dom.js")),
    ("page/drives.js", SCRIPT, include_str!("drives.js")),
    ("page/graph.js", SCRIPT, include_str!("graph.js")),
    ("page/object.js", SCRIPT, include_str!("object.js")),
    ("page/summary.js", SCRIPT, include_str!("summary.js")),
];

/// Trusted types make the browser refuse any string that a script would turn into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

pub(super) fn routes() -> Router<Arc<Gate>> {
    let redirect = get(async || Redirect::permanent("/_hiercode/"));
    let mut router = Router::new().route("/_hiercode", redirect);
    for (path, content_type, text) in FILES {
        let headers = [
            ("content-type", content_type),
            ("content-security-policy", POLICY),
            ("x-content-type-options", "nosniff"),
            ("referrer-policy", "same-origin"),
            ("cache-control", "no-cache"),
        ];
        let serve = async move |State(gate): State<Arc<Gate>>, request: HeaderMap| {
            gate.admit_unsigned(&request)?;
            Ok::<_, Problem>((headers, text))
        };
        router = router.route(&format!("/_hiercode/{path}"), get(serve));
    }
    router
}
