//! A header of a dialect, and how its rendered text becomes a value that HTTP can carry.

use http::{HeaderName, HeaderValue};

use crate::template::{RenderProblem, Template};

/// Common servers refuse a longer header line.
pub const MAX_HEADER_BYTES: usize = 8192;

pub struct Header {
    pub name: HeaderName,
    /// The name as the file spells it, for messages.
    pub label: String,
    pub value: Template,
}

/// A line break in someone's text becomes a space, so it neither starts a header nor stops the delivery.
pub fn header_value(mut text: String) -> Result<HeaderValue, RenderProblem> {
    if text.len() > MAX_HEADER_BYTES {
        return Err(RenderProblem::new(format!(
            "it is longer than the limit of {MAX_HEADER_BYTES} bytes"
        )));
    }
    if text.bytes().any(|byte| byte.is_ascii_control()) {
        text = text.replace(|c: char| c.is_ascii_control(), " ");
    }
    HeaderValue::from_bytes(text.trim_ascii().as_bytes())
        .map_err(|_| RenderProblem::new("HTTP cannot carry its value"))
}
