//! Reads variables back from a body, at the places where its template puts those of a sample.

use std::collections::BTreeMap;

use hookline_model::json::Raw;

use crate::sample;
use crate::template::Template;
use crate::variable::Variable;

/// A value of the sample's body, and the one at the same place in the real body.
struct Pair<'a> {
    sample: Raw<'a>,
    real: Raw<'a>,
}

/// Those of the template's variables that can be found. `None` if the template cannot be tried on
/// a sample, or if either body is not JSON.
pub fn variables_in(template: &Template, body: &str) -> Option<BTreeMap<Variable, String>> {
    let input = sample::full();
    let Ok(Some(sample_body)) = template.rehearse(&|variable| input.get(variable)) else {
        return None;
    };
    let mut pairs = Vec::new();
    pair_up(
        Raw::parse(&sample_body).ok()?,
        Raw::parse(body).ok()?,
        &mut pairs,
    );

    let mut variables = BTreeMap::new();
    for &variable in Variable::ALL
        .iter()
        .filter(|variable| template.uses(**variable))
    {
        let in_sample = input.get(variable);
        let found = if variable.is_payload() {
            find_payload(&pairs, in_sample.as_str())
        } else {
            find_text(&pairs, in_sample.as_str())
        };
        if let Some(value) = found {
            variables.insert(variable, value);
        }
    }
    Some(variables)
}

fn find_payload(pairs: &[Pair<'_>], in_sample: &str) -> Option<String> {
    let pair = pairs.iter().find(|pair| pair.sample.text() == in_sample)?;
    Some(pair.real.text().to_owned())
}

/// It may be a whole value or a part of one, as in `evt_` and a UUID. The closest fit wins.
fn find_text(pairs: &[Pair<'_>], in_sample: &str) -> Option<String> {
    let candidates = pairs.iter().filter_map(|pair| {
        let sample = pair.sample.as_identifier()?;
        let real = pair.real.as_identifier()?;
        let (prefix, suffix) = sample.split_once(in_sample)?;
        let value = real.strip_prefix(prefix)?.strip_suffix(suffix)?;
        Some((sample.len(), value.to_owned()))
    });
    let (_, value) = candidates.min_by_key(|(length, _)| *length)?;
    Some(value)
}

fn pair_up<'a>(sample: Raw<'a>, real: Raw<'a>, pairs: &mut Vec<Pair<'a>>) {
    pairs.push(Pair { sample, real });
    if let Some(members) = sample.as_object() {
        let real_members = real.as_object().unwrap_or_default();
        for (name, sample) in members.0 {
            if let Some(real) = name.as_str().and_then(|name| real_members.get(&name)) {
                pair_up(sample, real, pairs);
            }
        }
    } else if let Some(elements) = sample.as_array() {
        let real_elements = real.as_array().unwrap_or_default();
        for (sample, real) in elements.into_iter().zip(real_elements) {
            pair_up(sample, real, pairs);
        }
    }
}
