//! What a webhook must satisfy. A rule that depends on the operator's settings or the client's
//! grants is applied only to a value that changes, so that a webhook can always be paused or
//! mended.

use std::time::Duration;

use hookline_model::event::OWN_TYPES;
use hookline_model::json::is_pointer;
use hookline_model::{Client, LimitOverrides, TypePattern, text};
use hookline_proto::v1::filter::Op;
use hookline_proto::v1::webhook::ContentType;
use hookline_proto::v1::{self, Filter, OAuth2};
use hookline_registry::{Policy, Tenant};
use prost::Message;
use prost_types::value::Kind;

use super::draft::Draft;
use super::headers::invalid_header;
use crate::api::CertificateCheck;
use crate::error::invalid;
use crate::operations::checks;
use crate::{ApiError, Code};

pub const MAX_EVENT_TYPES: usize = 200;
const MAX_RETRIES: usize = 100;
const LONGEST_DELAY: Duration = Duration::from_secs(7 * 86_400);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_FILTERS: usize = 20;
const MAX_FILTER_BYTES: usize = 16 << 10;
const MAX_POINTER_DEPTH: usize = 16;
const MAX_CREDENTIAL_BYTES: usize = 32 << 10;

/// Checks a draft that a call has changed, and which was `before` until then.
pub fn changes(
    draft: &Draft,
    before: &Draft,
    tenant: &Tenant,
    policy: &Policy,
    check_certificate: CertificateCheck,
) -> Result<(), ApiError> {
    let new = &draft.settings;
    let old = &before.settings;
    checks::label("name", &new.name)?;
    if new.content_type() != ContentType::Json {
        return Err(invalid("contentType", "must be CONTENT_TYPE_JSON"));
    }
    retry_and_timeout(new)?;
    checks::at_most("filters", &new.filters, MAX_FILTERS)?;
    for (index, one) in new.filters.iter().enumerate() {
        filter(one).map_err(|problem| invalid(&format!("filters[{index}]"), problem))?;
    }
    credentials(draft, before, policy, check_certificate)?;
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
    for organization in &new.organizations {
        if !old.organizations.contains(organization) {
            granted(&organization.id, &tenant.client)?;
        }
    }
    if new.endpoint_url != old.endpoint_url {
        endpoint(draft, tenant, policy)?;
    }
    Ok(())
}

fn granted(organization: &str, client: &Client) -> Result<(), ApiError> {
    if organization == client.id.as_str() || client.grants().any(|grant| grant == organization) {
        return Ok(());
    }
    let problem = format!("{organization} has not been granted to the client");
    Err(Code::NotFound.about("organizations", problem))
}

/// The URL must be one that Hookline may call, and no other webhook of the client may have it. URLs
/// are compared once parsed, so that two spellings of one count as the same.
fn endpoint(draft: &Draft, tenant: &Tenant, policy: &Policy) -> Result<(), ApiError> {
    let url = policy
        .egress
        .check_url(&draft.settings.endpoint_url)
        .map_err(|forbidden| invalid("endpointUrl", forbidden))?;
    for other in tenant.webhooks.iter().filter(|other| other.id != draft.id) {
        let other_url = policy.egress.check_url(&other.settings.endpoint_url);
        if other_url.is_ok_and(|other_url| other_url == url) {
            let problem = format!("the webhook {} already has this URL", other.id);
            return Err(Code::AlreadyExists.about("endpointUrl", problem));
        }
    }
    Ok(())
}

/// If the operator has a catalogue, each pattern that is new must match a type in it.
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
            let suggestion = text::suggestion(text, known());
            let problem = format!("`{text}` matches no type in the catalogue{suggestion}");
            return Err(invalid("eventTypes", problem));
        }
    }
    Ok(())
}

fn retry_and_timeout(settings: &v1::Webhook) -> Result<(), ApiError> {
    if let Some(retry) = &settings.retry {
        checks::at_most("retry.delays", &retry.delays, MAX_RETRIES)?;
        for delay in &retry.delays {
            checks::duration("retry.delays", *delay, LONGEST_DELAY)?;
        }
    }
    if let Some(timeout) = settings.timeout {
        let timeout = checks::duration("timeout", timeout, LONGEST_TIMEOUT)?;
        if timeout.is_zero() {
            return Err(invalid("timeout", "must be longer than 0s"));
        }
    }
    Ok(())
}

