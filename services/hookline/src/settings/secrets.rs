//! The operator key and the encryption keys. With the embedded log, those that are not given are
//! made once and kept in `data_dir`. On Kafka every replica needs the same ones, so they must be given.

use std::fs::File;
use std::io::Write;

use anyhow::{Context, anyhow, ensure};
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hookline_registry::Keyring;
use tempfile::NamedTempFile;

use super::Settings;
use super::files::read_text;

impl Settings {
    pub fn operator_key(&self) -> anyhow::Result<String> {
        match &self.operator_key {
            Some(given) => Ok(given.clone()),
            None => self.kept_or_generated("operator_key", generate_operator_key),
        }
    }

    pub fn has_encryption_keys(&self) -> bool {
        !self.encryption_keys.is_empty()
    }

    pub fn keyring(&self) -> anyhow::Result<Keyring> {
        if self.encryption_keys.is_empty() {
            let kept = self.kept_or_generated("encryption_keys", Keyring::generate_key)?;
            return Ok(Keyring::new(kept.split_whitespace())?);
        }
        Ok(Keyring::new(
            self.encryption_keys.iter().map(String::as_str),
        )?)
    }

    /// The file is for its owner alone, and is durable before anything is sealed with it.
    fn kept_or_generated(
        &self,
        name: &str,
        generate: impl FnOnce() -> String,
    ) -> anyhow::Result<String> {
        ensure!(
            self.kafka.is_none(),
            "{name} must be set when kafka.brokers is: make one with `openssl rand -base64 32`"
        );
        let path = self.data_dir.join(name);
        if !path.exists() {
            let write = || {
                let mut file = NamedTempFile::new_in(&self.data_dir)?;
                writeln!(file, "{}", generate())?;
                file.as_file().sync_all()?;
                file.persist(&path)?;
                File::open(&self.data_dir)?.sync_all()
            };
            write().with_context(|| format!("{} cannot be written", path.display()))?;
            tracing::info!(
                "{name} is not set, so one was made and kept in {}",
                path.display()
            );
        }
        let kept = read_text(&path)
            .map_err(|problem| anyhow!(problem))?
            .trim()
            .to_owned();
        ensure!(
            !kept.is_empty(),
            "{} is empty: restore it, or set {name}",
            path.display()
        );
        Ok(kept)
    }
}

fn generate_operator_key() -> String {
    let random: [u8; 32] = rand::random();
    format!("hlo_{}", BASE64_URL_SAFE_NO_PAD.encode(random))
}
