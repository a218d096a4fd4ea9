//! Where a setting's value comes from: the environment, else the file, else a file that either names.
//!
//! The keys that are asked for are the keys that exist. So whatever else is in the file is a mistake,
//! and whatever else is in the environment, such as a variable that Kubernetes injects, is ignored.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fmt::Display;
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};

use hookline_model::text;
use serde::de::DeserializeOwned;
use toml::de::DeTable;
use toml::{Table, Value};

use super::files::read_text;

const PREFIX: &str = "HOOKLINE_";
const FROM_FILE: &str = "_file";

/// The names of the tables that a setting is in, and then its own.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(pub Vec<String>);

impl From<&str> for Key {
    fn from(dotted: &str) -> Self {
        Self(dotted.split('.').map(String::from).collect())
    }
}

impl From<&[&str]> for Key {
    fn from(names: &[&str]) -> Self {
        Self(names.iter().map(|name| name.to_string()).collect())
    }
}

impl Key {
    fn variable(&self) -> String {
        format!(
            "{PREFIX}{}",
            self.0.join("__").to_uppercase().replace(['-', '.'], "_")
        )
    }

    fn twin_for_file(&self) -> Self {
        let mut twin = self.clone();
        twin.0
            .last_mut()
            .into_iter()
            .for_each(|name| name.push_str(FROM_FILE));
        twin
    }
}

#[derive(Default)]
pub struct Source {
    file: PathBuf,
    text: String,
    table: Table,
    environment: BTreeMap<String, String>,
    pub(super) asked: BTreeSet<Key>,
    problems: Vec<String>,
}

impl Source {
    pub fn new(
        file: Option<&Path>,
        environment: impl Iterator<Item = (OsString, OsString)>,
    ) -> Self {
        let readable = environment.filter_map(|(name, value)| {
            Some((name.into_string().ok()?, value.into_string().ok()?))
        });
        let environment = readable
            .filter(|(name, value)| name.starts_with(PREFIX) && !value.is_empty())
            .collect();
        let mut source = Self {
            environment,
            ..Self::default()
        };
        if let Some(file) = file {
            source.file = file.into();
            source.text = read_text(file)
                .map_err(|problem| source.report(problem))
                .unwrap_or_default();
            // The parser's own message would quote the line, which may hold a secret.
            source.table = source
                .text
                .parse()
                .unwrap_or_else(|error: toml::de::Error| {
                    let line = text::line_at(
                        source.text.as_bytes(),
                        error.span().map_or(0, |span| span.start),
                    );
                    source.problems.push(format!(
                        "{}, line {line}: not valid TOML: {}",
                        file.display(),
                        error.message()
                    ));
                    Table::new()
                });
        }
        source
    }

    pub fn get<T: DeserializeOwned>(&mut self, key: impl Into<Key>) -> Option<T> {
        let key = key.into();
        self.asked.insert(key.clone());
        let read = self
            .environment
            .get(&key.variable())
            .map(|text| from_text(text))
            .or_else(|| self.in_file(&key).cloned().map(from_value))?;
        read.map_or_else(|problem| self.reject(key, problem), Some)
    }

    /// A value that may also come from the file named by `KEY_file`, and is never quoted.
    pub fn secret<T: DeserializeOwned>(&mut self, key: &str) -> Option<T> {
        let (key, twin) = (Key::from(key), Key::from(key).twin_for_file());
        self.asked.extend([key.clone(), twin.clone()]);
        let is_overridden = self.environment.contains_key(&key.variable())
            && !self.environment.contains_key(&twin.variable());
        let read = match self.file_text(twin).filter(|_| !is_overridden) {
            Some(text) => from_text(text.trim()),
            None => self
                .environment
                .get(&key.variable())
                .map(|text| from_text(text.trim()))
                .or_else(|| self.in_file(&key).cloned().map(from_value))?,
        };
        read.map_or_else(|_| self.reject(key, "must be text, in quotes"), Some)
    }

    /// A relative path in the settings file starts from that file's folder.
    pub fn path(&mut self, key: impl Into<Key>) -> Option<PathBuf> {
        let key = key.into();
        let path: PathBuf = self.get(key.clone())?;
        let folder = self
            .file
            .parent()
            .filter(|_| !self.environment.contains_key(&key.variable()));
        Some(folder.map_or(path.clone(), |folder| folder.join(path)))
    }

