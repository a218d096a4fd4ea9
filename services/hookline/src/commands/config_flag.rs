//! The `--config` flag, by which a command reads the settings.

use std::path::{Path, PathBuf};

use super::terminal::warn;
use crate::settings::{Settings, SettingsReading};

/// People expect a file of this name to be found by itself. It is not, so that where a command is run
/// never decides which broker it touches.
const USUAL_FILE: &str = "hookline.toml";

#[derive(clap::Args)]
pub struct ConfigFlag {
    /// The settings file. Environment variables such as HOOKLINE_KAFKA__BROKERS override it
    #[arg(long, short, env = "HOOKLINE_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
}

impl ConfigFlag {
    pub fn read(&self) -> SettingsReading {
        let mut reading = Settings::read(self.config.as_deref(), std::env::vars_os());
        reading.warnings.extend(self.overlooked_file());
        reading
    }

    /// Prints the warnings, and fails if there are problems.
    pub fn load(&self) -> anyhow::Result<Settings> {
        let reading = self.read();
        warn(&reading.warnings);
        reading.into_valid()
    }

    fn overlooked_file(&self) -> Option<String> {
        let usual = Path::new(USUAL_FILE).canonicalize().ok()?;
        match &self.config {
            None => Some(format!(
                "{USUAL_FILE} in this folder is not read: give --config {USUAL_FILE}, or set HOOKLINE_CONFIG"
            )),
            Some(file) if file.canonicalize().is_ok_and(|file| file == usual) => None,
            Some(file) => Some(format!(
                "{USUAL_FILE} in this folder is not read, since the settings file is {}",
                file.display()
            )),
        }
    }
}
