//! Works back from a request to the variables that it was rendered from.
//!
//! A header is matched against the parts of its template. A body is read as JSON, at the places
//! where the same template puts each variable of a sample.

use std::collections::{BTreeMap, HashMap, HashSet};

use hookline_model::Timestamp;
use hookline_model::json::Raw;
use http::HeaderName;

use super::{Received, VerifyError};
use crate::dialect::{Header, MAX_HEADER_BYTES};
use crate::template::{Failure, Kind, Part, Template};
use crate::variable::{Datum, Variable};
use crate::{Dialect, sample};

/// Variables that are two views of one value.
const TWINS: [[Variable; 2]; 2] = [
    [Variable::EventAccount, Variable::EventAccountNumber],
    [Variable::EventData, Variable::Data],
];

#[derive(Default)]
pub struct Recovered<'a> {
    /// Each as it would be written in a header.
    variables: BTreeMap<Variable, String>,
    /// What expressions such as `event.type | upper` gave, by their source.
    outputs: HashMap<String, &'a str>,
    /// Each signature header, and the signatures in it where those can be told apart.
    signatures: HashMap<HeaderName, (&'a str, Option<&'a str>)>,
    time_in_body: Option<Timestamp>,
}

impl<'a> Recovered<'a> {
    pub fn from_request(
        dialect: &Dialect,
        received: &Received<'a>,
        body: &str,
    ) -> Result<Self, VerifyError> {
        let mut recovered = Self {
            variables: from_body(&dialect.body, body).unwrap_or_default(),
            ..Self::default()
        };
        recovered.time_in_body = recovered.time();
        let missing = |header: &Header| VerifyError::MissingHeader(header.label.clone());
        let malformed = |header: &Header| VerifyError::MalformedHeader(header.label.clone());
        let text_of = |header: &Header| {
            let value = received
                .headers
                .get(&header.name)
                .ok_or_else(|| missing(header))?;
            str::from_utf8(value.as_bytes())
                .ok()
                .filter(|it| it.len() <= MAX_HEADER_BYTES)
                .ok_or_else(|| malformed(header))
        };
        dialect
            .signatures
            .iter()
            .try_for_each(|signature| text_of(&signature.header).map(drop))?;

        // A constant, such as the user agent, proves nothing, and proxies change them.
        let varies = |header: &&Header| {
            header
                .value
                .parts()
                .iter()
                .any(|part| !matches!(part.kind, Kind::Literal(_)))
        };
        for header in dialect.headers.iter().filter(varies) {
            let is_signed = |it: &Variable| header.value.uses(*it) && dialect.signs(*it);
            if recovered.learn(&header.value, text_of(header)?).is_none()
                && Variable::ALL.iter().any(is_signed)
            {
                return Err(malformed(header));
            }
        }
        for signature in &dialect.signatures {
            let (header, text) = (&signature.header, text_of(&signature.header)?);
            let list = recovered
                .learn(&header.value, text)
                .ok_or_else(|| malformed(header))?;
            if let Some(list) = list {
                // Every item shows the same variables, but another sender may mix in items of other forms.
                let items = signature
                    .separator
                    .iter()
                    .flat_map(|separator| list.split(separator.as_str()));
                let mut candidates = items.chain([list]);
                candidates
                    .find_map(|item| recovered.learn(&signature.each, item))
                    .ok_or_else(|| malformed(header))?;
            }
            recovered
                .signatures
                .insert(header.name.clone(), (text, list));
        }
        recovered.variables.extend(received.known.iter().cloned());
        recovered.infer();
        Ok(recovered)
    }

