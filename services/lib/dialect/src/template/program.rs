//! Runs the part of a template that takes MiniJinja.

use std::collections::BTreeMap;

use minijinja::{Environment, Error, ErrorKind, Value};

use super::check::{self, Findings};
use super::error::TemplateMistake;
use super::{engine, machinery, output, value};
use crate::variable::{Bindings, Placement, Variable, VariableValue};

pub struct Program {
    engine: Environment<'static>,
    name: &'static str,
    source: String,
    findings: Findings,
}

/// The values that one template's programs share, so that `data` is parsed once for them all.
#[derive(Default)]
pub struct ValueCache(BTreeMap<Variable, Value>);

impl Program {
    pub fn compile(source: &str, placement: Placement) -> Result<Self, TemplateMistake> {
        let name = output::program_name(placement);
        machinery::refuse_long_chains(source)?;
        let mut engine = engine::new();
        let mistake = |error| TemplateMistake::of(&error, source);
        engine
            .add_template_owned(name, source.to_owned())
            .map_err(mistake)?;
        let template = engine.get_template(name).map_err(mistake)?;
        let findings = check::inspect(&engine, &template, placement)?;
        Ok(Self {
            engine,
            name,
            source: source.to_owned(),
            findings,
        })
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    pub fn variables(&self) -> &[Variable] {
        &self.findings.variables
    }

    fn is_expression(&self) -> bool {
        self.source.starts_with("{{")
    }

    /// Whether it writes one JSON value, of the same kind as on the samples.
    pub fn has_fixed_shape(&self) -> bool {
        self.is_expression() && !self.findings.looks_into_payload && !self.findings.varies_in_shape
    }

    pub fn run<'a>(
        &self,
        bindings: &impl Bindings<'a>,
        values: &mut ValueCache,
    ) -> Result<String, Error> {
        self.engine
            .get_template(self.name)?
            .render(self.context(bindings, values))
    }

    /// Runs on a sample. Real payloads are unknown, so an expression that looks into one is not
    /// blamed for what the sample lacks, and is taken to find some text. Of statements that fail
    /// there, nothing can be said.
    pub fn rehearse<'a>(
        &self,
        bindings: &impl Bindings<'a>,
    ) -> Result<Option<String>, TemplateMistake> {
        let is_excused = self.findings.looks_into_payload;
        match self.run(bindings, &mut ValueCache::default()) {
            Ok(output) if is_excused && output == "null" => Ok(self.stand_in()),
            Ok(output) => Ok(Some(output)),
            Err(error) if is_excused && may_be_the_payloads_fault(&error) => Ok(self.stand_in()),
            Err(error) => Err(TemplateMistake::of(&error, &self.source)),
        }
    }

    /// What it is taken to write where the sample lacks what it looks for.
    fn stand_in(&self) -> Option<String> {
        self.is_expression().then(|| r#""sample""#.to_owned())
    }

    /// The offset in the source that wrote a byte of the output.
    pub fn origin<'a>(&self, bindings: &impl Bindings<'a>, byte: usize) -> usize {
        let context = self.context(bindings, &mut ValueCache::default());
        let traced = self
            .engine
            .get_template(self.name)
            .and_then(|template| template.render_with_spans(context));
        let spans = traced.map(|(_, spans)| spans).unwrap_or_default();
        let span = spans
            .iter()
            .find(|span| byte < span.output_range().end)
            .or(spans.last());
        let Some(span) = span else {
            return 0;
        };
        let source = span.source_range();
        let within_span = byte.saturating_sub(span.output_range().start);
        (source.start + within_span).min(source.end.saturating_sub(1))
    }

    /// Only the variables that it reads. Those such as `event.id` are members of one map for their root.
    fn context<'a>(&self, bindings: &impl Bindings<'a>, values: &mut ValueCache) -> Value {
        let groups = self.variables().chunk_by(|a, b| a.root() == b.root());
        Value::from_pairs(groups.map(|group| {
            let first = group[0];
            let root = first.root();
            if first.name() == root {
                return (root, values.get(first, bindings));
            }
            let members = group.iter().map(|&variable| {
                let member = &variable.name()[root.len() + 1..];
                (member, values.get(variable, bindings))
            });
            (root, Value::from_pairs(members))
        }))
    }
}

impl ValueCache {
    fn get<'a>(&mut self, variable: Variable, bindings: &impl Bindings<'a>) -> Value {
        let work_out = || to_value(variable, bindings(variable));
        self.0.entry(variable).or_insert_with(work_out).clone()
    }
}

fn to_value(variable: Variable, value: VariableValue<'_>) -> Value {
    match (variable, value) {
        (_, VariableValue::Text(text)) => text.into(),
        // A string for `length` and `replace`, and marked as JSON for `js`.
        (Variable::Body, VariableValue::Json(json)) => Value::from_safe_string(json.into_owned()),
        (
            Variable::EventData | Variable::EventPrevious | Variable::EventThin,
            VariableValue::Json(json),
        ) => value::verbatim(&json),
        (_, VariableValue::Json(json)) => value::parsed(&json),
    }
}

/// Whether another payload might have got past the error, as it would not past a missing argument.
fn may_be_the_payloads_fault(error: &Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::InvalidOperation | ErrorKind::UndefinedError | ErrorKind::CannotUnpack
    )
}
