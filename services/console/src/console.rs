//! What every request shares, and the three kinds of answer: a page, an error page and a redirect.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Redirect, Response};
use hookline_api::{Api, ApiError};
use serde_json::{Value, json};
use url::Url;

use crate::templates::{self, merge};

/// What the setting `console.trace_url` holds in place of a trace's id.
pub const TRACE_ID: &str = "{trace_id}";

pub struct Console {
    pub api: Arc<Api>,
    /// The scheme, host and port of `public_url`.
    pub origin: String,
    /// The console's path as a browser sees it. That is `/console`, after the path of `public_url`
    /// if a proxy serves Hookline below one.
    pub base: String,
    pub trace_url: Option<String>,
    templates: minijinja::Environment<'static>,
}

impl Console {
    pub fn new(api: Arc<Api>, trace_url: Option<String>) -> Result<Self, url::ParseError> {
        let public_url = Url::parse(&api.public_url)?;
        let base = format!("{}/console", public_url.path().trim_end_matches('/'));
        Ok(Self {
            api,
            origin: public_url.origin().ascii_serialization(),
            templates: templates::environment(&base),
            base,
            trace_url,
        })
    }

    pub fn render(&self, template: &str, context: Value) -> Response {
        match templates::render(&self.templates, template, context) {
            Ok(page) => Html(page).into_response(),
            Err(error) => {
                tracing::error!("a console page cannot be rendered: {error:#}");
                let apology = "The page failed, and Hookline has logged why.";
                (StatusCode::INTERNAL_SERVER_ERROR, apology).into_response()
            }
        }
    }

    /// `layout` is what the page's header shows. It is empty if nobody is signed in.
    pub fn error_page(&self, error: &ApiError, layout: Value) -> Response {
        let status = error.code.http_status();
        let context = json!({ "status": status.as_u16(), "message": error.message });
        (status, self.render("error.html", merge(layout, context))).into_response()
    }

    /// `path` is below the console's own.
    pub fn redirect(&self, path: &str) -> Response {
        Redirect::to(&format!("{}{path}", self.base)).into_response()
    }
}
