//! The event types that a platform publishes. A catalogue that exists has been checked.

use std::collections::BTreeMap;
use std::sync::Arc;

use hookline_model::json::Raw;
use serde::{Deserialize, Serialize};

use crate::template::Template;
use crate::variable::Placement;

/// What the operator says about one type of event.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct EventType {
    pub description: String,
    /// A sample of its `data`, as JSON.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub example: Option<String>,
    /// The members of `data` that its thin form keeps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thin: Option<Vec<String>>,
    /// A template for the thin form's `links.self`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link: Option<String>,
}

/// Event types by name. It is cheap to clone.
#[derive(Clone, Default)]
pub struct Catalogue(Arc<BTreeMap<String, CheckedType>>);

struct CheckedType {
    declared: EventType,
    link: Option<Template>,
}

impl Catalogue {
    pub fn new(types: BTreeMap<String, EventType>) -> Result<Self, String> {
        let mut entries = BTreeMap::new();
        for (name, declared) in types {
            let entry = CheckedType::new(declared)
                .map_err(|cause| format!("event type `{name}`: {cause}"))?;
            entries.insert(name, entry);
        }
        Ok(Self(Arc::new(entries)))
    }

    pub fn get(&self, name: &str) -> Option<&EventType> {
        self.0.get(name).map(|entry| &entry.declared)
    }

    /// In the order of their names.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &EventType)> {
        self.0
            .iter()
            .map(|(name, entry)| (name.as_str(), &entry.declared))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn link(&self, name: &str) -> Option<&Template> {
        self.0.get(name)?.link.as_ref()
    }
}

impl std::fmt::Debug for Catalogue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

impl CheckedType {
    fn new(declared: EventType) -> Result<Self, String> {
        if let Some(example) = &declared.example {
            Raw::parse(example).map_err(|error| format!("`example` is not JSON: {error}"))?;
        }
        let link = declared
            .link
            .as_deref()
            .map(|link| Template::compile(link, Placement::Link));
        let link = link
            .transpose()
            .map_err(|mistake| format!("`link`: {}", mistake.cause))?;
        Ok(Self { declared, link })
    }
}
