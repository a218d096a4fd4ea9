//! Signing in and out. The cookie holds a pass, never a key, and a link's pass leaves the address bar at once.

use std::sync::Arc;

use axum::Router;
use axum::extract::{RawQuery, Request, State};
use axum::http::HeaderMap;
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use hookline_api::{ApiError, Caller, Code, Purpose};
use hookline_model::Timestamp;
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::Console;
use crate::fields::Fields;
use crate::templates::problem;

const NAME: &str = "hookline_session";

pub fn routes() -> Router<Arc<Console>> {
    Router::new()
        .route("/enter", get(enter))
        .route("/sign-in", get(ask).post(sign_in))
        .route("/sign-out", post(sign_out))
}

pub fn pass_in(headers: &HeaderMap) -> Option<&str> {
    let cookies = headers
        .get_all(COOKIE)
        .into_iter()
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    cookies
        .filter_map(|cookie| str::from_utf8(cookie).ok())
        .find_map(|cookie| cookie.trim().strip_prefix(NAME)?.strip_prefix('='))
}

/// What a session's forms carry. It takes the cookie to work it out, and it does not give the cookie away.
pub fn form_token(pass: &str) -> String {
    hex::encode(Sha256::digest(format!("hookline form 1.{pass}")))
}

pub async fn home(State(console): State<Arc<Console>>) -> Redirect {
    Redirect::to(&console.base)
}

async fn enter(State(console): State<Arc<Console>>, RawQuery(query): RawQuery) -> Response {
    let query = Fields::parse(query.unwrap_or_default().as_bytes());
    let holder = console
        .api
        .check_pass(query.get("pass"), Purpose::Link, Timestamp::now())
        .await;
    match holder.and_then(|holder| console.open_session(&holder, "")) {
        Ok(response) => response,
        Err(error) if error.code == Code::Unauthenticated => {
            console.redirect("/sign-in?link=expired")
        }
        Err(_) => console.redirect("/sign-in?link=unchecked"),
    }
}

async fn ask(State(console): State<Arc<Console>>, RawQuery(query): RawQuery) -> Response {
    let query = Fields::parse(query.unwrap_or_default().as_bytes());
    console.render(
        "sign_in.html",
        json!({ "next": query.get("next"), "link": query.get("link") }),
    )
}

async fn sign_in(State(console): State<Arc<Console>>, request: Request) -> Response {
    let form = match Fields::read(request.into_body()).await {
        Ok(form) => form,
        Err(error) => return console.trouble(&error, json!({})),
    };
    let holder = console.api.authenticate(&[form.get("key").into()]).await;
    holder
        .and_then(|holder| console.open_session(&holder, form.get("next")))
        .unwrap_or_else(|error| {
            let error = ApiError {
                field: Some("key".into()),
                ..error
            };
            let page = console.render(
                "sign_in.html",
                json!({ "next": form.get("next"), "error": problem(&error) }),
            );
            (error.code.rest().1, page).into_response()
        })
}

async fn sign_out(State(console): State<Arc<Console>>) -> Response {
    (
        [(SET_COOKIE, console.cookie("", 0))],
        console.redirect("/sign-in"),
    )
        .into_response()
}

impl Console {
    /// `path` is below the console's own.
    pub(crate) fn redirect(&self, path: &str) -> Response {
        Redirect::to(&format!("{}{path}", self.base)).into_response()
    }

    fn open_session(&self, holder: &Caller, next: &str) -> Result<Response, ApiError> {
        let pass = self
            .api
            .issue_pass(holder, Purpose::Session, Timestamp::now())?;
        let is_path = next.starts_with('/') && next.bytes().all(|byte| byte.is_ascii_graphic());
        let cookie = self.cookie(&pass, Purpose::Session.lifetime().as_secs());
        Ok((
            [(SET_COOKIE, cookie)],
            self.redirect(if is_path { next } else { "" }),
        )
            .into_response())
    }

    /// `Lax`, since under `Strict` a link followed from the platform's own site would arrive signed out.
    fn cookie(&self, pass: &str, seconds: u64) -> String {
        let secure = if self.origin.starts_with("https:") {
            "; Secure"
        } else {
            ""
        };
        format!(
            "{NAME}={pass}; Path={}; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}",
            self.base
        )
    }
}
