//! Works back from a request to the variables that it was rendered from.
//!
//! A header is matched against the parts of its template. A body is read as JSON, at the places
//! where the same template puts each variable of a sample.

use std::collections::{BTreeMap, HashMap, HashSet};

use hookline_model::Timestamp;
use http::{HeaderMap, HeaderName};

use super::body::variables_in;
use super::error::VerifyError;
use super::received::Received;
use crate::Dialect;
use crate::header::{Header, MAX_HEADER_BYTES};
use crate::signature::Signature;
use crate::template::{Part, PartKind, RenderProblem, Template, ValueCache};
use crate::variable::{Variable, VariableValue};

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
    signatures: HashMap<HeaderName, SentSignature<'a>>,
    /// The attempt's time as the body has it, before any header could say otherwise.
    time_in_body: Option<Timestamp>,
}

/// A signature header as it was sent.
#[derive(Clone, Copy, Default)]
pub struct SentSignature<'a> {
    pub whole: &'a str,
    /// What stood for `{{ signatures }}`, where that can be told apart from the rest.
    pub list: Option<&'a str>,
}

/// The text is nothing that the template could have written.
struct DoesNotFit;

impl<'a> Recovered<'a> {
    pub fn from_request(
        dialect: &Dialect,
        received: &Received<'a>,
        body: &str,
    ) -> Result<Self, VerifyError> {
        let mut recovered = Self {
            variables: variables_in(&dialect.body, body).unwrap_or_default(),
            ..Self::default()
        };
        recovered.time_in_body = recovered.time();
        // A missing signature is reported before any other header, since it says the most.
        for signature in &dialect.signatures {
            text_of(&signature.header, received.headers)?;
        }
        for header in &dialect.headers {
            recovered.learn_header(dialect, header, received.headers)?;
        }
        for signature in &dialect.signatures {
            let text = text_of(&signature.header, received.headers)?;
            recovered
                .learn_signature(signature, text)
                .map_err(|DoesNotFit| malformed(&signature.header))?;
        }
        recovered.variables.extend(received.known.iter().cloned());
        recovered.infer();
        Ok(recovered)
    }

    fn learn_header(
        &mut self,
        dialect: &Dialect,
        header: &Header,
        headers: &'a HeaderMap,
    ) -> Result<(), VerifyError> {
        // A constant, such as the user agent, proves nothing, and proxies change them.
        let is_literal = |part: &Part| matches!(part.kind, PartKind::Literal(_));
        if header.value.parts().iter().all(is_literal) {
            return Ok(());
        }
        let text = text_of(header, headers)?;
        let is_signed =
            |variable: &Variable| header.value.uses(*variable) && dialect.signs(*variable);
        match self.learn(&header.value, text) {
            Err(DoesNotFit) if Variable::ALL.iter().any(is_signed) => Err(malformed(header)),
            _ => Ok(()),
        }
    }

    fn learn_signature(&mut self, signature: &Signature, whole: &'a str) -> Result<(), DoesNotFit> {
        let list = self.learn(&signature.header.value, whole)?;
        if let Some(list) = list {
            self.learn_from_any_item(signature, list)?;
        }
        self.signatures
            .insert(signature.header.name.clone(), SentSignature { whole, list });
        Ok(())
    }

    /// Every item shows the same variables, but another sender may mix in items of other forms.
    fn learn_from_any_item(
        &mut self,
        signature: &Signature,
        list: &'a str,
    ) -> Result<(), DoesNotFit> {
        if let Some(separator) = &signature.separator {
            for item in list.split(separator.as_str()) {
                if self.learn(&signature.each, item).is_ok() {
                    return Ok(());
                }
            }
        }
        // The list may be one item, which itself holds the separator.
        self.learn(&signature.each, list).map(drop)
    }

