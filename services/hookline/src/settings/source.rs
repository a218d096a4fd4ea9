//! Where a setting's value comes from: the environment, else the file, else a file that either names.
//!
//! The keys that are asked for are the keys that exist. So whatever else is in the file is a mistake,
//! and whatever else is in the environment is ignored, with a warning if it is nearly right.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fmt::Display;
use std::net::{SocketAddr, ToSocketAddrs};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use hookline_model::toml_mistakes::pasted_character;
use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use toml::{Table, Value};

use super::document::SettingsDocument;
use super::files::read_text;
use super::key::{FILE_SUFFIX, SettingKey, VARIABLE_PREFIX};
use super::value::{ValueError, from_text, from_toml};
use super::variables;

/// A method that gives `None` has either found no value, or has noted what is wrong with it.
#[derive(Default)]
pub struct SettingsSource {
    document: SettingsDocument,
    /// The `HOOKLINE_*` variables that are set.
    environment: BTreeMap<String, String>,
    /// The names of all variables that are set, since a misspelt one may lack the prefix.
    variable_names: BTreeSet<String>,
    pub(super) asked: BTreeSet<SettingKey>,
    /// Tables whose members the user names, such as `plans`.
    open_tables: BTreeSet<SettingKey>,
    rejected: BTreeSet<SettingKey>,
    /// Secrets whose value came from the file that `KEY_file` names.
    read_from_files: BTreeSet<SettingKey>,
    is_file_broken: bool,
    findings: SettingsFindings,
}

#[derive(Default)]
pub struct SettingsFindings {
    /// Any of these stops the start.
    pub problems: Vec<String>,
    /// Likely mistakes, with which Hookline runs all the same.
    pub warnings: Vec<String>,
}

impl SettingsSource {
    pub fn new(
        file: Option<&Path>,
        environment: impl Iterator<Item = (OsString, OsString)>,
    ) -> Self {
        let environment: Vec<_> = environment.collect();
        let mut source = Self {
            variable_names: variables::names_of(&environment),
            ..Self::default()
        };
        for (name, value) in environment {
            let Ok(name) = name.into_string() else {
                continue;
            };
            if !name.starts_with(VARIABLE_PREFIX) || value.is_empty() {
                continue;
            }
            if let Ok(value) = value.into_string() {
                source.environment.insert(name, value);
            } else {
                source.warn(format!(
                    "{name} is ignored, since its value is not valid UTF-8"
                ));
            }
        }
        if let Some(file) = file {
            match SettingsDocument::read(file) {
                Ok(document) => source.document = document,
                Err(problem) => {
                    source.document = SettingsDocument::empty_at(file);
                    source.is_file_broken = true;
                    source.report(problem);
                }
            }
        }
        source
    }

    pub fn get<T: DeserializeOwned>(&mut self, key: impl Into<SettingKey>) -> Option<T> {
        let key = key.into();
        match self.read(&key)? {
            Ok(value) => Some(value),
            Err(error) => self.reject_within(key, &error.within, error.problem),
        }
    }

    /// As [`Self::get`], for a type whose own complaints mean nothing to a user.
    pub fn get_or_reject<T: DeserializeOwned>(&mut self, key: &str, problem: &str) -> Option<T> {
        match self.read(&key.into())? {
            Ok(value) => Some(value),
            Err(_) => self.reject(key, problem),
        }
    }

    fn read<T: DeserializeOwned>(&mut self, key: &SettingKey) -> Option<Result<T, ValueError>> {
        self.asked.insert(key.clone());
        match self.in_environment(key) {
            Some(text) => Some(from_text(text)),
            None => self.document.get(key).cloned().map(from_toml),
        }
    }

    /// A whole number. `allowed` must lie within what `T` can hold.
    pub fn number<T: TryFrom<i64>>(
        &mut self,
        key: impl Into<SettingKey>,
        allowed: RangeInclusive<i64>,
    ) -> Option<T> {
        let key = key.into();
        let number: i64 = self.get(key.clone())?;
        if number < *allowed.start() {
            return self.reject(key, format_args!("must be at least {}", allowed.start()));
        }
        if number > *allowed.end() {
            return self.reject(key, format_args!("must be at most {}", allowed.end()));
        }
        T::try_from(number).ok()
    }

    /// A value that may also come from the file named by `KEY_file`, and is never quoted.
    pub fn secret<T: DeserializeOwned>(&mut self, key: &str) -> Option<T> {
        let key = SettingKey::from(key);
        let file_key = key.with_file_suffix();
        self.asked.insert(key.clone());
        // The environment wins over the settings file. Within either, `KEY_file` wins over `KEY`.
        let is_file_overridden =
            self.in_environment(&key).is_some() && self.in_environment(&file_key).is_none();
        let read = match (self.file_text(file_key), self.in_environment(&key)) {
            (Some(text), _) if !is_file_overridden => {
                self.read_from_files.insert(key.clone());
                from_text(text.trim())
            }
            (_, Some(text)) => from_text(text.trim()),
            (_, None) => from_toml(self.document.get(&key)?.clone()),
        };
        match read {
            Ok(secret) => Some(secret),
            Err(_) => self.reject(key, "must be text, in quotes"),
        }
    }