    /// The content of the file that a setting names.
    pub fn file_text(&mut self, key: impl Into<Key>) -> Option<String> {
        let key = key.into();
        read_text(&self.path(key.clone())?).map_or_else(|problem| self.reject(key, problem), Some)
    }

    pub fn address(&mut self, key: &str) -> Option<SocketAddr> {
        let resolved = self
            .get::<String>(key)?
            .to_socket_addrs()
            .ok()
            .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
        resolved
            .or_else(|| self.reject(key, "must be an address and a port, such as 127.0.0.1:8080"))
    }

    /// The names of the tables within a table.
    pub fn names_under(&mut self, key: &str) -> BTreeSet<String> {
        let key = Key::from(key);
        let mut names: BTreeSet<_> = self
            .in_file(&key)
            .and_then(Value::as_table)
            .into_iter()
            .flat_map(Table::keys)
            .cloned()
            .collect();
        let spelt: BTreeSet<_> = names
            .iter()
            .map(|name| name.to_lowercase().replace(['-', '.'], "_"))
            .collect();
        let in_environment = self
            .variables_under(&key)
            .filter_map(|(rest, _)| Some(rest.split_once("__")?.0.to_owned()));
        names.extend(in_environment.filter(|name| !spelt.contains(name)));
        if names.is_empty() && self.in_file(&key).is_none_or(Value::is_table) {
            self.asked.insert(key);
        }
        names
    }

    /// Settings for another library, whose names have dots. In a variable's name each dot is `_`.
    pub fn properties(&mut self, key: &str) -> BTreeMap<String, String> {
        let mut given = BTreeMap::new();
        let folder = self.file.parent().map(PathBuf::from).unwrap_or_default();
        flatten("", &self.get::<Table>(key).unwrap_or_default(), &mut given);
        let mut given: Vec<_> = given.into_iter().collect();
        given.extend(self.variables_under(&key.into()).map(|(name, value)| {
            let (stem, suffix) = name
                .strip_suffix(FROM_FILE)
                .map_or((name.as_str(), ""), |stem| (stem, FROM_FILE));
            (
                stem.replace("__", ".").replace('_', ".") + suffix,
                value.clone(),
            )
        }));
        let resolve = |(name, value): (String, String)| match name.strip_suffix(FROM_FILE) {
            Some(stem) => read_text(&folder.join(value)).map_or_else(
                |problem| self.reject(key, problem),
                |text| Some((stem.into(), text.trim().into())),
            ),
            None => Some((name, value)),
        };
        given.into_iter().filter_map(resolve).collect()
    }

    /// Passes a value on if it meets a condition, and otherwise reports `problem`.
    pub fn require<T>(
        &mut self,
        key: impl Into<Key>,
        value: Option<T>,
        holds: impl FnOnce(&T) -> bool,
        problem: &str,
    ) -> Option<T> {
        if value.as_ref().is_none_or(holds) {
            value
        } else {
            self.reject(key, problem)
        }
    }

    /// Reports a problem with a setting, along with where it was given.
    pub fn reject<T>(&mut self, key: impl Into<Key>, problem: impl Display) -> Option<T> {
        let key = key.into();
        let place = if self.environment.contains_key(&key.variable()) {
            key.variable()
        } else {
            self.place(&key) + &key.0.join(".")
        };
        self.report(format_args!("{place}: {problem}"));
        None
    }

    pub fn report(&mut self, problem: impl Display) {
        self.problems.push(problem.to_string());
    }

