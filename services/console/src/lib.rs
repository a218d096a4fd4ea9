//! The web console at `/console`: pages rendered on the server, with everything built into the
//! binary.
//!
//! It has no powers of its own. Whatever it shows or changes, it asks the API for as the person who
//! is signed in. It keeps no state either, so any replica can serve any request.

mod assets;
mod chart;
mod console;
mod form_fields;
mod forms;
mod guard;
mod json;
mod pages;
mod session;
mod templates;
mod visit;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::middleware::from_fn_with_state;
use axum::response::Response;
use axum::routing::get;
use hookline_api::{Api, no_such_route};

use crate::console::Console;
pub use crate::console::TRACE_ID;

/// `trace_url` is where the operator can look at a trace, with [`TRACE_ID`] in it.
pub fn routes(api: Arc<Api>, trace_url: Option<String>) -> Result<Router, url::ParseError> {
    let console = Arc::new(Console::new(api, trace_url)?);
    // A layer covers only the routes above it: signing in and the assets need no session.
    let routes = pages::routes()
        .route_layer(from_fn_with_state(console.clone(), visit::admit))
        .merge(session::routes())
        .merge(assets::routes())
        .layer(from_fn_with_state(console.clone(), guard::protect));
    // Someone who opens Hookline's address in a browser wants the console. A program that posts to
    // it has mistaken an API route, and gets the API's answer to that.
    let root = get(to_console).fallback(async || no_such_route());
    Ok(Router::new()
        .route("/", root)
        .nest("/console", routes)
        .route("/console/", get(to_console))
        .with_state(console))
}

async fn to_console(State(console): State<Arc<Console>>) -> Response {
    console.redirect("")
}
