//! The flags that choose deliveries.

use serde_json::{Value, json};

use crate::commands::remote::options::{self, given};

#[derive(clap::Args)]
pub struct DeliveryFilterFlags {
    /// Only those in one of these states
    #[arg(long, global = true, value_delimiter = ',', ignore_case = true)]
    status: Vec<StatusChoice>,
    /// Only those whose latest attempt failed, or that ended unsent
    #[arg(long, global = true)]
    failed: bool,
    /// Only these types, with * as a wildcard
    #[arg(long, global = true, value_delimiter = ',', value_name = "TYPE,…", aliases = ["event-type", "type"])]
    event_types: Vec<String>,
    /// Only this event's
    #[arg(long, global = true, value_name = "ID", alias = "event")]
    event_id: Option<String>,
    /// Only those queued at this time or later: 2026-04-06T14:00:00Z, 2026-04-06, or 2h for two hours ago
    #[arg(long, global = true, value_name = "TIME", value_parser = options::time, alias = "from")]
    since: Option<String>,
    /// Only those queued before this time
    #[arg(long, global = true, value_name = "TIME", value_parser = options::time, alias = "to")]
    until: Option<String>,
}

#[derive(Clone, Copy, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "UPPERCASE")]
enum StatusChoice {
    Pending,
    Retrying,
    Succeeded,
    Undeliverable,
    Skipped,
    Rejected,
    Expired,
}

impl DeliveryFilterFlags {
    pub fn to_json(&self) -> Value {
        let mut filter = self.fixed_conditions();
        filter["status"] = json!(self.status);
        if self.failed {
            filter["success"] = false.into();
        }
        filter
    }

    /// The conditions on what never changes in a delivery.
    pub(super) fn fixed_conditions(&self) -> Value {
        given(json!({
            "eventTypes": options::items(&self.event_types),
            "eventId": self.event_id,
            "deliveryTime": { "startTime": self.since, "endTime": self.until },
        }))
    }

    /// Whether the conditions on what does change hold: `--status` and `--failed`.
    pub(super) fn admits(&self, delivery: &Value) -> bool {
        let has_failed = delivery["success"] == false && delivery["error"] != "";
        if self.failed && !has_failed {
            return false;
        }
        let is_its_status = |status: &StatusChoice| json!(status) == delivery["status"];
        self.status.is_empty() || self.status.iter().any(is_its_status)
    }
}
