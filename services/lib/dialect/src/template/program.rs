//! Runs the part of a template that takes MiniJinja, within a bound on time and memory.

use std::collections::BTreeMap;
use std::error::Error as _;
use std::sync::LazyLock;

use minijinja::{
    AutoEscape, Environment, Error, ErrorKind, Output, State, UndefinedBehavior, Value,
};

use super::check::{self, Findings};
use super::filters::{self, Unfit};
use super::{Failure, Mistake, syntax, value};
use crate::variable::{Datum, Place, Scope, Variable};

/// Enough to loop over the largest event, or to write it several times over.
const FUEL: u64 = 4_000_000;

// A program is named for how its values are written.
const JSON: &str = "json";
pub const URL: &str = "url";
const TEXT: &str = "text";

static ENGINE: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let mut engine = Environment::new();
    engine.set_syntax(syntax());
    engine.set_fuel(Some(FUEL));
    engine.set_debug(false);
    // Events of different types have different members, and a missing one should not lose a delivery.
    engine.set_undefined_behavior(UndefinedBehavior::Chainable);
    engine.set_auto_escape_callback(|name| match name {
        JSON => AutoEscape::Custom(JSON.into()),
        URL => AutoEscape::Custom(URL.into()),
        _ => AutoEscape::None,
    });
    engine.set_formatter(write);
    engine.remove_global("debug");
    filters::add_to(&mut engine);
    engine
});

fn write(out: &mut Output<'_>, state: &mut State<'_, '_>, value: &Value) -> Result<(), Error> {
    let text = match state.name() {
        JSON => filters::in_body(value)?,
        URL => filters::in_link(value)?,
        _ => value::to_text(value)?,
    };
    Ok(out.write_str(&text)?)
}

pub struct Program {
    engine: Environment<'static>,
    name: &'static str,
    source: String,
    findings: Findings,
}

/// The values that one template's programs share, so that `data` is parsed once for them all.
#[derive(Default)]
pub struct Values(BTreeMap<Variable, Value>);

impl Program {
    pub fn compile(source: &str, place: Place) -> Result<Self, Mistake> {
        let name = match place {
            Place::Body => JSON,
            Place::Link => URL,
            _ => TEXT,
        };
        check::bound_size(source)?;
        let mut engine = ENGINE.clone();
        let mistake = |error| Mistake::of(&error, source);
        engine
            .add_template_owned(name, source.to_owned())
            .map_err(mistake)?;
        let findings =
            check::inspect(&engine, &engine.get_template(name).map_err(mistake)?, place)?;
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

    pub fn run<'a>(&self, scope: &impl Scope<'a>, values: &mut Values) -> Result<String, Error> {
        self.engine
            .get_template(self.name)?
            .render(self.context(scope, values))
    }

    /// Runs on a sample. Real payloads are unknown, so an expression that looks into one is not
    /// blamed for what the sample lacks, and is taken to find some text. Of statements that fail
    /// there, nothing can be said.
    pub fn rehearse<'a>(&self, scope: &impl Scope<'a>) -> Result<Option<String>, Mistake> {
        let excused = self.findings.looks_into_payload;
        match self.run(scope, &mut Values::default()) {
            Ok(output) if !excused || output != "null" => Ok(Some(output)),
            Err(error) if !excused || !may_be_the_payloads_fault(&error) => {
                Err(Mistake::of(&error, &self.source))
            }
            _ => Ok(self.is_expression().then(|| r#""sample""#.to_owned())),
        }
    }

    /// The offset in the source that wrote a byte of the output.
    pub fn origin<'a>(&self, scope: &impl Scope<'a>, byte: usize) -> usize {
        let context = self.context(scope, &mut Values::default());
        let traced = self
            .engine
            .get_template(self.name)
            .and_then(|template| template.render_with_spans(context));
        let spans = traced.map(|(_, spans)| spans).unwrap_or_default();
        let span = spans
            .iter()
            .find(|span| byte < span.output_range().end)
            .or(spans.last());
        span.map_or(0, |span| {
            let (written, source) = (span.output_range(), span.source_range());
            (source.start + byte.saturating_sub(written.start)).min(source.end.saturating_sub(1))
        })
    }

    fn context<'a>(&self, scope: &impl Scope<'a>, values: &mut Values) -> Value {
        let groups = self.variables().chunk_by(|a, b| a.root() == b.root());
        Value::from_pairs(groups.map(|group| {
            let mut value = |it: Variable| {
                values
                    .0
                    .entry(it)
                    .or_insert_with(|| to_value(it, scope(it)))
                    .clone()
            };
            let (first, root) = (group[0], group[0].root());
            if first.name() == root {
                return (root, value(first));
            }
            (
                root,
                Value::from_pairs(
                    group
                        .iter()
                        .map(|&member| (&member.name()[root.len() + 1..], value(member))),
                ),
            )
        }))
    }
}

fn to_value(variable: Variable, datum: Datum<'_>) -> Value {
    match (variable, datum) {
        (_, Datum::Text(text)) => text.into(),
        // A string for `length` and `replace`, and marked as JSON for `js`.
        (Variable::Body, Datum::Json(json)) => Value::from_safe_string(json.into_owned()),
        (
            Variable::EventData | Variable::EventPrevious | Variable::EventThin,
            Datum::Json(json),
        ) => value::verbatim(&json),
        (_, Datum::Json(json)) => value::parsed(&json),
    }
}

/// Whether another payload might have got past the error, as it would not past a missing argument.
fn may_be_the_payloads_fault(error: &Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::InvalidOperation | ErrorKind::UndefinedError | ErrorKind::CannotUnpack
    )
}

impl Mistake {
    pub(super) fn of(error: &Error, source: &str) -> Self {
        let start_of = |line: usize| {
            source
                .split_inclusive('\n')
                .take(line.saturating_sub(1))
                .map(str::len)
                .sum()
        };
        let offset = error
            .range()
            .map(|range| range.start)
            .or_else(|| error.line().map(start_of));
        let cause = error.detail().map_or_else(
            || error.kind().to_string(),
            |it| format!("{}: {it}", error.kind()),
        );
        Self {
            offset: offset.unwrap_or(0),
            cause,
        }
    }
}

impl Failure {
    /// MiniJinja's details may quote a value, so only its kind of error is passed on.
    pub fn of(error: &Error) -> Self {
        Self::new(
            match (
                error
                    .source()
                    .and_then(|source| source.downcast_ref::<Unfit>()),
                error.kind(),
            ) {
                (Some(unfit), _) => unfit.to_string(),
                (None, ErrorKind::OutOfFuel) => {
                    "its template does too much work on this event".to_owned()
                }
                (None, kind) => format!(
                    "its template fails on this event ({kind}): check the members that it reads"
                ),
            },
        )
    }
}
