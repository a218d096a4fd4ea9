//! The variables of a template: their names, where each may stand, and their values.
//!
//! A value is worked out only when a template asks for it, and is borrowed where it can be.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use hookline_model::event::{Event, EventTime};
use hookline_model::{derived_uuid, text};
use uuid::Uuid;

use crate::{Attempt, thin};

macro_rules! variables {
    ($($variant:ident = $name:literal,)*) => {
        /// Something that a template can name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Variable {
            $(#[doc = concat!("`", $name, "`")] $variant,)*
        }

        impl Variable {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

variables! {
    EventId = "event.id",
    EventType = "event.type",
    EventSubject = "event.subject",
    EventAccount = "event.account",
    EventUuid = "event.uuid",
    EventAccountNumber = "event.account_number",
    EventTimeUtc = "event.time_utc",
    EventTimeLocal = "event.time_local",
    EventSeconds = "event.seconds",
    EventData = "event.data",
    EventPrevious = "event.previous",
    EventThin = "event.thin",
    Data = "data",
    DeliveryId = "delivery.id",
    WebhookId = "webhook.id",
    ClientId = "client.id",
    AttemptNumber = "attempt.number",
    AttemptSeconds = "attempt.seconds",
    AttemptMillis = "attempt.millis",
    AttemptNonce = "attempt.nonce",
    Body = "body",
    Secret = "secret",
    Digest = "digest",
    Signatures = "signatures",
}

/// Where a template stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Body,
    Header,
    Message,
    Each,
    Value,
    Link,
}

impl Variable {
    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|variable| variable.name() == name)
    }

    /// `event` for `event.id`, and `data` for `data`.
    pub(crate) fn root(self) -> &'static str {
        self.name().split('.').next().unwrap_or_default()
    }

    pub(crate) fn is_payload(self) -> bool {
        matches!(
            self,
            Self::Data | Self::EventData | Self::EventPrevious | Self::EventThin
        )
    }

    pub(crate) fn is_number(self) -> bool {
        matches!(
            self,
            Self::EventSeconds | Self::AttemptNumber | Self::AttemptSeconds | Self::AttemptMillis
        )
    }

    /// Says why, if it may not stand there.
    pub(crate) fn check_place(self, place: Place) -> Result<(), String> {
        let rule = match self {
            Self::Body | Self::Secret if place != Place::Message => {
                "can be used only in a signature's `message`"
            }
            Self::Digest if place != Place::Each => "can be used only in a signature's `each`",
            Self::Signatures if place != Place::Value => {
                "can be used only in a signature's `value`"
            }
            _ if place == Place::Link
                && (self == Self::EventThin || !matches!(self.root(), "event" | "data")) =>
            {
                "cannot be used in a link, which sees `data` and the event's own fields"
            }
            _ => return Ok(()),
        };
        Err(format!("`{self}` {rule}"))
    }

    /// The value that this variable had, given how it was written as text.
    pub(crate) fn read(self, text: &str) -> Datum<'_> {
        let is_number =
            (self.is_number() || self == Self::EventAccountNumber) && is_plain_integer(text);
        if is_number || self.is_payload() {
            Datum::json(text)
        } else {
            Datum::text(text)
        }
    }
}

impl FromStr for Variable {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::named(name).ok_or_else(|| {
            format!(
                "unknown variable `{name}`{}",
                text::suggestion(name, Self::ALL.iter().map(|known| known.name()))
            )
        })
    }
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A variable's value.
#[derive(Clone)]
pub enum Datum<'a> {
    /// Needs quotes and escapes in a body.
    Text(Cow<'a, str>),
    /// Is written as it stands.
    Json(Cow<'a, str>),
}

impl<'a> Datum<'a> {
    pub const NULL: Self = Self::Json(Cow::Borrowed("null"));

    pub fn text(text: impl Into<Cow<'a, str>>) -> Self {
        Self::Text(text.into())
    }

    pub fn json(json: impl Into<Cow<'a, str>>) -> Self {
        Self::Json(json.into())
    }

    pub fn as_str(&self) -> &str {
        let (Self::Text(text) | Self::Json(text)) = self;
        text
    }
}

/// Gives each variable its value.
pub trait Scope<'a>: Fn(Variable) -> Datum<'a> {}

impl<'a, F: Fn(Variable) -> Datum<'a>> Scope<'a> for F {}

/// The scope with one more value.
pub fn with<'a: 'b, 'b>(
    scope: &impl Scope<'a>,
    name: Variable,
    value: Datum<'b>,
) -> impl Scope<'b> {
    move |variable| {
        if variable == name {
            value.clone()
        } else {
            scope(variable)
        }
    }
}

impl<'a> Attempt<'a> {
    pub(crate) fn get(&self, variable: Variable) -> Datum<'a> {
        match variable {
            Variable::EventThin => Datum::json(thin::form(self.event, self.catalogue)),
            Variable::DeliveryId => Datum::text(self.delivery.to_string()),
            Variable::WebhookId => Datum::text(self.webhook.to_string()),
            Variable::ClientId => Datum::text(self.client),
            Variable::AttemptNumber => Datum::json(self.number.to_string()),
            Variable::AttemptSeconds => Datum::json(self.time.seconds().to_string()),
            Variable::AttemptMillis => Datum::json(self.time.millis().to_string()),
            // Some receivers read it into a signed 64-bit integer.
            Variable::AttemptNonce => Datum::text((self.nonce & (u64::MAX >> 1)).to_string()),
            _ => of_event(self.event, variable),
        }
    }
}

/// The variables that depend on the event alone.
pub fn of_event(event: &Event, variable: Variable) -> Datum<'_> {
    match variable {
        Variable::EventId => Datum::text(&event.id),
        Variable::EventType => Datum::text(&event.r#type),
        Variable::EventSubject => Datum::text(&event.subject),
        Variable::EventAccount | Variable::EventAccountNumber => variable.read(&event.account_id),
        Variable::EventUuid => Datum::text(uuid_of(event).to_string()),
        Variable::EventTimeUtc => Datum::text(EventTime::of(event).utc()),
        Variable::EventTimeLocal => Datum::text(EventTime::of(event).local()),
        Variable::EventSeconds => Datum::json(EventTime::of(event).seconds().to_string()),
        Variable::EventData | Variable::Data => published(&event.data),
        Variable::EventPrevious => published(&event.previous),
        _ => Datum::NULL,
    }
}

fn published(json: &[u8]) -> Datum<'_> {
    str::from_utf8(json)
        .ok()
        .filter(|json| !json.is_empty())
        .map_or(Datum::NULL, Datum::json)
}

/// An id is unique only within its account, type and source, while receivers drop repeats by the
/// UUID alone. So all four go into a derived one.
fn uuid_of(event: &Event) -> Uuid {
    let Event {
        account_id,
        r#type,
        source,
        id,
        ..
    } = event;
    let written = id
        .strip_prefix("evt_")
        .unwrap_or(id)
        .parse::<uuid::fmt::Hyphenated>();
    written.map_or_else(
        |_| derived_uuid(&[account_id, r#type, source, id].map(String::as_bytes)),
        Uuid::from,
    )
}

/// Whether a JSON reader would give these digits back: `007` and `-0` are not plain.
fn is_plain_integer(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    text == "0"
        || digits.starts_with(|first| first != '0')
            && digits.bytes().all(|byte| byte.is_ascii_digit())
}
