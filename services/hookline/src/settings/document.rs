//! The settings file once it has been parsed: its values, and the line of each.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use hookline_model::{text, toml_mistakes};
use serde_path_to_error::Segment;
use toml::de::{DeTable, DeValue};
use toml::{Spanned, Table, Value};

use super::files::read_text;
use super::key::SettingKey;

/// The default is empty, and stands for no file.
#[derive(Default)]
pub struct SettingsDocument {
    path: PathBuf,
    text: String,
    table: Table,
}

impl SettingsDocument {
    pub fn empty_at(path: &Path) -> Self {
        Self {
            path: path.into(),
            ..Self::default()
        }
    }

    pub fn read(path: &Path) -> Result<Self, String> {
        let text = read_text(path)?;
        match text.parse::<Table>() {
            Ok(table) => Ok(Self {
                path: path.into(),
                text,
                table,
            }),
            // Printed whole, the parser's error would quote the line, which may hold a secret.
            Err(error) => {
                let offset = error.span().map_or(0, |span| span.start);
                let line = text::line_at(text.as_bytes(), offset);
                let cause = toml_mistakes::explain_at(&text, offset, error.message());
                Err(format!(
                    "{}, line {line}: not valid TOML: {cause}",
                    path.display()
                ))
            }
        }
    }

    /// Relative paths in the file start from here.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(Path::new(""))
    }

    pub fn get(&self, key: &SettingKey) -> Option<&Value> {
        let (first, rest) = key.0.split_first()?;
        rest.iter()
            .try_fold(self.table.get(first)?, |value, name| value.get(name))
    }

    /// Such as "hookline.toml, line 3: ", or nothing for a key that is not in the file.
    /// `within` leads on from the key to a part of its value.
    pub fn line_prefix(&self, key: &SettingKey, within: &[Segment]) -> String {
        let Some(offset) = self.offset_of(key, within) else {
            return String::new();
        };
        let line = text::line_at(self.text.as_bytes(), offset);
        format!("{}, line {line}: ", self.path.display())
    }

    fn offset_of(&self, key: &SettingKey, within: &[Segment]) -> Option<usize> {
        let root = DeTable::parse(&self.text).ok()?;
        let root = DeValue::Table(root.into_inner());
        let mut value = &root;
        let mut offset = 0;
        for name in &key.0 {
            (offset, value) = member(value, name)?;
        }
        for segment in within {
            let inner = match segment {
                Segment::Map { key } => member(value, key),
                Segment::Seq { index } => item(value, *index),
                _ => None,
            };
            let Some(inner) = inner else { break };
            (offset, value) = inner;
        }
        Some(offset)
    }

    /// A problem for each key in the file that is not among the `known` ones.
    pub fn unknown_keys(&self, known: &BTreeSet<SettingKey>) -> Vec<String> {
        let mut problems = Vec::new();
        let mut tables = vec![(SettingKey(Vec::new()), &self.table)];
        while let Some((table_key, table)) = tables.pop() {
            let known_here: BTreeSet<&str> = known
                .iter()
                .filter_map(|key| key.0.strip_prefix(&table_key.0[..])?.first())
                .map(String::as_str)
                .collect();
            for (name, value) in table {
                let key = table_key.child(name);
                if known.contains(&key) {
                    continue;
                }
                let problem = if !known_here.contains(name.as_str()) {
                    format!("unknown key `{key}`{}", hint(name, known, &known_here))
                } else if let Value::Table(inner) = value {
                    tables.push((key, inner));
                    continue;
                } else {
                    format!("`{key}` must be a table: write [{key}] above its keys")
                };
                problems.push(self.line_prefix(&key, &[]) + &problem);
            }
        }
        problems
    }
}

/// Where a table's member is named in the file, and its value.
fn member<'a, 'i>(table: &'a DeValue<'i>, name: &str) -> Option<(usize, &'a DeValue<'i>)> {
    let (key, value) = table.as_table()?.get_key_value(name)?;
    Some((key.span().start, value.get_ref()))
}

/// Where a list's item starts in the file, and its value.
fn item<'a, 'i>(list: &'a DeValue<'i>, index: usize) -> Option<(usize, &'a DeValue<'i>)> {
    let item: &Spanned<_> = list.as_array()?.get(index)?;
    Some((item.span().start, item.get_ref()))
}

/// A right name in the wrong table is as common as a wrong name, so that is looked for first.
fn hint(name: &str, known: &BTreeSet<SettingKey>, known_here: &BTreeSet<&str>) -> String {
    if let Some(pasted) = toml_mistakes::pasted_character(name) {
        return format!("; it holds {pasted}");
    }
    let elsewhere = known
        .iter()
        .find(|key| key.0.last().is_some_and(|last| last == name));
    match elsewhere {
        Some(key) if key.0.len() == 1 => format!("; `{name}` belongs above the first [table]"),
        Some(key) => format!("; did you mean `{key}`?"),
        None => text::suggestion(name, known_here.iter().copied()),
    }
}
