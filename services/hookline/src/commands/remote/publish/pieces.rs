//! Reads an input as events, a piece at a time, and shows how far it has come.

use std::io::{self, IsTerminal, Read};

use indicatif::{ProgressBar, ProgressStyle};

use super::decode::PieceDecoder;
use super::split::{BadEvent, CheckedEvent, Splitter};

/// The events of each piece of the input.
pub struct EventPieces<R> {
    decoder: PieceDecoder<R>,
    splitter: Splitter,
    has_ended: bool,
    progress: ProgressBar,
}

impl<R: Read> EventPieces<R> {
    pub fn new(input: R, progress: ProgressBar) -> Self {
        Self {
            decoder: PieceDecoder::new(input),
            splitter: Splitter::default(),
            has_ended: false,
            progress,
        }
    }
}

impl<R: Read> Iterator for EventPieces<R> {
    type Item = Vec<Result<CheckedEvent, BadEvent>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.has_ended || self.splitter.is_lost {
            return None;
        }
        self.progress.set_position(self.decoder.bytes_read);
        let problem_at_end = match self.decoder.next() {
            Ok(Some(piece)) => return Some(self.splitter.feed(&piece)),
            Ok(None) => self.splitter.end(),
            Err(error) => Some(BadEvent {
                line: self.splitter.line(),
                problem: error.to_string(),
            }),
        };
        self.has_ended = true;
        match problem_at_end {
            Some(bad) => Some(vec![Err(bad)]),
            None => Some(Vec::new()),
        }
    }
}

/// It draws only on a terminal, and clears itself when it is dropped.
pub fn progress(doing: &'static str, bytes: Option<u64>) -> anyhow::Result<ProgressBar> {
    let (bar, template) = match bytes {
        Some(bytes) => (
            ProgressBar::new(bytes),
            "{msg} {wide_bar} {percent}% of {total_bytes}, {eta} left",
        ),
        None if io::stdin().is_terminal() => (ProgressBar::hidden(), ""),
        None => (ProgressBar::new_spinner(), "{msg} {spinner} {bytes}"),
    };
    Ok(bar
        .with_style(ProgressStyle::with_template(template)?)
        .with_message(doing))
}
