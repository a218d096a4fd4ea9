//! A setting's name, as it is written in the file and in the environment.

use std::fmt;

pub const VARIABLE_PREFIX: &str = "HOOKLINE_";
/// Added to a secret's name, it names a file that holds the secret.
pub const FILE_SUFFIX: &str = "_file";

/// The names of the tables that a setting is in, and then its own.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SettingKey(pub Vec<String>);

impl From<&str> for SettingKey {
    fn from(dotted: &str) -> Self {
        Self(dotted.split('.').map(String::from).collect())
    }
}

impl fmt::Display for SettingKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.join("."))
    }
}

impl SettingKey {
    /// The key `name` in the table that this key names.
    pub fn child(&self, name: &str) -> Self {
        let mut child = self.clone();
        child.0.push(name.to_owned());
        child
    }

    pub fn variable(&self) -> String {
        let name = self.0.join("__").to_uppercase().replace(['-', '.'], "_");
        format!("{VARIABLE_PREFIX}{name}")
    }

    pub fn with_file_suffix(&self) -> Self {
        let mut key = self.clone();
        if let Some(name) = key.0.last_mut() {
            name.push_str(FILE_SUFFIX);
        }
        key
    }
}
