//! Finds the environment variables that were meant for Hookline and that it does not read.
//!
//! An unknown variable cannot be an error, since Kubernetes injects names such as `HOOKLINE_PORT`. But
//! one that is nearly right would otherwise be ignored in silence. No warning holds a value.

use std::collections::BTreeSet;
use std::ffi::OsString;

use super::key::VARIABLE_PREFIX;

/// The variables that stand for flags. A test holds this list to the command line.
pub const FLAG_VARIABLES: [&str; 10] = [
    "HOOKLINE_CONFIG",
    "HOOKLINE_DIALECTS_DIR",
    "HOOKLINE_KEY",
    "HOOKLINE_KEY_FILE",
    "HOOKLINE_LISTEN",
    "HOOKLINE_OPS_LISTEN",
    "HOOKLINE_ROLE",
    "HOOKLINE_SECRET",
    "HOOKLINE_SETUP_WAIT",
    "HOOKLINE_URL",
];

/// The name that one would guess from a flag, and the name that its variable has.
const GUESSED_FROM_FLAGS: [(&str, &str); 3] = [
    ("HOOKLINE_API_KEY", "HOOKLINE_KEY"),
    ("HOOKLINE_API_URL", "HOOKLINE_URL"),
    ("HOOKLINE_WAIT", "HOOKLINE_SETUP_WAIT"),
];

/// Every name under this one is read, as a property of librdkafka.
const KAFKA_CLIENT: &str = "HOOKLINE_KAFKA__CLIENT__";
const LIMITS: &str = "HOOKLINE_LIMITS__";

/// The names of the variables that are set. An empty one counts as unset.
pub fn names_of(environment: &[(OsString, OsString)]) -> BTreeSet<String> {
    environment
        .iter()
        .filter(|(_, value)| !value.is_empty())
        .map(|(name, _)| name.to_string_lossy().into_owned())
        .collect()
}

/// Warnings for a command that reads the settings, whose variables are `of_settings`.
pub fn misspelt_settings(set: &BTreeSet<String>, of_settings: &BTreeSet<String>) -> Vec<String> {
    let mut known: BTreeSet<&str> = of_settings.iter().map(String::as_str).collect();
    known.extend(FLAG_VARIABLES);
    let mut warnings = Vec::new();
    for name in set {
        if known.contains(name.as_str())
            || name.starts_with(KAFKA_CLIENT)
            || belongs_to_others(name)
        {
            continue;
        }
        // A plan comes first, or the nearest name could be that of another plan.
        let likely = as_limit_of_plan(name, &known)
            .or_else(|| nearest(name, &known))
            .or_else(|| as_client_property(name))
            .or_else(|| in_another_table(name, &known));
        if let Some(likely) = likely {
            warnings.push(did_you_mean(name, &likely));
        } else if name == "HOOKLINE_DEV" {
            warnings.push(format!(
                "{name} is ignored: only the flag --dev turns that on"
            ));
        } else if names_a_table(name, &known) {
            warnings.push(format!(
                "{} is ignored, since no setting has that name",
                name.escape_default()
            ));
        }
    }
    warnings
}

/// Warnings for a command that reads no settings. Such commands run often, in shells that hold other
/// programs' variables, so a name is only questioned while the one that it resembles is unset.
pub fn misspelt_flag_variables(environment: &[(OsString, OsString)]) -> Vec<String> {
    let set = &names_of(environment);
    let known = BTreeSet::from(FLAG_VARIABLES);
    let mut warnings = Vec::new();
    for name in set {
        if known.contains(name.as_str()) || belongs_to_others(name) {
            continue;
        }
        if let Some(likely) = nearest(name, &known)
            && !set.contains(&likely)
        {
            warnings.push(did_you_mean(name, &likely));
        }
    }
    warnings
}

fn did_you_mean(name: &str, likely: &str) -> String {
    let holds_a_path = ["_CONFIG", "_DIR", "_ROOTS"]
        .iter()
        .any(|end| likely.ends_with(end));
    if name.strip_suffix("_FILE") == Some(likely) && !holds_a_path {
        return format!("{name} is ignored: only {likely} is read, which holds the value itself");
    }
    // Escaping shows a character that cannot be seen, which may be the whole difference.
    format!(
        "{} is ignored; did you mean {likely}?",
        name.escape_default()
    )
}

