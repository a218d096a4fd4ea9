//! The part of the delivery log that a command reads, and the columns in which it is listed.

use serde_json::{Value, json};

use crate::commands::remote::api::{ApiClient, path};
use crate::commands::remote::options::given;
use crate::commands::remote::pages::Pages;
use crate::commands::remote::table::Column;

pub const COLUMNS: &[Column] = &[
    ("TIME", "createdTime"),
    ("ID", "id"),
    ("WEBHOOK", "webhookId"),
    ("STATUS", "status"),
    ("HTTP", "responseStatus"),
    ("EVENT TYPE", "eventType"),
    ("WAITS FOR", "waitingFor"),
    ("ERROR", "error"),
];

/// The deliveries of one webhook, of one client, or with neither, all that the key may see.
pub struct DeliveryLogView<'a> {
    pub api: &'a ApiClient,
    pub webhook: Option<String>,
    pub client: Option<String>,
}

impl DeliveryLogView<'_> {
    pub fn pages(&self, filter: Value) -> Pages<'_> {
        let request =
            given(json!({ "webhookId": self.webhook, "clientId": self.client, "filter": filter }));
        Pages::new(self.api, "webhooks/deliveries:list", "deliveries", request)
    }
}

pub fn delivery_path(id: &str) -> String {
    path("webhooks/deliveries", id)
}
