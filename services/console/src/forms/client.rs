//! The form of a client.

use hookline_api::ApiError;
use hookline_proto::v1;
use hookline_proto::v1::organization::Type;

use super::limits;
use crate::form_fields::FormFields;

/// What the form sets. A client's other fields keep their value.
pub const FIELDS: [&str; 5] = ["name", "plan", "dialect", "organizations", "limits"];

pub fn read(form: &FormFields) -> Result<v1::Client, ApiError> {
    let grants = form
        .all("grantId")
        .zip(form.all("grantType"))
        .filter(|(id, _)| !id.is_empty());
    let grant = |(id, kind): (&str, &str)| v1::Organization {
        id: id.into(),
        r#type: Type::from_str_name(kind).unwrap_or_default().into(),
    };
    Ok(v1::Client {
        id: form.get("id").into(),
        name: form.get("name").into(),
        plan: form.get("plan").into(),
        dialect: form.get("dialect").into(),
        organizations: grants.map(grant).collect(),
        limits: limits::read(form)?,
        ..Default::default()
    })
}

pub fn write(client: &v1::Client) -> FormFields {
    let mut form = FormFields::default();
    form.add("name", &client.name);
    form.add("plan", &client.plan);
    form.add("dialect", &client.dialect);
    for grant in &client.organizations {
        form.add("grantId", &grant.id);
        form.add("grantType", grant.r#type().as_str_name());
    }
    limits::write(&mut form, client.limits);
    form
}