    /// Keeps what the text shows, if it fits the template, and gives what stood for `signatures`.
    fn learn(&mut self, template: &Template, text: &'a str) -> Option<Option<&'a str>> {
        let mut list = None;
        for (part, piece) in
            template
                .parts()
                .iter()
                .zip(cut(template.parts(), text, &mut HashSet::new())?)
        {
            match &part.kind {
                Kind::Variable(Variable::Signatures) => list = Some(piece),
                Kind::Literal(_) | Kind::Variable(Variable::Digest) => {}
                Kind::Variable(variable) => _ = self.variables.insert(*variable, piece.to_owned()),
                Kind::Program(program) => {
                    _ = self.outputs.insert(program.source().to_owned(), piece)
                }
            }
        }
        Some(list)
    }

    fn infer(&mut self) {
        for twins in TWINS {
            if let Some(value) = twins
                .iter()
                .find_map(|twin| self.variables.get(twin))
                .cloned()
            {
                twins.into_iter().for_each(|twin| {
                    _ = self.variables.entry(twin).or_insert_with(|| value.clone())
                });
            }
        }
        if let Some(time) = self.time() {
            self.variables
                .entry(Variable::AttemptSeconds)
                .or_insert_with(|| time.seconds().to_string());
        }
    }

    fn number(&self, variable: Variable) -> Option<i64> {
        // Too many digits is a time far in the future, and must not read as no time at all.
        self.variables
            .get(&variable)
            .map(|digits| digits.parse().unwrap_or(i64::MAX))
    }

    fn time(&self) -> Option<Timestamp> {
        let millis = self
            .number(Variable::AttemptMillis)
            .map(Timestamp::from_millis);
        millis.or_else(|| {
            self.number(Variable::AttemptSeconds)
                .map(Timestamp::from_seconds)
        })
    }

    /// The attempt's time, if a signature vouches for it.
    pub fn signed_time(&self, dialect: &Dialect) -> Option<Timestamp> {
        let signed = |variable| self.number(variable).filter(|_| dialect.signs(variable));
        let millis = signed(Variable::AttemptMillis).map(Timestamp::from_millis);
        let seconds = signed(Variable::AttemptSeconds).map(Timestamp::from_seconds);
        millis
            .or(seconds)
            .or(self.time_in_body.filter(|_| dialect.signs(Variable::Body)))
    }

    pub fn signature_header(&self, name: &HeaderName) -> (&'a str, Option<&'a str>) {
        self.signatures.get(name).copied().unwrap_or_default()
    }

    /// Renders a template of the header `label` again, from what was recovered and what is given.
    pub fn render(
        &self,
        template: &Template,
        given: &[(Variable, Datum<'_>)],
        label: &str,
    ) -> Result<String, VerifyError> {
        let find = |variable: Variable| {
            let given = given
                .iter()
                .find(|(name, _)| *name == variable)
                .map(|(_, datum)| datum.clone());
            given.or_else(|| {
                self.variables
                    .get(&variable)
                    .map(|text| variable.read(text))
            })
        };
        let require = |variable: &Variable| {
            find(*variable)
                .map(drop)
                .ok_or(VerifyError::NotSent(*variable))
        };
        for part in template.parts() {
            if let Kind::Variable(variable) = &part.kind {
                require(variable)?;
            }
        }
        let scope = |variable| find(variable).unwrap_or(Datum::NULL);
        template.write(&scope, |program, _| {
            // What depends on the signature must be computed: copying it would pass any forgery.
            let is_copyable = !given
                .iter()
                .any(|(name, _)| program.variables().contains(name));
            if let Some(output) = self.outputs.get(program.source()).filter(|_| is_copyable) {
                return Ok((*output).to_owned());
            }
            program.variables().iter().try_for_each(require)?;
            let failed = |error| VerifyError::Unworkable {
                header: label.to_owned(),
                cause: Failure::of(&error).cause,
            };
            program.run(&scope, &mut Default::default()).map_err(failed)
        })
    }
}

/// Cuts the text into one piece for each part. `dead_ends` keeps the search from repeating itself.
fn cut<'t>(
    parts: &[Part],
    text: &'t str,
    dead_ends: &mut HashSet<(usize, usize)>,
) -> Option<Vec<&'t str>> {
    let Some((last, before)) = parts.split_last() else {
        return text.is_empty().then(Vec::new);
    };
    if !dead_ends.insert((parts.len(), text.len())) {
        return None;
    }
    let digits = text.bytes().rev().take_while(u8::is_ascii_digit).count();
    let lengths = match &last.kind {
        // HTTP drops the spaces around a value.
        Kind::Literal(literal) if literal.trim_ascii() == text && before.is_empty() => {
            text.len()..=text.len()
        }
        Kind::Literal(literal) => text
            .ends_with(literal.as_str())
            .then_some(literal.len()..=literal.len())?,
        Kind::Variable(Variable::AttemptSeconds | Variable::EventSeconds) => 1..=digits.min(10),
        Kind::Variable(Variable::AttemptMillis) => 1..=digits.min(13),
        Kind::Variable(Variable::AttemptNumber | Variable::AttemptNonce) => 1..=digits,
        _ if before.is_empty() => text.len()..=text.len(),
        Kind::Variable(Variable::DeliveryId | Variable::EventUuid | Variable::WebhookId) => 36..=36,
        _ => 0..=text.len(),
    };
    lengths.rev().find_map(|length| {
        let (rest, piece) = text.split_at_checked(text.len().checked_sub(length)?)?;
        let mut pieces = cut(before, rest, dead_ends)?;
        pieces.push(piece);
        Some(pieces)
    })
}

fn from_body(template: &Template, body: &str) -> Option<BTreeMap<Variable, String>> {
    let attempt = sample::full();
    let model = template
        .rehearse(&|variable| attempt.get(variable))
        .ok()??;
    let mut pairs = Vec::new();
    pair_up(Raw::parse(&model).ok()?, Raw::parse(body).ok()?, &mut pairs);

    let find = |variable: Variable| {
        let marker = attempt.get(variable);
        let marker = marker.as_str();
        if variable.is_payload() {
            return pairs
                .iter()
                .find(|(model, _)| model.text() == marker)
                .map(|(_, real)| real.text().to_owned());
        }
        // It may be the whole value or a part of it, as in `evt_` and a UUID. The closest fit wins.
        let found = pairs.iter().filter_map(|(model, real)| {
            let (model, real) = (model.as_identifier()?, real.as_identifier()?);
            let (prefix, suffix) = model.split_once(marker)?;
            Some((
                model.len(),
                real.strip_prefix(prefix)?.strip_suffix(suffix)?.to_owned(),
            ))
        });
        found
            .min_by_key(|(length, _)| *length)
            .map(|(_, value)| value)
    };
    let used = Variable::ALL
        .iter()
        .copied()
        .filter(|variable| template.uses(*variable));
    Some(
        used.filter_map(|variable| Some((variable, find(variable)?)))
            .collect(),
    )
}

/// Lists each value of the model with the one at the same place in the real body.
fn pair_up<'m, 'r>(model: Raw<'m>, real: Raw<'r>, pairs: &mut Vec<(Raw<'m>, Raw<'r>)>) {
    pairs.push((model, real));
    if let Some(members) = model.as_object() {
        let real = real.as_object().unwrap_or_default();
        for (name, model) in members.0 {
            if let Some(real) = name.as_str().and_then(|name| real.get(&name)) {
                pair_up(model, real, pairs);
            }
        }
    } else if let Some(elements) = model.as_array() {
        for (model, real) in elements
            .into_iter()
            .zip(real.as_array().unwrap_or_default())
        {
            pair_up(model, real, pairs);
        }
    }
}