/// A limit that changes may be as high as the client's, or as the webhook's allowance if that is
/// higher. The operator's own changes always pass, since they have just become the allowance.
fn limits(draft: &Draft, before: &Draft, client: &Client, policy: &Policy) -> Result<(), ApiError> {
    checks::limits(draft.settings.limits)?;
    let asked = LimitOverrides::from(draft.settings.limits);
    if asked.max_webhooks.is_some() {
        return Err(invalid(
            "limits.maxWebhooks",
            "is a limit of a client, not of a webhook",
        ));
    }
    // `on_requests` always gives the same limits in the same order.
    let earlier = LimitOverrides::from(before.settings.limits).on_requests();
    let ceilings = client.limits(&policy.plans).at_least(draft.allowance);
    let ceilings = LimitOverrides::from(ceilings).on_requests();
    for (index, (name, value)) in asked.on_requests().into_iter().enumerate() {
        let (_, earlier_value) = earlier[index];
        let (_, ceiling) = ceilings[index];
        if value != earlier_value && value > ceiling {
            let ceiling = ceiling.unwrap_or_default();
            let problem = format!("only the operator may raise it above {ceiling}");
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
            is_list_of_scalars(value),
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

fn is_scalar(value: Option<&Kind>) -> bool {
    match value {
        Some(Kind::NumberValue(number)) => number.is_finite(),
        Some(Kind::StringValue(_) | Kind::BoolValue(_) | Kind::NullValue(_)) => true,
        Some(Kind::ListValue(_) | Kind::StructValue(_)) | None => false,
    }
}

fn is_list_of_scalars(value: Option<&Kind>) -> bool {
    let Some(Kind::ListValue(list)) = value else {
        return false;
    };
    list.values.iter().all(|item| is_scalar(item.kind.as_ref()))
}

fn credentials(
    draft: &Draft,
    before: &Draft,
    policy: &Policy,
    check_certificate: CertificateCheck,
) -> Result<(), ApiError> {
    let new = &draft.secrets;
    let old = &before.secrets;
    credential_size("oauth2", new.oauth2.as_ref())?;
    credential_size("clientCertificate", new.client_certificate.as_ref())?;
    if new.oauth2 != old.oauth2
        && let Some(given) = &new.oauth2
    {
        oauth2(given, policy)?;
    }
    if new.client_certificate != old.client_certificate
        && let Some(given) = &new.client_certificate
    {
        check_certificate(given).map_err(|problem| invalid("clientCertificate", problem))?;
    }
    Ok(())
}

fn credential_size(field: &str, credential: Option<&impl Message>) -> Result<(), ApiError> {
    if credential.is_some_and(|credential| credential.encoded_len() > MAX_CREDENTIAL_BYTES) {
        return Err(invalid(field, "is larger than the limit of 32 KiB"));
    }
    Ok(())
}

fn oauth2(given: &OAuth2, policy: &Policy) -> Result<(), ApiError> {
    policy
        .egress
        .check_url(&given.token_url)
        .map_err(|forbidden| invalid("oauth2.tokenUrl", forbidden))?;
    checks::required_label("oauth2.clientId", &given.client_id)?;
    for scope in &given.scopes {
        checks::required_label("oauth2.scopes", scope)?;
    }
    if given.client_secret.is_empty() {
        return Err(invalid("oauth2.clientSecret", "is required"));
    }
    Ok(())
}

/// The dialect must be able to make its signing key from the secret. No custom header may have the
/// name of one that the dialect sets, or of the one that carries an OAuth2 token.
pub fn against_dialect(draft: &Draft, client: &Client, policy: &Policy) -> Result<(), ApiError> {
    let dialect = draft.dialect(client, policy)?;
    let secrets = &draft.secrets;
    checks::label("secretToken", &secrets.signing_secret)?;
    dialect
        .check_secret(&secrets.signing_secret)
        .map_err(|problem| invalid("secretToken", problem))?;
    for header in &secrets.headers {
        if dialect.sets_header(&header.name) {
            return Err(invalid_header(
                &header.name,
                &format!("is reserved: the dialect {} sets it", dialect.name),
            ));
        }
        if secrets.oauth2.is_some() && header.name.eq_ignore_ascii_case("authorization") {
            return Err(invalid_header(
                &header.name,
                "cannot be set together with oauth2, which sends the token in it",
            ));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
