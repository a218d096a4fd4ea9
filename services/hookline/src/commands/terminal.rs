//! Writes to a terminal or a pipe. Outside text cannot steer the terminal, and a reader that goes
//! away, as `head` does, ends the command quietly.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use anyhow::Context;

pub fn write(mut to: impl Write, bytes: &[u8]) -> anyhow::Result<()> {
    to.write_all(bytes)
        .and_then(|()| to.flush())
        .context("the output cannot be written")
}

pub fn print(line: impl Display) -> anyhow::Result<()> {
    write(io::stdout(), format!("{line}\n").as_bytes())
}

/// For the person at the terminal, and never part of the output.
pub fn remark(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub fn warn(warnings: &[String]) {
    for warning in warnings {
        remark(format_args!("hookline: warning: {warning}"));
    }
}

/// Turns the failure to write to a closed pipe into success.
pub fn unless_closed(ran: anyhow::Result<()>) -> anyhow::Result<()> {
    if let Err(error) = &ran
        && let Some(cause) = error.downcast_ref::<io::Error>()
        && cause.kind() == ErrorKind::BrokenPipe
    {
        return Ok(());
    }
    ran
}

/// One line, in which whatever a terminal would obey is spelt out as in JSON.
pub fn inert(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders_text = matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        match c {
            '\n' => line.push_str("\\n"),
            _ if c.is_control() || reorders_text => {
                line.push_str(&format!("\\u{:04x}", u32::from(c)))
            }
            _ => line.push(c),
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_line_breaks_and_direction_marks_are_spelt_out() {
        assert_eq!(
            inert("é東\x1b[2J\n\u{9b}\u{202e}"),
            r"é東\u001b[2J\n\u009b\u202e"
        );
    }
}