    /// Keeps what the text shows, and gives what stood for `signatures` if the template has it.
    fn learn(&mut self, template: &Template, text: &'a str) -> Result<Option<&'a str>, DoesNotFit> {
        let pieces = cut(template.parts(), text, &mut HashSet::new()).ok_or(DoesNotFit)?;
        let mut list = None;
        for (part, piece) in template.parts().iter().zip(pieces) {
            match &part.kind {
                PartKind::Variable(Variable::Signatures) => list = Some(piece),
                PartKind::Literal(_) | PartKind::Variable(Variable::Digest) => {}
                PartKind::Variable(variable) => {
                    self.variables.insert(*variable, piece.to_owned());
                }
                PartKind::Program(program) => {
                    self.outputs.insert(program.source().to_owned(), piece);
                }
            }
        }
        Ok(list)
    }

    /// Fills in the variables that follow from others.
    fn infer(&mut self) {
        for twins in TWINS {
            let known = twins.iter().find_map(|twin| self.variables.get(twin));
            if let Some(value) = known.cloned() {
                for twin in twins {
                    self.variables.entry(twin).or_insert_with(|| value.clone());
                }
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
        if let Some(millis) = self.number(Variable::AttemptMillis) {
            return Some(Timestamp::from_millis(millis));
        }
        self.number(Variable::AttemptSeconds)
            .map(Timestamp::from_seconds)
    }

    /// The attempt's time, if a signature vouches for it.
    pub fn signed_time(&self, dialect: &Dialect) -> Option<Timestamp> {
        if dialect.signs(Variable::AttemptMillis)
            && let Some(millis) = self.number(Variable::AttemptMillis)
        {
            return Some(Timestamp::from_millis(millis));
        }
        if dialect.signs(Variable::AttemptSeconds)
            && let Some(seconds) = self.number(Variable::AttemptSeconds)
        {
            return Some(Timestamp::from_seconds(seconds));
        }
        if dialect.signs(Variable::Body) {
            return self.time_in_body;
        }
        None
    }

    pub fn signature_header(&self, name: &HeaderName) -> SentSignature<'a> {
        self.signatures.get(name).copied().unwrap_or_default()
    }

    /// Renders a template of the header `label` again, from what was recovered and what is given.
    pub fn render(
        &self,
        template: &Template,
        given: &[(Variable, VariableValue<'_>)],
        label: &str,
    ) -> Result<String, VerifyError> {
        let find = |variable: Variable| {
            if let Some((_, value)) = given.iter().find(|(name, _)| *name == variable) {
                return Some(value.clone());
            }
            self.variables
                .get(&variable)
                .map(|text| variable.read(text))
        };
        let require = |variable: &Variable| match find(*variable) {
            Some(_) => Ok(()),
            None => Err(VerifyError::NotSent(*variable)),
        };
        for part in template.parts() {
            if let PartKind::Variable(variable) = &part.kind {
                require(variable)?;
            }
        }
        let bindings = |variable| find(variable).unwrap_or(VariableValue::NULL);
        template.write(&bindings, |program, _| {
            // What depends on the signature must be computed: copying it would pass any forgery.
            let is_copyable = !given
                .iter()
                .any(|(name, _)| program.variables().contains(name));
            if is_copyable && let Some(output) = self.outputs.get(program.source()) {
                return Ok((*output).to_owned());
            }
            for variable in program.variables() {
                require(variable)?;
            }
            let failed = |error| VerifyError::Unworkable {
                header: label.to_owned(),
                cause: RenderProblem::of(&error).cause,
            };
            program
                .run(&bindings, &mut ValueCache::default())
                .map_err(failed)
        })
    }
}

fn text_of<'a>(header: &Header, headers: &'a HeaderMap) -> Result<&'a str, VerifyError> {
    let Some(value) = headers.get(&header.name) else {
        return Err(VerifyError::MissingHeader(header.label.clone()));
    };
    match str::from_utf8(value.as_bytes()) {
        Ok(text) if text.len() <= MAX_HEADER_BYTES => Ok(text),
        _ => Err(malformed(header)),
    }
}

fn malformed(header: &Header) -> VerifyError {
    VerifyError::MalformedHeader(header.label.clone())
}

/// Cuts the text into one piece for each part, working from the end and trying the longest piece
/// first. `dead_ends` keeps the search from repeating itself.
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
        PartKind::Literal(literal) if literal.trim_ascii() == text && before.is_empty() => {
            text.len()..=text.len()
        }
        PartKind::Literal(literal) if text.ends_with(literal.as_str()) => {
            literal.len()..=literal.len()
        }
        PartKind::Literal(_) => return None,
        PartKind::Variable(Variable::AttemptSeconds | Variable::EventSeconds) => 1..=digits.min(10),
        PartKind::Variable(Variable::AttemptMillis) => 1..=digits.min(13),
        PartKind::Variable(Variable::AttemptNumber | Variable::AttemptNonce) => 1..=digits,
        _ if before.is_empty() => text.len()..=text.len(),
        PartKind::Variable(Variable::DeliveryId | Variable::EventUuid | Variable::WebhookId) => {
            36..=36
        }
        _ => 0..=text.len(),
    };
    lengths.rev().find_map(|length| {
        let (rest, piece) = text.split_at_checked(text.len().checked_sub(length)?)?;
        let mut pieces = cut(before, rest, dead_ends)?;
        pieces.push(piece);
        Some(pieces)
    })
}
