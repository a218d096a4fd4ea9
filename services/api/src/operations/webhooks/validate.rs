//! What a webhook must satisfy. A rule that depends on the operator's settings or the client's grants
//! is applied only to a value that changes, so that a webhook can always be paused or mended.

use std::time::Duration;

use hookline_model::event::OWN_TYPES;
use hookline_model::json::is_pointer;
use hookline_model::{Client, LimitOverrides, TypePattern, text};
use hookline_proto::v1::filter::Op;
use hookline_proto::v1::webhook::ContentType;
use hookline_proto::v1::{Filter, OAuth2};
use hookline_registry::{Policy, Tenant};
use prost::Message;
use prost_types::value::Kind;

use super::draft::Draft;
use super::headers;
use crate::error::invalid;
use crate::operations::checks;
use crate::{Api, ApiError, Code};

pub const MAX_EVENT_TYPES: usize = 200;
const MAX_RETRIES: usize = 100;
const LONGEST_DELAY: Duration = Duration::from_secs(7 * 86_400);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_FILTERS: usize = 20;
const MAX_FILTER_BYTES: usize = 16 << 10;
const MAX_POINTER_DEPTH: usize = 16;
const MAX_CREDENTIAL_BYTES: usize = 32 << 10;

pub fn changes(
    draft: &mut Draft,
    before: &Draft,
    api: &Api,
    tenant: &Tenant,
) -> Result<(), ApiError> {
    checks::organizations(&mut draft.settings.organizations)?;
    let (new, old, policy) = (&draft.settings, &before.settings, &*api.policy);
    checks::label("name", &new.name)?;
    if new.content_type() != ContentType::Json {
        return Err(invalid("contentType", "must be CONTENT_TYPE_JSON"));
    }
    timing(draft)?;
    checks::at_most("filters", &new.filters, MAX_FILTERS)?;
    new.filters
        .iter()
        .enumerate()
        .try_for_each(|(index, one)| {
            filter(one).map_err(|problem| invalid(&format!("filters[{index}]"), problem))
        })?;
    credentials(draft, before, api)?;
    if new.event_types != old.event_types {
        event_types(&new.event_types, &old.event_types, policy)?;
    }
    if new.dialect != old.dialect {
        checks::one_of("dialect", &new.dialect, policy.dialects.names())?;
    }
    if new.dialect != old.dialect || draft.secrets != before.secrets {
        against_dialect(draft, &tenant.client, policy)?;
    }
    if new.limits != old.limits {
        limits(draft, before, &tenant.client, policy)?;
    }
    let is_granted = |id: &str| {
        id == tenant.client.id.as_str() || tenant.client.grants().any(|grant| grant == id)
    };
    if let Some(foreign) = new
        .organizations
        .iter()
        .find(|one| !old.organizations.contains(one) && !is_granted(&one.id))
    {
        return Err(Code::NotFound.about(
            "organizations",
            format!("{} has not been granted to the client", foreign.id),
        ));
    }
    if new.endpoint_url != old.endpoint_url {
        endpoint(draft, tenant, policy)
    } else {
        Ok(())
    }
}

/// Two spellings of one URL are the same URL.
fn endpoint(draft: &Draft, tenant: &Tenant, policy: &Policy) -> Result<(), ApiError> {
    let url = policy
        .egress
        .check_url(&draft.settings.endpoint_url)
        .map_err(|refusal| invalid("endpointUrl", refusal))?;
    let mut others = tenant.webhooks.iter().filter(|other| other.id != draft.id);
    match others.find(|other| {
        policy
            .egress
            .check_url(&other.settings.endpoint_url)
            .is_ok_and(|other| other == url)
    }) {
        Some(other) => Err(Code::AlreadyExists.about(
            "endpointUrl",
            format!("the webhook {} already has this URL", other.id),
        )),
        None => Ok(()),
    }
}

fn event_types(patterns: &[String], earlier: &[String], policy: &Policy) -> Result<(), ApiError> {
    checks::at_most("eventTypes", patterns, MAX_EVENT_TYPES)?;
    let known = || {
        policy
            .catalogue
            .iter()
            .map(|(name, _)| name)
            .chain(OWN_TYPES)
    };
    for text in patterns.iter().filter(|pattern| !earlier.contains(pattern)) {
        checks::required_label("eventTypes", text)?;
        let pattern = TypePattern::from(text.as_str());
        if !policy.catalogue.is_empty() && !known().any(|name| pattern.matches(name)) {
            return Err(invalid(
                "eventTypes",
                format!(
                    "`{text}` matches no type in the catalogue{}",
                    text::suggestion(text, known())
                ),
            ));
        }
    }
    Ok(())
}

fn timing(draft: &Draft) -> Result<(), ApiError> {
    let delays = draft
        .settings
        .retry
        .as_ref()
        .map_or(&[][..], |retry| &retry.delays);
    checks::at_most("retry.delays", delays, MAX_RETRIES)?;
    delays
        .iter()
        .try_for_each(|delay| checks::duration("retry.delays", *delay, LONGEST_DELAY).map(drop))?;
    match draft
        .settings
        .timeout
        .map(|timeout| checks::duration("timeout", timeout, LONGEST_TIMEOUT))
        .transpose()?
    {
        Some(Duration::ZERO) => Err(invalid("timeout", "must be longer than 0s")),
        _ => Ok(()),
    }
}

