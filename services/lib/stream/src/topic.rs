//! Hookline's own topics, and the groups that read them.

use std::time::Duration;

/// What our topics must accept. A record can hold two events' worth of data, or a rendered body.
pub const MAX_RECORD_BYTES: usize = 6 << 20;

const DAY: Duration = Duration::from_secs(86_400);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Topic {
    Events,
    Registry,
    Debounce,
    Settled,
    Deliveries,
    Attempts,
    DeadLetters,
    DebouncerState,
    DispatcherState,
}

/// How long a topic keeps a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Retention {
    ForEver,
    For(Duration),
    /// The latest value of each key.
    Compacted,
}

impl Topic {
    pub const ALL: [Self; 9] = [
        Self::Events,
        Self::Registry,
        Self::Debounce,
        Self::Settled,
        Self::Deliveries,
        Self::Attempts,
        Self::DeadLetters,
        Self::DebouncerState,
        Self::DispatcherState,
    ];

    /// Without the deployment's prefix.
    pub fn name(self) -> &'static str {
        match self {
            Self::Events => "events",
            Self::Registry => "registry",
            Self::Debounce => "debounce",
            Self::Settled => "settled",
            Self::Deliveries => "deliveries",
            Self::Attempts => "attempts",
            Self::DeadLetters => "dead-letters",
            Self::DebouncerState => "debouncer-state",
            Self::DispatcherState => "dispatcher-state",
        }
    }

    pub(crate) fn retention(self) -> Retention {
        match self {
            Self::Registry => Retention::ForEver,
            Self::Events | Self::Debounce | Self::Settled | Self::Deliveries => {
                Retention::For(7 * DAY)
            }
            Self::Attempts | Self::DeadLetters => Retention::For(15 * DAY),
            Self::DebouncerState | Self::DispatcherState => Retention::Compacted,
        }
    }

    /// Of the deployment's `partitions`, how many this topic has.
    pub(crate) fn partitions(self, partitions: i32) -> i32 {
        if matches!(self, Self::Registry | Self::DeadLetters) {
            1
        } else {
            partitions
        }
    }

    /// The one group that reads the topic, where a record is of no use once that group has passed it.
    pub(crate) fn consumed_by(self) -> Option<Group> {
        match self {
            Self::Events | Self::Settled => Some(Group::Router),
            Self::Debounce => Some(Group::Debouncer),
            Self::Deliveries => Some(Group::Dispatcher),
            _ => None,
        }
    }
}

/// The replicas of a role, which share its input's partitions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Group {
    Router,
    Debouncer,
    Dispatcher,
    Ledger,
}

impl Group {
    pub fn name(self) -> &'static str {
        match self {
            Self::Router => "router",
            Self::Debouncer => "debouncer",
            Self::Dispatcher => "dispatcher",
            Self::Ledger => "ledger",
        }
    }
}

/// A group that keeps state. Partition `n` of its changelog holds the state for partition `n` of its input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stateful {
    pub group: Group,
    pub input: Topic,
    pub changelog: Topic,
}

impl Stateful {
    pub const DEBOUNCER: Self = Self {
        group: Group::Debouncer,
        input: Topic::Debounce,
        changelog: Topic::DebouncerState,
    };
    pub const DISPATCHER: Self = Self {
        group: Group::Dispatcher,
        input: Topic::Deliveries,
        changelog: Topic::DispatcherState,
    };
}
