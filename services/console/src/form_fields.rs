//! The fields of a form or a query, as they were typed and in their order.

use std::collections::BTreeMap;

use axum::body::{Body, to_bytes};
use hookline_api::{ApiError, Code};
use url::form_urlencoded;

/// Room for the largest event, with every byte of it percent-encoded.
const MAX_BYTES: usize = 4 << 20;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct FormFields(Vec<(String, String)>);

impl FormFields {
    /// Far more than any page has. Those past it are dropped from a query, and refused in a form.
    const MAX_COUNT: usize = 5000;

    pub fn parse(encoded: &[u8]) -> Self {
        // One field too many is kept, so that `read` can tell that the limit was passed.
        let pairs = form_urlencoded::parse(encoded).take(Self::MAX_COUNT + 1);
        Self(
            pairs
                .map(|(name, value)| (name.into(), value.into()))
                .collect(),
        )
    }

    pub async fn read(body: Body) -> Result<Self, ApiError> {
        if let Ok(bytes) = to_bytes(body, MAX_BYTES).await {
            let fields = Self::parse(&bytes);
            if fields.0.len() <= Self::MAX_COUNT {
                return Ok(fields);
            }
        }
        let limit = format!("{} MiB or {} fields", MAX_BYTES >> 20, Self::MAX_COUNT);
        let problem = format!("the form is past the limit of {limit}: go back and shorten it");
        Err(Code::InvalidArgument.because(problem))
    }

    pub fn add(&mut self, name: &str, value: impl ToString) {
        self.0.push((name.into(), value.to_string()));
    }

    /// The first value, or "". Values are trimmed, since pasting often brings a space along.
    pub fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    pub fn has(&self, name: &str) -> bool {
        !self.get(name).is_empty()
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .filter(move |(own, _)| own == name)
            .map(|(_, value)| value.trim())
    }

    /// Every value of each name, for a template.
    pub fn by_name(&self) -> BTreeMap<&str, Vec<&str>> {
        let mut values = BTreeMap::<_, Vec<_>>::new();
        for (name, value) in &self.0 {
            values
                .entry(name.as_str())
                .or_default()
                .push(value.as_str());
        }
        values
    }

    /// As a query, without empty fields and without those that are named.
    pub fn encode_without(&self, names: &[&str]) -> String {
        let kept = self
            .0
            .iter()
            .filter(|(name, value)| !value.is_empty() && !names.contains(&name.as_str()));
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(kept)
            .finish()
    }
}