/// For each Service, Kubernetes injects `NAME_SERVICE_HOST` and several names with the word `PORT`,
/// which no setting has. None has two underscores in a row. The project's own tests use `HOOKLINE_TEST_*`.
fn belongs_to_others(name: &str) -> bool {
    let is_injected = name.ends_with("_SERVICE_HOST") || name.split('_').any(|word| word == "PORT");
    (is_injected && !name.contains("__")) || name.starts_with("HOOKLINE_TEST_")
}

/// The known name that differs only in case, in separators, or by a slip of the fingers.
fn nearest(name: &str, known: &BTreeSet<&str>) -> Option<String> {
    if let Some((_, real)) = GUESSED_FROM_FLAGS.iter().find(|(guess, _)| *guess == name) {
        return Some(real.to_string());
    }
    // Only a secret can come from a file.
    if let Some(stem) = name.strip_suffix("_FILE")
        && known.contains(stem)
    {
        return Some(stem.to_owned());
    }
    let typed = words(name).concat();
    let near_ones = known.iter().filter_map(|candidate| {
        let letters = words(candidate).concat();
        let slips = strsim::osa_distance(&typed, &letters);
        // A short name is soon another word: HOOKLINE_HOME is two slips from HOOKLINE_ROLE.
        let allowed_slips = match letters.len() {
            ..16 => 1,
            16..24 => 2,
            24.. => 3,
        };
        (slips <= allowed_slips).then_some((slips, candidate))
    });
    near_ones.min().map(|(_, candidate)| candidate.to_string())
}

/// Such as `HOOKLINE_KAFKA_CLIENT_SASL_PASSWORD`.
fn as_client_property(name: &str) -> Option<String> {
    let words = words(name).join("_");
    let property = words.strip_prefix("HOOKLINE_KAFKA_CLIENT_")?;
    Some(format!("{KAFKA_CLIENT}{property}"))
}

/// Such as `HOOKLINE_PLANS_FREE_PER_DAY`. A plan takes the same keys as `[limits]`.
fn as_limit_of_plan(name: &str, known: &BTreeSet<&str>) -> Option<String> {
    let words = words(name).join("_");
    let plan_and_limit = words
        .strip_prefix("HOOKLINE_PLANS_")
        .or_else(|| words.strip_prefix("HOOKLINE_PLAN_"))?;
    let mut limits = known.iter().filter_map(|name| name.strip_prefix(LIMITS));
    limits.find_map(|limit| {
        let plan = plan_and_limit.strip_suffix(limit)?.strip_suffix('_')?;
        Some(format!("HOOKLINE_PLANS__{plan}__{limit}"))
    })
}

/// A right key with no table, such as `HOOKLINE_BROKERS`, or with the wrong one.
fn in_another_table(name: &str, known: &BTreeSet<&str>) -> Option<String> {
    let name = name.to_uppercase();
    let key = last_key(&name)?;
    let same_key = known
        .iter()
        .find(|candidate| last_key(candidate) == Some(key));
    same_key.map(|candidate| candidate.to_string())
}

fn last_key(variable: &str) -> Option<&str> {
    variable.strip_prefix(VARIABLE_PREFIX)?.rsplit("__").next()
}

/// Whether it starts as the variables of one of the settings' tables do, or is written like them.
fn names_a_table(name: &str, known: &BTreeSet<&str>) -> bool {
    if name.starts_with(VARIABLE_PREFIX) && name.contains("__") {
        return true;
    }
    let words = words(name);
    let Some(start) = words.get(..2) else {
        return false;
    };
    let table = format!("{}__", start.join("_"));
    // The user names the plans, so none of them need be among the known names.
    table == "HOOKLINE_PLANS__" || known.iter().any(|candidate| candidate.starts_with(&table))
}

/// In capitals, and without whatever separates them.
fn words(name: &str) -> Vec<String> {
    name.split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !word.is_empty())
        .map(str::to_uppercase)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_settings_a_name_is_questioned_only_while_the_real_one_is_unset() {
        let warnings = |names: &[&str]| {
            let environment: Vec<_> = names.iter().map(|name| (name.into(), "1".into())).collect();
            misspelt_flag_variables(&environment)
        };
        assert_eq!(
            warnings(&[
                "HOOKLINE_API_URL",
                "HOOKLINE_KEYFILE",
                "HOOKLINE_KAFKA__BROKERS"
            ]),
            [
                "HOOKLINE_API_URL is ignored; did you mean HOOKLINE_URL?",
                "HOOKLINE_KEYFILE is ignored; did you mean HOOKLINE_KEY_FILE?"
            ]
        );
        assert_eq!(warnings(&["HOOKLINE_API_URL", "HOOKLINE_URL"]), [""; 0]);
    }
}
