//! The variables of a template: their names, where each may stand, and their values.
//!
//! A value is worked out only when a template asks for it, and is borrowed where it can be.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use hookline_model::text;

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

/// Where a template stands, which decides the variables that it may use and how they are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    Body,
    Header,
    /// A signature's `message`: the text that is signed.
    Message,
    /// A signature's `each`: what is written around one digest.
    Each,
    /// A signature's `value`: what is written around the list of signatures.
    Value,
    /// An event type's `link`.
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
    pub(crate) fn check_placement(self, placement: Placement) -> Result<(), String> {
        let is_seen_by_links = self != Self::EventThin && matches!(self.root(), "event" | "data");
        let rule = match self {
            Self::Body | Self::Secret if placement != Placement::Message => {
                "can be used only in a signature's `message`"
            }
            Self::Digest if placement != Placement::Each => {
                "can be used only in a signature's `each`"
            }
            Self::Signatures if placement != Placement::Value => {
                "can be used only in a signature's `value`"
            }
            _ if placement == Placement::Link && !is_seen_by_links => {
                "cannot be used in a link, which sees `data` and the event's own fields"
            }
            _ => return Ok(()),
        };
        Err(format!("`{self}` {rule}"))
    }

    /// The value that this variable had, given how it was written as text.
    pub(crate) fn read(self, text: &str) -> VariableValue<'_> {
        let is_number =
            (self.is_number() || self == Self::EventAccountNumber) && is_plain_integer(text);
        if is_number || self.is_payload() {
            VariableValue::json(text)
        } else {
            VariableValue::text(text)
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
pub enum VariableValue<'a> {
    /// Needs quotes and escapes in a body.
    Text(Cow<'a, str>),
    /// Is written as it stands.
    Json(Cow<'a, str>),
}

impl<'a> VariableValue<'a> {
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
pub trait Bindings<'a>: Fn(Variable) -> VariableValue<'a> {}

impl<'a, F: Fn(Variable) -> VariableValue<'a>> Bindings<'a> for F {}

/// The same bindings, except that `name` has `value`.
pub fn with_binding<'a: 'b, 'b>(
    bindings: &impl Bindings<'a>,
    name: Variable,
    value: VariableValue<'b>,
) -> impl Bindings<'b> {
    move |variable| {
        if variable == name {
            value.clone()
        } else {
            bindings(variable)
        }
    }
}

/// Whether a JSON reader would give these digits back: `007` and `-0` are not plain.
fn is_plain_integer(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let starts_well = digits.starts_with(|first| first != '0');
    text == "0" || (starts_well && digits.bytes().all(|byte| byte.is_ascii_digit()))
}
