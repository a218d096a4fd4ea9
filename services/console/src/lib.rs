//! The web console at `/console`: pages rendered on the server, with everything built into the binary.
//!
//! It has no powers of its own. Whatever it shows or changes, it asks the API for as the person who is
//! signed in. It keeps no state either, so any replica can serve any request.

mod assets;
mod chart;
mod fields;
mod forms;
mod guard;
mod json;
mod pages;
mod session;
mod templates;
mod visit;

use std::sync::Arc;

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use hookline_api::Api;
use url::Url;

/// What the setting `console.trace_url` holds in place of a trace's id.
pub const TRACE_ID: &str = "{trace_id}";

struct Console {
    api: Arc<Api>,
    /// Of `public_url`.
    origin: String,
    /// The console's path as a browser sees it, which is longer if a proxy serves Hookline below a path.
    base: String,
    trace_url: Option<String>,
    templates: minijinja::Environment<'static>,
}

/// `trace_url` is where the operator can look at a trace, with [`TRACE_ID`] in it.
pub fn routes(api: Arc<Api>, trace_url: Option<String>) -> Result<Router, url::ParseError> {
    let public = Url::parse(&api.public_url)?;
    let base = format!("{}/console", public.path().trim_end_matches('/'));
    let (origin, templates) = (
        public.origin().ascii_serialization(),
        templates::environment(&base),
    );
    let console = Arc::new(Console {
        api,
        origin,
        base,
        trace_url,
        templates,
    });
    let routes = pages::routes()
        .route_layer(from_fn_with_state(console.clone(), visit::admit))
        .merge(session::routes())
        .merge(assets::routes())
        .layer(from_fn_with_state(console.clone(), guard::protect));
    Ok(Router::new()
        .nest("/console", routes)
        .route("/console/", get(session::home))
        .with_state(console))
}