    /// A relative path in the settings file starts from that file's folder.
    pub fn path(&mut self, key: impl Into<SettingKey>) -> Option<PathBuf> {
        let key = key.into();
        let path: PathBuf = self.get(key.clone())?;
        if self.in_environment(&key).is_some() {
            Some(path)
        } else {
            Some(self.document.folder().join(path))
        }
    }

    /// The content of the file that a setting names.
    pub fn file_text(&mut self, key: impl Into<SettingKey>) -> Option<String> {
        let key = key.into();
        let path = self.path(key.clone())?;
        self.accept(key, read_text(&path))
    }

    pub fn address(&mut self, key: &str) -> Option<SocketAddr> {
        let problem = "must be an address and a port, such as 127.0.0.1:8080";
        let text: String = self.get_or_reject(key, problem)?;
        let addresses = text.to_socket_addrs().unwrap_or_default();
        let ipv4_first = addresses.min_by_key(SocketAddr::is_ipv6);
        self.accept(key, ipv4_first.ok_or(problem))
    }

    /// The names of the tables within a table.
    pub fn names_under(&mut self, key: &str) -> BTreeSet<String> {
        let key = SettingKey::from(key);
        let mut names = BTreeSet::new();
        match self.document.get(&key) {
            Some(Value::Table(table)) => names.extend(table.keys().cloned()),
            Some(_) => {
                self.reject::<()>(key.clone(), "must be a table of keys and values");
            }
            None => {}
        }
        // A variable cannot spell `Gold-1`, so its `gold_1` means that name from the file.
        let as_in_variables: BTreeSet<_> = names
            .iter()
            .map(|name| name.to_lowercase().replace(['-', '.'], "_"))
            .collect();
        for (rest, _) in self.variables_under(&key) {
            if let Some((name, _)) = rest.split_once("__")
                && !as_in_variables.contains(name)
            {
                names.insert(name.to_owned());
            }
        }
        if names.is_empty() {
            self.asked.insert(key.clone());
        }
        self.open_tables.insert(key);
        names
    }

    /// Settings for another library, whose names have dots. In a variable's name each dot is `_`.
    pub fn properties(&mut self, key: &str) -> BTreeMap<String, String> {
        let mut in_file = BTreeMap::new();
        flatten("", &self.get(key).unwrap_or_default(), &mut in_file);
        let mut given = Vec::from_iter(in_file);
        for (name, value) in self.variables_under(&key.into()) {
            given.push((property_name(&name), value.clone()));
        }
        let mut properties = BTreeMap::new();
        for (name, value) in given {
            let Some(name) = name.strip_suffix(FILE_SUFFIX) else {
                properties.insert(name, value);
                continue;
            };
            let read = read_text(&self.document.folder().join(value));
            if let Some(text) = self.accept(key, read) {
                properties.insert(name.to_owned(), text.trim().to_owned());
            }
        }
        properties
    }

    /// The key if the file gives it, and the variables that give it or a part of it.
    pub fn names_given(&self, key: &str) -> Vec<String> {
        let key = SettingKey::from(key);
        let mut names = Vec::new();
        if self.document.get(&key).is_some() {
            names.push(key.to_string());
        }
        let whole = key.variable();
        let part = format!("{whole}__");
        let variables = self.environment.keys();
        names.extend(
            variables
                .filter(|name| **name == whole || name.starts_with(&part))
                .cloned(),
        );
        names
    }

    /// Whether a problem hides the value that the user meant this setting to have.
    pub fn is_unreadable(&self, key: &str) -> bool {
        let key = SettingKey::from(key);
        self.rejected.contains(&key) || (self.is_file_broken && self.in_environment(&key).is_none())
    }

    /// Passes a value on, or reports the error as a problem with a setting.
    pub fn accept<T>(
        &mut self,
        key: impl Into<SettingKey>,
        result: Result<T, impl Display>,
    ) -> Option<T> {
        match result {
            Ok(value) => Some(value),
            Err(problem) => self.reject(key, problem),
        }
    }

    /// Reports a problem with a setting, along with where it was given.
    pub fn reject<T>(&mut self, key: impl Into<SettingKey>, problem: impl Display) -> Option<T> {
        self.reject_within(key.into(), &[], problem)
    }