fn limits(draft: &Draft, before: &Draft, client: &Client, policy: &Policy) -> Result<(), ApiError> {
    checks::limits(draft.settings.limits)?;
    let (asked, earlier) = (
        LimitOverrides::from(draft.settings.limits),
        LimitOverrides::from(before.settings.limits),
    );
    if asked.max_webhooks.is_some() {
        return Err(invalid(
            "limits.maxWebhooks",
            "is a limit of a client, not of a webhook",
        ));
    }
    let ceiling = LimitOverrides::from(client.limits(&policy.plans).at_least(draft.allowance));
    for (((name, asked), (_, earlier)), (_, ceiling)) in asked
        .on_requests()
        .into_iter()
        .zip(earlier.on_requests())
        .zip(ceiling.on_requests())
    {
        if asked != earlier && asked > ceiling {
            let problem = format!(
                "only the operator may raise it above {}",
                ceiling.unwrap_or_default()
            );
            return Err(Code::PermissionDenied.about(&format!("limits.{name}"), problem));
        }
    }
    Ok(())
}

fn filter(filter: &Filter) -> Result<(), &'static str> {
    if !is_pointer(&filter.path) || filter.path.matches('/').count() > MAX_POINTER_DEPTH {
        return Err(
            "`path` must be a JSON pointer into the event's data, such as /booking/status, at most 16 levels deep",
        );
    }
    if filter.encoded_len() > MAX_FILTER_BYTES {
        return Err("is larger than the limit of 16 KiB");
    }
    let is_scalar = |kind: Option<&Kind>| match kind {
        Some(Kind::NumberValue(number)) => number.is_finite(),
        other => matches!(
            other,
            Some(Kind::StringValue(_) | Kind::BoolValue(_) | Kind::NullValue(_))
        ),
    };
    let value = filter.value.as_ref().and_then(|value| value.kind.as_ref());
    let (fits, wanted) = match filter.op() {
        Op::Eq | Op::Ne => (
            is_scalar(value),
            "`value` must be a string, a number, a boolean or null",
        ),
        Op::Gt | Op::Ge | Op::Lt | Op::Le => (
            is_scalar(value) && matches!(value, Some(Kind::NumberValue(_) | Kind::StringValue(_))),
            "`value` must be a number or a string",
        ),
        Op::In => (
            matches!(value, Some(Kind::ListValue(list)) if list.values.iter().all(|value| is_scalar(value.kind.as_ref()))),
            "`value` must be a list of strings, numbers, booleans or nulls",
        ),
        Op::Prefix => (
            matches!(value, Some(Kind::StringValue(_))),
            "`value` must be a string",
        ),
        Op::Exists => (
            matches!(value, None | Some(Kind::BoolValue(_) | Kind::NullValue(_))),
            "`value` must be true, false or left out",
        ),
        Op::Changed => (
            matches!(
                value,
                None | Some(Kind::BoolValue(true) | Kind::NullValue(_))
            ),
            "`value` must be left out",
        ),
        Op::Unspecified => (
            false,
            "`op` must be EQ, NE, IN, PREFIX, GT, GE, LT, LE, EXISTS or CHANGED",
        ),
    };
    if fits { Ok(()) } else { Err(wanted) }
}

fn credentials(draft: &Draft, before: &Draft, api: &Api) -> Result<(), ApiError> {
    let (new, old) = (&draft.secrets, &before.secrets);
    let sizes = [
        ("oauth2", new.oauth2.as_ref().map(Message::encoded_len)),
        (
            "clientCertificate",
            new.client_certificate.as_ref().map(Message::encoded_len),
        ),
    ];
    if let Some((field, _)) = sizes
        .into_iter()
        .find(|(_, size)| *size > Some(MAX_CREDENTIAL_BYTES))
    {
        return Err(invalid(field, "is larger than the limit of 32 KiB"));
    }
    if let Some(OAuth2 {
        token_url,
        client_id,
        client_secret,
        scopes,
    }) = new.oauth2.as_ref().filter(|_| new.oauth2 != old.oauth2)
    {
        api.policy
            .egress
            .check_url(token_url)
            .map_err(|refusal| invalid("oauth2.tokenUrl", refusal))?;
        checks::required_label("oauth2.clientId", client_id)?;
        scopes
            .iter()
            .try_for_each(|scope| checks::required_label("oauth2.scopes", scope))?;
        if client_secret.is_empty() {
            return Err(invalid("oauth2.clientSecret", "is required"));
        }
    }
    let certificate = new
        .client_certificate
        .as_ref()
        .filter(|_| new.client_certificate != old.client_certificate);
    certificate
        .map_or(Ok(()), api.check_certificate)
        .map_err(|problem| invalid("clientCertificate", problem))
}

/// The secret must make a key, and no custom header may stand where a signature or a token goes.
pub fn against_dialect(draft: &Draft, client: &Client, policy: &Policy) -> Result<(), ApiError> {
    let (dialect, secrets) = (draft.dialect(client, policy)?, &draft.secrets);
    checks::label("secretToken", &secrets.signing_secret)?;
    dialect
        .check_secret(&secrets.signing_secret)
        .map_err(|problem| invalid("secretToken", problem))?;
    for header in &secrets.headers {
        if dialect.sets_header(&header.name) {
            return Err(headers::refuse(
                &header.name,
                &format!("is reserved: the dialect {} sets it", dialect.name),
            ));
        }
        if secrets.oauth2.is_some() && header.name.eq_ignore_ascii_case("authorization") {
            return Err(headers::refuse(
                &header.name,
                "cannot be set together with oauth2, which sends the token in it",
            ));
        }
    }
    Ok(())
}
