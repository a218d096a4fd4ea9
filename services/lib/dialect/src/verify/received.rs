//! What is to be verified.

use hookline_model::Timestamp;
use http::HeaderMap;

use crate::variable::Variable;

/// A request, and what its receiver knows.
#[derive(Clone, Copy)]
pub struct Received<'a> {
    pub headers: &'a HeaderMap,
    pub body: &'a [u8],
    /// Any one of them may have signed it.
    pub secrets: &'a [&'a str],
    pub now: Timestamp,
    /// Values that the dialect signs but does not send. The built-in dialects need none.
    pub known: &'a [(Variable, String)],
}
