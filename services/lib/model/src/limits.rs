//! Limits, and how a plan's are inherited by a client and then by its webhooks.

use std::collections::BTreeMap;

use hookline_proto::v1;
use serde::{Deserialize, Serialize};

/// The limits in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub max_webhooks: u32,
    pub per_minute: u32,
    pub per_day: u32,
    pub per_month: u32,
    pub concurrency: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_webhooks: 50,
            per_minute: 500,
            per_day: 50_000,
            per_month: 1_500_000,
            concurrency: 16,
        }
    }
}

/// Some limits, laid over those that would be inherited.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub struct LimitOverrides {
    pub max_webhooks: Option<u32>,
    pub per_minute: Option<u32>,
    pub per_day: Option<u32>,
    pub per_month: Option<u32>,
    pub concurrency: Option<u32>,
}

impl Limits {
    pub fn with(self, overrides: LimitOverrides) -> Self {
        self.combine(overrides, |_, given| given)
    }

    pub fn at_least(self, floor: LimitOverrides) -> Self {
        self.combine(floor, u32::max)
    }

    pub fn at_most(self, ceiling: Limits) -> Self {
        self.combine(ceiling.into(), u32::min)
    }

    fn combine(self, other: LimitOverrides, choose: fn(u32, u32) -> u32) -> Self {
        let each = |own, other: Option<u32>| other.map_or(own, |other| choose(own, other));
        Self {
            max_webhooks: each(self.max_webhooks, other.max_webhooks),
            per_minute: each(self.per_minute, other.per_minute),
            per_day: each(self.per_day, other.per_day),
            per_month: each(self.per_month, other.per_month),
            concurrency: each(self.concurrency, other.concurrency),
        }
    }
}

impl LimitOverrides {
    /// The limits on requests, under their names in the API.
    pub fn on_requests(self) -> [(&'static str, Option<u32>); 4] {
        [
            ("perMinute", self.per_minute),
            ("perDay", self.per_day),
            ("perMonth", self.per_month),
            ("concurrency", self.concurrency),
        ]
    }

    /// The name of a limit that would let nothing through, ever.
    pub fn first_zero(self) -> Option<&'static str> {
        self.on_requests()
            .into_iter()
            .find(|(_, value)| *value == Some(0))
            .map(|(name, _)| name)
    }
}

impl From<Limits> for LimitOverrides {
    fn from(limits: Limits) -> Self {
        Self {
            max_webhooks: Some(limits.max_webhooks),
            per_minute: Some(limits.per_minute),
            per_day: Some(limits.per_day),
            per_month: Some(limits.per_month),
            concurrency: Some(limits.concurrency),
        }
    }
}

impl From<Option<v1::Limits>> for LimitOverrides {
    fn from(limits: Option<v1::Limits>) -> Self {
        let v1::Limits {
            max_webhooks,
            per_minute,
            per_day,
            per_month,
            concurrency,
        } = limits.unwrap_or_default();
        Self {
            max_webhooks,
            per_minute,
            per_day,
            per_month,
            concurrency,
        }
    }
}

impl From<LimitOverrides> for v1::Limits {
    fn from(limits: LimitOverrides) -> Self {
        let LimitOverrides {
            max_webhooks,
            per_minute,
            per_day,
            per_month,
            concurrency,
        } = limits;
        Self {
            max_webhooks,
            per_minute,
            per_day,
            per_month,
            concurrency,
        }
    }
}

/// The default plan, and the named plans that override parts of it.
#[derive(Clone, Debug, Default)]
pub struct Plans {
    pub default: Limits,
    pub named: BTreeMap<String, LimitOverrides>,
}

impl Plans {
    /// A plan that is not in the settings falls back to the default.
    pub fn limits(&self, plan: &str) -> Limits {
        self.default
            .with(self.named.get(plan).copied().unwrap_or_default())
    }
}
