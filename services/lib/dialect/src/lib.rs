//! Turns an event, secrets and a time into the exact request that a receiver expects.
//!
//! A dialect is a data file, and no code here knows one by its name. Nothing does I/O, reads a
//! clock or draws a random number: the same [`RenderInput`] always gives the same
//! [`RenderedRequest`].

mod catalogue;
mod dialect;
mod event_variables;
mod file;
mod header;
mod input;
mod js;
mod recipe;
mod sample;
mod secret;
mod signature;
mod template;
mod thin;
mod variable;
mod verify;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use catalogue::{Catalogue, EventType};
pub use dialect::{Dialect, OverQuota, RenderError, RenderedRequest};
pub use file::{DialectError, RESERVED_HEADERS};
pub use input::RenderInput;
pub use recipe::{Recipe, Signing};
pub use secret::generate_secret;
pub use variable::Variable;
pub use verify::{Received, TOLERANCE, Verified, VerifyError};

const BUILT_IN: [(&str, &str); 5] = [
    ("standard", include_str!("../dialects/standard.toml")),
    ("mogu", include_str!("../dialects/mogu.toml")),
    ("moego", include_str!("../dialects/moego.toml")),
    ("bookingmood", include_str!("../dialects/bookingmood.toml")),
    (
        "mobile-calendar",
        include_str!("../dialects/mobile-calendar.toml"),
    ),
];

/// The dialects that a process speaks, by name.
#[derive(Clone, Debug, Default)]
pub struct Dialects(BTreeMap<String, Arc<Dialect>>);

impl Dialects {
    pub fn built_in() -> Result<Self, DialectError> {
        let mut dialects = Self(BTreeMap::new());
        for (name, source) in BUILT_IN {
            dialects.add(name, source)?;
        }
        Ok(dialects)
    }

    /// Checks a dialect file whole and adds it, in place of any dialect of that name.
    pub fn add(&mut self, name: &str, source: &str) -> Result<(), DialectError> {
        self.0
            .insert(name.to_owned(), Arc::new(file::read(name, source)?));
        Ok(())
    }

    pub fn get(&self, name: &str) -> Option<&Arc<Dialect>> {
        self.0.get(name)
    }

    /// In alphabetical order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }
}
