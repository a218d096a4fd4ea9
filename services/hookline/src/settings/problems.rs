//! Turns the problems with the settings into one error, so that all are mended in one go.

use anyhow::bail;

/// Fails with all of the problems, if there are any.
pub fn ensure_no_problems(problems: &[String]) -> anyhow::Result<()> {
    match problems {
        [] => Ok(()),
        [only] => bail!("{only}"),
        _ => bail!(
            "the settings have {} problems:\n  - {}",
            problems.len(),
            problems.join("\n  - ")
        ),
    }
}