    /// As [`Self::reject`], for the part of the setting's value to which `within` leads.
    pub fn reject_within<T>(
        &mut self,
        key: SettingKey,
        within: &[Segment],
        problem: impl Display,
    ) -> Option<T> {
        // `KEY` may be set too, and be right. It is the file that has to be mended.
        let given_by = if self.read_from_files.contains(&key) {
            key.with_file_suffix()
        } else {
            key.clone()
        };
        let origin = self.origin(&given_by, within);
        match self.pasted_character_in(&given_by) {
            Some(pasted) => self.report(format!("{origin}: {problem} (the value holds {pasted})")),
            None => self.report(format!("{origin}: {problem}")),
        }
        self.rejected.insert(key);
        None
    }

    /// Reports another crate's problem. If it starts with a setting's key and a colon, it gets that setting's line.
    pub fn reject_by_name(&mut self, problem: &str) {
        match problem.split_once(": ") {
            Some((key, rest)) if self.asked.contains(&key.into()) => {
                self.reject::<()>(key, rest);
            }
            _ => self.report(problem),
        }
    }

    pub fn report(&mut self, problem: impl Display) {
        let problem = problem.to_string();
        if self.findings.problems.last() != Some(&problem) {
            self.findings.problems.push(problem);
        }
    }

    pub fn warn(&mut self, warning: String) {
        self.findings.warnings.push(warning);
    }

    /// Call it once every key has been asked for, since only then is it known which are unknown.
    pub fn finish(mut self) -> SettingsFindings {
        let mut findings = std::mem::take(&mut self.findings);
        findings
            .problems
            .extend(self.document.unknown_keys(&self.asked));

        let with_variables = self.asked.difference(&self.open_tables);
        let known = with_variables.map(SettingKey::variable).collect();
        let misspelt = variables::misspelt_settings(&self.variable_names, &known);
        findings.warnings.splice(..0, misspelt);

        for key in self.asked.difference(&self.rejected) {
            if let Some(pasted) = self.pasted_character_in(key) {
                let origin = self.origin(key, &[]);
                findings.warnings.push(format!(
                    "{origin}: the value holds {pasted}, which may have been pasted by mistake"
                ));
            }
        }
        findings
    }

    fn pasted_character_in(&self, key: &SettingKey) -> Option<String> {
        // The catalogue is prose for people, in which such characters have their place.
        if key.0 == ["event_types"] {
            return None;
        }
        match self.in_environment(key) {
            Some(text) => pasted_character(text),
            None => pasted_character_within(self.document.get(key)?),
        }
    }

    /// The variable that gave a setting, or else its file, line and key.
    fn origin(&self, key: &SettingKey, within: &[Segment]) -> String {
        let mut inner_keys = Vec::new();
        for segment in within {
            match segment {
                Segment::Map { key } if key.contains('.') => inner_keys.push(format!("{key:?}")),
                Segment::Map { key } => inner_keys.push(key.clone()),
                _ => {}
            }
        }
        let (outer, separator) = if self.in_environment(key).is_some() {
            (key.variable(), ": ")
        } else {
            (
                format!("{}{key}", self.document.line_prefix(key, within)),
                ".",
            )
        };
        if inner_keys.is_empty() {
            outer
        } else {
            format!("{outer}{separator}{}", inner_keys.join("."))
        }
    }

    fn in_environment(&self, key: &SettingKey) -> Option<&String> {
        self.environment.get(&key.variable())
    }

    /// The rest of each name in lower case, and the value, of the variables in a table.
    fn variables_under(
        &self,
        key: &SettingKey,
    ) -> impl Iterator<Item = (String, &String)> + use<'_> {
        let prefix = key.variable() + "__";
        self.environment.iter().filter_map(move |(name, value)| {
            Some((name.strip_prefix(&prefix)?.to_lowercase(), value))
        })
    }
}

fn pasted_character_within(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => pasted_character(text),
        Value::Array(items) => items.iter().find_map(pasted_character_within),
        Value::Table(table) => table.values().find_map(pasted_character_within),
        _ => None,
    }
}

/// `sasl_password_file` in a variable's name stands for `sasl.password_file`.
fn property_name(in_variable: &str) -> String {
    let with_dots = |name: &str| name.replace("__", ".").replace('_', ".");
    match in_variable.strip_suffix(FILE_SUFFIX) {
        Some(stem) => with_dots(stem) + FILE_SUFFIX,
        None => with_dots(in_variable),
    }
}

/// A dotted name that was not put in quotes arrives as tables within tables.
fn flatten(prefix: &str, table: &Table, properties: &mut BTreeMap<String, String>) {
    for (name, value) in table {
        let name = format!("{prefix}{name}");
        match value {
            Value::Table(inner) => flatten(&format!("{name}."), inner, properties),
            Value::String(text) => {
                properties.insert(name, text.clone());
            }
            other => {
                properties.insert(name, other.to_string());
            }
        }
    }
}
