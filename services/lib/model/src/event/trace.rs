//! The W3C trace context that travels with an event.

const MAX_TRACESTATE_BYTES: usize = 512;

/// A valid `traceparent` with its `tracestate`, or nothing. Both are safe to send as headers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TraceContext {
    pub traceparent: String,
    pub tracestate: String,
}

impl TraceContext {
    /// A malformed context is dropped, as the standard asks: it is no reason to lose the event.
    pub fn parse(traceparent: Option<&[u8]>, tracestate: Option<&[u8]>) -> Self {
        let text = |bytes| str::from_utf8(bytes).ok().map(str::trim);
        let Some(traceparent) = traceparent
            .and_then(text)
            .filter(|text| Self::trace_id(text).is_some())
        else {
            return Self::default();
        };
        let printable = |state: &&str| {
            state.len() <= MAX_TRACESTATE_BYTES && state.bytes().all(|b| matches!(b, b' '..=b'~'))
        };
        let tracestate = tracestate
            .and_then(text)
            .filter(printable)
            .unwrap_or_default();
        Self {
            traceparent: traceparent.into(),
            tracestate: tracestate.into(),
        }
    }

    /// The 32 hex digits that name the trace.
    pub fn trace_id(traceparent: &str) -> Option<&str> {
        let mut parts = traceparent.split('-');
        let mut hex = |length| {
            parts.next().filter(|part| {
                part.len() == length && part.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'))
            })
        };
        let version = hex(2)?;
        let trace = hex(32)?;
        let span = hex(16)?;
        let _flags = hex(2)?;
        let is_zero = |id: &str| id.bytes().all(|digit| digit == b'0');
        if version == "ff" || is_zero(trace) || is_zero(span) || parts.next().is_some() {
            return None;
        }
        Some(trace)
    }
}
