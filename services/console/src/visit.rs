//! One request by someone who is signed in. A page gets a [`Visit`] only once the session, and a form's
//! token, have been checked.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use hookline_api::{ApiError, Call, Caller, Code, Purpose, Role, to_json};
use hookline_model::Timestamp;
use hookline_proto::v1;
use serde_json::{Value, json};
use subtle::ConstantTimeEq;

use crate::fields::Fields;
use crate::templates::{escape_segment, merge, problem};
use crate::{Console, session};

const PAGE_SIZE: i32 = 25;
/// How long a page waits for the delivery log before it does without.
const LEDGER_PATIENCE: Duration = Duration::from_secs(5);

pub struct Visit {
    pub console: Arc<Console>,
    pub caller: Caller,
    pub now: Timestamp,
    pub query: Fields,
    /// Empty unless the request is a post.
    pub form: Fields,
    /// What the layout shows on every page.
    frame: Value,
}

pub type Visiting = Extension<Arc<Visit>>;
pub type Page = Result<Response, Trouble>;

/// An error that takes the place of a whole page.
#[derive(Clone)]
pub struct Trouble(ApiError);

impl From<ApiError> for Trouble {
    fn from(error: ApiError) -> Self {
        Self(error)
    }
}

/// [`admit`] puts the page around it.
impl IntoResponse for Trouble {
    fn into_response(self) -> Response {
        (StatusCode::INTERNAL_SERVER_ERROR, Extension(self)).into_response()
    }
}

pub async fn admit(State(console): State<Arc<Console>>, request: Request, next: Next) -> Response {
    let ((head, body), now) = (request.into_parts(), Timestamp::now());
    let (pass, is_post) = (
        session::pass_in(&head.headers).unwrap_or_default(),
        !head.method.is_safe(),
    );
    let caller = match console.api.check_pass(pass, Purpose::Session, now).await {
        Ok(caller) => caller,
        Err(error) if error.code != Code::Unauthenticated => {
            return console.trouble(&error, json!({}));
        }
        Err(_) if is_post || head.uri.path() == "/" => return console.redirect("/sign-in"),
        Err(_) => {
            let wanted = head
                .uri
                .path_and_query()
                .map_or("", |wanted| wanted.as_str());
            return console.redirect(&format!("/sign-in?next={}", escape_segment(wanted)));
        }
    };
    let (token, query) = (
        session::form_token(pass),
        Fields::parse(head.uri.query().unwrap_or_default().as_bytes()),
    );
    let client = console.api.profile(&caller, "").await.ok();
    let frame = json!({
        "token": token,
        "operator": caller.role == Role::Operator,
        "viewer": client.map_or("Operator".into(), |client| if client.name.is_empty() { client.id } else { client.name }),
        "query": query.by_name(),
        "same_query": query.encode_without(&["page", "done", "count"]),
    });
    let form = match if is_post {
        signed_form(body, &token).await
    } else {
        Ok(Fields::default())
    } {
        Ok(form) => form,
        Err(error) => return console.trouble(&error, frame),
    };
    let visit = Arc::new(Visit {
        console,
        caller,
        now,
        query,
        form,
        frame,
    });
    let mut request = Request::from_parts(head, Body::empty());
    request.extensions_mut().insert(visit.clone());
    let response = next.run(request).await;
    match response.extensions().get() {
        Some(Trouble(error)) => visit.console.trouble(error, visit.frame.clone()),
        None => response,
    }
}

async fn signed_form(body: Body, token: &str) -> Result<Fields, ApiError> {
    let form = Fields::read(body).await?;
    match form.get("token").as_bytes().ct_eq(token.as_bytes()).into() {
        true => Ok(form),
        false => Err(Code::PermissionDenied
            .because("the form is from another sign-in: go back, reload and try again")),
    }
}

impl Visit {
    pub async fn call<C: Call>(&self, request: C) -> Result<C::Response, ApiError> {
        self.console.api.call(&self.caller, request).await
    }

    /// A call whose answer is for a template.
    pub async fn fetch<C: Call>(&self, request: C) -> Result<Value, ApiError> {
        to_json(&self.call(request).await?)
    }

    /// The page of a list that the query asks for.
    pub fn pagination(&self) -> Option<v1::Pagination> {
        Some(v1::Pagination {
            page_size: PAGE_SIZE,
            page_token: self.query.get("page").into(),
        })
    }

    pub fn show(&self, template: &str, context: Value) -> Page {
        Ok(self
            .console
            .render(template, merge(self.frame.clone(), context)))
    }

    /// A page with a form. After an error, it has what was typed, and the error beside its field.
    pub fn show_form(
        &self,
        template: &str,
        context: Value,
        fields: &Fields,
        error: Option<ApiError>,
    ) -> Page {
        let status = error
            .as_ref()
            .map_or(StatusCode::OK, |error| error.code.rest().1);
        let form = json!({ "form": fields.by_name(), "error": error.as_ref().map(problem) });
        Ok((status, self.show(template, merge(context, form))?).into_response())
    }

    pub fn go(&self, path: &str) -> Page {
        Ok(self.console.redirect(path))
    }
}

/// Asks something of the delivery log. While that is down or stuck the answer is `None`, and the page
/// shows what it can.
pub async fn from_ledger<T>(
    question: impl Future<Output = Result<T, ApiError>>,
) -> Result<Option<T>, ApiError> {
    match tokio::time::timeout(LEDGER_PATIENCE, question).await {
        Ok(Ok(answer)) => Ok(Some(answer)),
        Ok(Err(error)) if !matches!(error.code, Code::Unavailable | Code::Internal) => Err(error),
        _ => Ok(None),
    }
}
