//! What goes wrong with a template: a mistake when its file is read, or a problem with one event.

use std::error::Error as _;

use minijinja::{Error, ErrorKind};

/// What is wrong with a template, and at which byte of it.
#[derive(Debug)]
pub struct TemplateMistake {
    pub offset: usize,
    pub cause: String,
}

impl TemplateMistake {
    /// The same mistake in a longer source, where its part begins at `start`.
    pub(super) fn after(self, start: usize) -> Self {
        Self {
            offset: start + self.offset,
            ..self
        }
    }

    pub(super) fn of(error: &Error, source: &str) -> Self {
        let offset = match (error.range(), error.line()) {
            (Some(range), _) => range.start,
            (None, Some(line)) => start_of_line(source, line),
            (None, None) => 0,
        };
        let cause = match error.detail() {
            Some(detail) => format!("{}: {detail}", error.kind()),
            None => error.kind().to_string(),
        };
        Self { offset, cause }
    }
}

/// Why a template could not be rendered, in words that hold no value.
#[derive(Debug)]
pub struct RenderProblem {
    pub cause: String,
}

impl RenderProblem {
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
        }
    }

    /// MiniJinja's details may quote a value, so only its kind of error is passed on.
    pub fn of(error: &Error) -> Self {
        if let Some(source) = error.source()
            && let Some(unsuitable) = source.downcast_ref::<UnsuitableValue>()
        {
            return Self::new(unsuitable.0);
        }
        match error.kind() {
            ErrorKind::OutOfFuel => Self::new("its template does too much work on this event"),
            kind => Self::new(format!(
                "its template fails on this event ({kind}): check the members that it reads"
            )),
        }
    }
}

/// A value that does not suit what was asked of it. The text is ours, so it is safe to show.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UnsuitableValue(pub &'static str);

impl From<UnsuitableValue> for Error {
    fn from(unsuitable: UnsuitableValue) -> Self {
        Self::new(ErrorKind::InvalidOperation, unsuitable.0).with_source(unsuitable)
    }
}

/// The offset at which a line begins. Lines are counted from 1.
pub fn start_of_line(text: &str, line: usize) -> usize {
    let before = text.split_inclusive('\n').take(line.saturating_sub(1));
    before.map(str::len).sum()
}
