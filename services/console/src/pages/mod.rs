//! The pages behind the sign-in. None checks a permission: the API refuses what its caller may not do.
//! A post that works ends in a redirect, unless its answer is a secret that can be shown only then.

mod clients;
mod deliveries;
mod editor;
mod keys;
mod operations;
mod secret;
mod send;
mod webhooks;

use std::sync::Arc;

use axum::Router;
use axum::routing::{any, get, post};
use hookline_api::{Code, Role};

use crate::Console;
use crate::visit::{Page, Visiting};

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
        .route("/overview", get(operations::overview))
        .route(
            "/dead-letters",
            get(operations::dead_letters).post(operations::republish),
        )
        .route("/audit", get(operations::audit))
        .route("/clients", get(clients::list))
        // Not below `/clients`, where any word may be a client's id.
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

async fn home(visit: Visiting) -> Page {
    visit.go(if visit.caller.role == Role::Operator {
        "/overview"
    } else {
        "/webhooks"
    })
}

async fn unknown() -> Page {
    Err(Code::NotFound
        .because("the console has no page at this address")
        .into())
}
