//! Turns a value from the file, or a variable's text, into the type that a setting has.

use hookline_model::toml_mistakes::explain_value;
use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use toml::Value;

/// Why a value does not fit its setting.
pub struct ValueError {
    /// The way from the setting to the part of its value that is wrong.
    pub within: Vec<Segment>,
    pub problem: String,
}

/// Where a list is wanted, one string will do.
pub fn from_toml<T: DeserializeOwned>(value: Value) -> Result<T, ValueError> {
    let error = match serde_path_to_error::deserialize(value.clone()) {
        Ok(read) => return Ok(read),
        Err(error) => error,
    };
    if value.is_str()
        && let Ok(list_of_one) = Value::Array(vec![value]).try_into()
    {
        return Ok(list_of_one);
    }
    Err(ValueError {
        within: error.path().iter().cloned().collect(),
        problem: explain_value(error.inner().message()),
    })
}

/// A variable holds plain text, a value in TOML or JSON, or a list separated by commas or lines.
pub fn from_text<T: DeserializeOwned>(text: &str) -> Result<T, ValueError> {
    if let Ok(plain) = Value::from(text).try_into() {
        return Ok(plain);
    }
    if let Ok(toml) = text.parse() {
        return from_toml(toml);
    }
    if let Ok(json) = serde_json::from_str(text) {
        return from_toml(json);
    }
    let items: Vec<_> = text
        .split([',', '\n'])
        .map(str::trim)
        .filter(|item| !item.is_empty())
        .collect();
    match Value::from(items).try_into() {
        Ok(list) => Ok(list),
        // Nothing fits. The complaint about the text as it was written is the easiest to follow.
        Err(_) => from_toml(text.into()),
    }
}
