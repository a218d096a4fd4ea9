//! Signing in and out. The cookie holds a pass and never a key. A link's pass is exchanged for a
//! cookie by a redirect, so that it leaves the address bar at once.

use std::sync::Arc;

use axum::Router;
use axum::extract::{RawQuery, Request, State};
use axum::http::HeaderMap;
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use hookline_api::{ApiError, Caller, Code, PassPurpose};
use hookline_model::Timestamp;
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::console::Console;
use crate::form_fields::FormFields;
use crate::templates::form_error;

const COOKIE_NAME: &str = "hookline_session";

pub fn routes() -> Router<Arc<Console>> {
    Router::new()
        .route("/enter", get(enter_by_link))
        .route("/sign-in", get(sign_in_form).post(sign_in))
        .route("/sign-out", post(sign_out))
}

pub fn pass_in_cookie(headers: &HeaderMap) -> Option<&str> {
    let cookies = headers
        .get_all(COOKIE)
        .into_iter()
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    cookies
        .filter_map(|cookie| str::from_utf8(cookie).ok())
        .find_map(|cookie| cookie.trim().strip_prefix(COOKIE_NAME)?.strip_prefix('='))
}

/// The token that a session's forms carry against cross-site posts. It is a hash of the pass, so
/// only the cookie's holder can work it out, and a page that shows it does not give the cookie
/// away.
pub fn form_token(pass: &str) -> String {
    hex::encode(Sha256::digest(format!("hookline form 1.{pass}")))
}

async fn enter_by_link(State(console): State<Arc<Console>>, RawQuery(query): RawQuery) -> Response {
    let query = FormFields::parse(query.unwrap_or_default().as_bytes());
    let holder = console
        .api
        .check_pass(query.get("pass"), PassPurpose::Link, Timestamp::now())
        .await;
    match holder.and_then(|holder| open_session(&console, &holder, "")) {
        Ok(response) => response,
        Err(error) if error.code == Code::Unauthenticated => {
            console.redirect("/sign-in?link=expired")
        }
        Err(_) => console.redirect("/sign-in?link=unchecked"),
    }
}

async fn sign_in_form(State(console): State<Arc<Console>>, RawQuery(query): RawQuery) -> Response {
    let query = FormFields::parse(query.unwrap_or_default().as_bytes());
    console.render(
        "sign_in.html",
        json!({ "next": query.get("next"), "link": query.get("link") }),
    )
}

async fn sign_in(State(console): State<Arc<Console>>, request: Request) -> Response {
    let form = match FormFields::read(request.into_body()).await {
        Ok(form) => form,
        Err(error) => return console.error_page(&error, json!({})),
    };
    let holder = console.api.authenticate(&[form.get("key").into()]).await;
    let next = form.get("next");
    match holder.and_then(|holder| open_session(&console, &holder, next)) {
        Ok(response) => response,
        Err(mut error) => {
            error.field = Some("key".into());
            let context = json!({ "next": next, "error": form_error(&error) });
            let page = console.render("sign_in.html", context);
            (error.code.http_status(), page).into_response()
        }
    }
}

async fn sign_out(State(console): State<Arc<Console>>) -> Response {
    let expired = cookie(&console, "", 0);
    ([(SET_COOKIE, expired)], console.redirect("/sign-in")).into_response()
}

/// Sets the cookie, and goes on to `next`. Anyone can make a sign-in link with any `next`, so it is
/// followed only if it is a path, which keeps the browser on this site.
fn open_session(console: &Console, holder: &Caller, next: &str) -> Result<Response, ApiError> {
    let pass = console
        .api
        .issue_pass(holder, PassPurpose::Session, Timestamp::now())?;
    let cookie = cookie(console, &pass, PassPurpose::Session.lifetime().as_secs());
    let is_path = next.starts_with('/') && next.bytes().all(|byte| byte.is_ascii_graphic());
    let path = if is_path { next } else { "" };
    Ok(([(SET_COOKIE, cookie)], console.redirect(path)).into_response())
}

/// It is `SameSite=Lax`, since under `Strict` someone who followed a link from the platform's own
/// site would arrive signed out.
fn cookie(console: &Console, pass: &str, seconds: u64) -> String {
    let secure = if console.origin.starts_with("https:") {
        "; Secure"
    } else {
        ""
    };
    let path = &console.base;
    format!("{COOKIE_NAME}={pass}; Path={path}; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}")
}
