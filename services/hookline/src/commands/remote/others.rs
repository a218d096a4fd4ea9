//! The commands of one call each: `hookline audit`, `event-types` and `reseal`.

use serde_json::json;

use super::api::ApiClient;
use super::options::{AmountFlags, given};
use super::pages::Pages;
use super::table::{Column, Table};

const AUDIT_COLUMNS: &[Column] = &[
    ("TIME", "time"),
    ("ACTOR", "actor"),
    ("ACTION", "action"),
    ("CLIENT", "clientId"),
    ("RESOURCE", "resourceId"),
    ("SUMMARY", "summary"),
];
const TYPE_COLUMNS: &[Column] = &[("NAME", "name"), ("DESCRIPTION", "description")];

/// Listing is all that these groups do, but it may be spelt out as with the others.
#[derive(clap::Subcommand)]
enum OnlyList {
    /// List them, as is done by default
    #[command(alias = "ls")]
    List,
}

#[derive(clap::Args)]
pub struct AuditArgs {
    #[command(subcommand)]
    list: Option<OnlyList>,
    /// Only what concerns this client
    #[arg(long, global = true, value_name = "ID", alias = "client-id")]
    client: Option<String>,
    #[command(flatten)]
    amount: AmountFlags,
}

#[derive(clap::Args)]
pub struct EventTypesArgs {
    #[command(subcommand)]
    list: Option<OnlyList>,
}

pub async fn audit(args: AuditArgs, api: &ApiClient) -> anyhow::Result<()> {
    let request = given(json!({ "clientId": args.client }));
    Pages::new(api, "audit:list", "entries", request)
        .at_most(args.amount.for_list())
        .show(AUDIT_COLUMNS, "Nothing has been changed yet.")
        .await
}

pub async fn event_types(api: &ApiClient) -> anyhow::Result<()> {
    let types = api.get("eventTypes").await?["eventTypes"].take();
    let Some(listed) = types.as_array().filter(|types| !types.is_empty()) else {
        return api.show.outcome(
            &types,
            "There is no catalogue, so a webhook may name any type.",
        );
    };
    let mut table = Table::with_headings(TYPE_COLUMNS);
    for event_type in listed {
        table.add(TYPE_COLUMNS, event_type);
    }
    api.show.outcome(&types, table.render())
}

pub async fn reseal(api: &ApiClient) -> anyhow::Result<()> {
    let answer = api.post("secrets:reseal", &json!({})).await?;
    api.show.outcome(
        &answer,
        format_args!(
            "Webhooks sealed anew: {}. All now use the first key.",
            answer["count"]
        ),
    )
}