    /// Every problem, the file's unknown keys among them.
    pub fn finish(mut self) -> Vec<String> {
        let mut tables = vec![(Vec::new(), &self.table)];
        while let Some((path, table)) = tables.pop() {
            let known: BTreeSet<_> = self
                .asked
                .iter()
                .filter_map(|key| key.0.strip_prefix(&path[..])?.first())
                .map(String::as_str)
                .collect();
            for (name, value) in table {
                let key = Key([&path[..], std::slice::from_ref(name)].concat());
                let problem = match (known.contains(name.as_str()), value) {
                    _ if self.asked.contains(&key) => continue,
                    (true, Value::Table(inner)) => {
                        tables.push((key.0, inner));
                        continue;
                    }
                    (true, _) => format!(
                        "`{0}` must be a table: write [{0}] above its keys",
                        key.0.join(".")
                    ),
                    (false, _) => format!(
                        "unknown key `{}`{}",
                        key.0.join("."),
                        self.hint(name, &known)
                    ),
                };
                self.problems.push(self.place(&key) + &problem);
            }
        }
        self.problems
    }

    /// A right name in the wrong table is as common as a wrong name.
    fn hint(&self, name: &str, known_here: &BTreeSet<&str>) -> String {
        match self
            .asked
            .iter()
            .find(|key| key.0.last().is_some_and(|last| last == name))
            .map(|key| &key.0[..])
        {
            Some([_]) => format!("; `{name}` belongs above the first [table]"),
            Some(elsewhere) => format!("; did you mean `{}`?", elsewhere.join(".")),
            None => text::suggestion(name, known_here.iter().copied()),
        }
    }

    fn in_file(&self, key: &Key) -> Option<&Value> {
        let (first, rest) = key.0.split_first()?;
        rest.iter()
            .try_fold(self.table.get(first)?, |value, name| value.get(name))
    }

    fn variables_under(&self, key: &Key) -> impl Iterator<Item = (String, &String)> + use<'_> {
        let prefix = key.variable() + "__";
        self.environment.iter().filter_map(move |(name, value)| {
            Some((name.strip_prefix(&prefix)?.to_lowercase(), value))
        })
    }

    /// Such as "hookline.toml, line 3: ", or nothing for a key that is not in the file.
    fn place(&self, key: &Key) -> String {
        let offset = DeTable::parse(&self.text).ok().and_then(|root| {
            let (last, tables) = key.0.split_last()?;
            let table = tables.iter().try_fold(root.get_ref(), |table, name| {
                table.get(name.as_str())?.get_ref().as_table()
            })?;
            Some(table.get_key_value(last.as_str())?.0.span().start)
        });
        offset
            .map(|offset| {
                format!(
                    "{}, line {}: ",
                    self.file.display(),
                    text::line_at(self.text.as_bytes(), offset)
                )
            })
            .unwrap_or_default()
    }
}

/// Where a list is wanted, one string will do.
fn from_value<T: DeserializeOwned>(value: Value) -> Result<T, String> {
    let read = serde_path_to_error::deserialize(value.clone()).map_err(
        |error: serde_path_to_error::Error<toml::de::Error>| {
            let (within, message) = (
                error.path().to_string(),
                text::explain_unknown_key(error.inner().message()),
            );
            if within == "." {
                message
            } else {
                format!("in {within}, {message}")
            }
        },
    );
    read.or_else(|problem| {
        Some(value)
            .filter(Value::is_str)
            .and_then(|one| Value::Array(vec![one]).try_into().ok())
            .ok_or(problem)
    })
}

/// A variable holds plain text, a value in TOML or JSON, or a list separated by commas or lines.
fn from_text<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    if let Ok(plain) = Value::from(text).try_into() {
        return Ok(plain);
    }
    match text
        .parse::<Value>()
        .ok()
        .or_else(|| serde_json::from_str(text).ok())
    {
        Some(value) => from_value(value),
        None => {
            let items: Vec<_> = text
                .split([',', '\n'])
                .map(str::trim)
                .filter(|item| !item.is_empty())
                .collect();
            Value::from(items)
                .try_into()
                .or_else(|_| from_value(text.into()))
        }
    }
}

/// A dotted name that was not put in quotes arrives as tables within tables.
fn flatten(prefix: &str, table: &Table, properties: &mut BTreeMap<String, String>) {
    for (name, value) in table {
        match value {
            Value::Table(inner) => flatten(&format!("{prefix}{name}."), inner, properties),
            value => drop(
                properties.insert(
                    format!("{prefix}{name}"),
                    value
                        .as_str()
                        .map_or_else(|| value.to_string(), String::from),
                ),
            ),
        }
    }
}
