//! The pages behind the sign-in. None checks a permission: the API refuses what its caller may not
//! do. A post that works ends in a redirect, so that a reload does not repeat it. The exception is
//! a post whose answer holds a secret, which can be shown only then.

mod clients;
mod deliveries;
mod editor;
mod keys;
mod operator;
mod secret;
mod send;
mod webhooks;

use std::sync::Arc;

use axum::Router;
use axum::routing::{any, get, post};
use hookline_api::Code;

use crate::console::Console;
use crate::visit::{CurrentVisit, PageResult};

pub fn routes() -> Router<Arc<Console>> {
    Router::new()
        .route("/", get(home))
        .route("/webhooks", get(webhooks::list))
        .route("/webhooks/new", get(editor::new).post(editor::create))
        .route("/webhooks/{id}", get(webhooks::show))
        .route(
            "/webhooks/{id}/settings",
            get(editor::edit).post(editor::update),
        )
        .route("/webhooks/{id}/active", post(webhooks::set_active))
        .route("/webhooks/{id}/delete", post(webhooks::delete))
        .route(
            "/webhooks/{id}/secret",
            get(secret::show).post(secret::rotate),
        )
        .route("/webhooks/{id}/test", get(send::test_form).post(send::test))
        .route(
            "/webhooks/{id}/replay",
            get(send::replay_form).post(send::replay),
        )
        .route("/webhooks/{id}/deliveries", get(deliveries::of_webhook))
        .route("/deliveries", get(deliveries::list))
        .route(
            "/deliveries/{id}",
            get(deliveries::show).post(deliveries::redeliver),
        )
        .route("/overview", get(operator::overview))
        .route(
            "/dead-letters",
            get(operator::dead_letters).post(operator::republish),
        )
        .route("/audit", get(operator::audit))
        .route("/clients", get(clients::list))
        // This is not below `/clients`, where any word may be a client's id.
        .route("/new-client", get(clients::new).post(clients::create))
        .route("/clients/{id}", get(clients::show).post(clients::link))
        .route(
            "/clients/{id}/settings",
            get(clients::edit).post(clients::update),
        )
        .route("/clients/{id}/delete", post(clients::delete))
        .route("/keys", get(keys::list).post(keys::create))
        .route("/keys/{id}/revoke", post(keys::revoke))
        .route("/{*unknown}", any(unknown))
}

async fn home(visit: CurrentVisit) -> PageResult {
    if visit.caller.is_operator() {
        visit.redirect("/overview")
    } else {
        visit.redirect("/webhooks")
    }
}

async fn unknown() -> PageResult {
    let error = Code::NotFound.because("the console has no page at this address");
    Err(error.into())
}
