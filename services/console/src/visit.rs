//! One request by someone who is signed in. A page gets a [`Visit`] only once the session, and a
//! form's token, have been checked.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use hookline_api::{ApiError, Call, Caller, Code, PassPurpose, to_json};
use hookline_model::Timestamp;
use hookline_proto::v1;
use serde_json::{Value, json};
use subtle::ConstantTimeEq;

use crate::console::Console;
use crate::form_fields::FormFields;
use crate::session;
use crate::templates::{escape_segment, form_error, merge};

const PAGE_SIZE: i32 = 25;
/// How long a page waits for the delivery log before it does without.
const LEDGER_PATIENCE: Duration = Duration::from_secs(5);

pub struct Visit {
    pub console: Arc<Console>,
    pub caller: Caller,
    pub now: Timestamp,
    pub query: FormFields,
    /// Empty unless the request is a post.
    pub form: FormFields,
    /// What the layout shows on every page.
    layout: Value,
}

/// How a page's handler asks for the [`Visit`] that [`admit`] has made.
pub type CurrentVisit = Extension<Arc<Visit>>;
pub type PageResult = Result<Response, PageError>;

/// An error that takes the place of a whole page.
#[derive(Clone)]
pub struct PageError(ApiError);

impl From<ApiError> for PageError {
    fn from(error: ApiError) -> Self {
        Self(error)
    }
}

/// A handler's error has no way to the templates. So it travels in an empty response, which
/// [`admit`] replaces with the error page.
impl IntoResponse for PageError {
    fn into_response(self) -> Response {
        (StatusCode::INTERNAL_SERVER_ERROR, Extension(self)).into_response()
    }
}

/// Stands before every page that needs a sign-in.
pub async fn admit(State(console): State<Arc<Console>>, request: Request, next: Next) -> Response {
    let (head, body) = request.into_parts();
    let now = Timestamp::now();
    let pass = session::pass_in_cookie(&head.headers).unwrap_or_default();
    let caller = match console
        .api
        .check_pass(pass, PassPurpose::Session, now)
        .await
    {
        Ok(caller) => caller,
        Err(error) if error.code == Code::Unauthenticated => return to_sign_in(&console, &head),
        Err(error) => return console.error_page(&error, json!({})),
    };
    let token = session::form_token(pass);
    let query = FormFields::parse(head.uri.query().unwrap_or_default().as_bytes());
    let layout = json!({
        "token": token,
        "operator": caller.is_operator(),
        "viewer": viewer_name(&console, &caller).await,
        "query": query.by_name(),
        "same_query": query.encode_without(&["page", "done", "count"]),
    });
    let form = if head.method.is_safe() {
        FormFields::default()
    } else {
        match read_form_with_token(body, &token).await {
            Ok(form) => form,
            Err(error) => return console.error_page(&error, layout),
        }
    };
    let visit = Arc::new(Visit {
        console,
        caller,
        now,
        query,
        form,
        layout,
    });
    let mut request = Request::from_parts(head, Body::empty());
    request.extensions_mut().insert(visit.clone());
    let response = next.run(request).await;
    match response.extensions().get() {
        Some(PageError(error)) => visit.console.error_page(error, visit.layout.clone()),
        None => response,
    }
}

/// Signing in leads back to the page that was asked for. A post cannot be repeated that way.
fn to_sign_in(console: &Console, head: &Parts) -> Response {
    if !head.method.is_safe() || head.uri.path() == "/" {
        return console.redirect("/sign-in");
    }
    let wanted = head.uri.path_and_query().map_or("", |path| path.as_str());
    console.redirect(&format!("/sign-in?next={}", escape_segment(wanted)))
}

async fn viewer_name(console: &Console, caller: &Caller) -> String {
    match console.api.profile(caller, "").await {
        Ok(client) if client.name.is_empty() => client.id,
        Ok(client) => client.name,
        // The operator is no client, and so has no profile.
        Err(_) => "Operator".into(),
    }
}

async fn read_form_with_token(body: Body, token: &str) -> Result<FormFields, ApiError> {
    let form = FormFields::read(body).await?;
    let has_token: bool = form.get("token").as_bytes().ct_eq(token.as_bytes()).into();
    if !has_token {
        return Err(Code::PermissionDenied
            .because("the form is from another sign-in: go back, reload and try again"));
    }
    Ok(form)
}

impl Visit {
    pub async fn call<C: Call>(&self, request: C) -> Result<C::Response, ApiError> {
        self.console.api.call(&self.caller, request).await
    }

    /// As [`Self::call`], with the answer in the form that a template takes.
    pub async fn call_for_json<C: Call>(&self, request: C) -> Result<Value, ApiError> {
        to_json(&self.call(request).await?)
    }

    /// The page of a list that the query asks for.
    pub fn pagination(&self) -> Option<v1::Pagination> {
        Some(v1::Pagination {
            page_size: PAGE_SIZE,
            page_token: self.query.get("page").into(),
        })
    }

    pub fn show(&self, template: &str, context: Value) -> PageResult {
        let context = merge(self.layout.clone(), context);
        Ok(self.console.render(template, context))
    }

    /// A page with a form. After an error, it has what was typed, and the error beside its field.
    pub fn show_form(
        &self,
        template: &str,
        context: Value,
        fields: &FormFields,
        error: Option<ApiError>,
    ) -> PageResult {
        let status = error
            .as_ref()
            .map_or(StatusCode::OK, |error| error.code.http_status());
        let form = json!({ "form": fields.by_name(), "error": error.as_ref().map(form_error) });
        Ok((status, self.show(template, merge(context, form))?).into_response())
    }

    pub fn redirect(&self, path: &str) -> PageResult {
        Ok(self.console.redirect(path))
    }
}

/// Asks something of the delivery log. While that is down or stuck the answer is `None`, and the
/// page shows what it can.
pub async fn from_ledger<T>(
    question: impl Future<Output = Result<T, ApiError>>,
) -> Result<Option<T>, ApiError> {
    match tokio::time::timeout(LEDGER_PATIENCE, question).await {
        Ok(Ok(answer)) => Ok(Some(answer)),
        Ok(Err(error)) if matches!(error.code, Code::Unavailable | Code::Internal) => Ok(None),
        Ok(Err(error)) => Err(error),
        Err(_timed_out) => Ok(None),
    }
}
