//! MiniJinja templates, cut into literals, bare variables and the programs in between.
//!
//! Most templates only fill in variables. Those never reach the interpreter, so a payload is
//! copied once, into the output. `examples/rendering.rs` measures what that saves. The same parts
//! let a receiver read a header back into variables.

mod check;
mod engine;
mod error;
mod filters;
mod machinery;
mod output;
mod program;
mod value;

use std::ops::Range;

pub use error::{RenderProblem, TemplateMistake, start_of_line};
pub use program::{Program, ValueCache};

use crate::js;
use crate::variable::{Bindings, Placement, Variable, VariableValue};
use machinery::Segment;

pub struct Template {
    pub source: String,
    placement: Placement,
    parts: Vec<Part>,
}

pub struct Part {
    /// Where it starts in the template's source.
    pub offset: usize,
    pub kind: PartKind,
}

pub enum PartKind {
    Literal(String),
    Variable(Variable),
    /// One expression, or everything from the first `{% … %}` on.
    Program(Box<Program>),
}

impl Part {
    fn expression(
        source: &str,
        range: Range<usize>,
        placement: Placement,
    ) -> Result<Self, TemplateMistake> {
        match bare_variable(&source[range.clone()], placement) {
            Some(variable) => Ok(Self {
                offset: range.start,
                kind: PartKind::Variable(variable),
            }),
            None => Self::program(source, range, placement),
        }
    }

    fn program(
        source: &str,
        range: Range<usize>,
        placement: Placement,
    ) -> Result<Self, TemplateMistake> {
        let offset = range.start;
        let program =
            Program::compile(&source[range], placement).map_err(|mistake| mistake.after(offset))?;
        Ok(Self {
            offset,
            kind: PartKind::Program(Box::new(program)),
        })
    }
}

impl Template {
    pub fn compile(source: &str, placement: Placement) -> Result<Self, TemplateMistake> {
        // A final line break is the file's layout, except in a message, where every byte is signed.
        let source = if placement == Placement::Message {
            source
        } else {
            source.trim_end_matches('\n')
        };
        let mut parts = Vec::new();
        for segment in machinery::segments(source) {
            parts.push(match segment {
                Segment::Text { offset, text } => Part {
                    offset,
                    kind: PartKind::Literal(text.to_owned()),
                },
                Segment::Expression(range) => Part::expression(source, range, placement)?,
                Segment::Remainder(range) => Part::program(source, range, placement)?,
                Segment::Unreadable(error) => return Err(TemplateMistake::of(&error, source)),
            });
        }
        Ok(Self {
            source: source.into(),
            placement,
            parts,
        })
    }

    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    pub fn uses(&self, variable: Variable) -> bool {
        self.parts.iter().any(|part| match &part.kind {
            PartKind::Literal(_) => false,
            PartKind::Variable(used) => *used == variable,
            PartKind::Program(program) => program.variables().contains(&variable),
        })
    }

    /// Whether each hole takes exactly one value, whatever the event.
    pub fn has_fixed_shape(&self) -> bool {
        self.parts.iter().all(|part| match &part.kind {
            PartKind::Literal(_) | PartKind::Variable(_) => true,
            PartKind::Program(program) => program.has_fixed_shape(),
        })
    }

    pub fn render<'a>(&self, bindings: &impl Bindings<'a>) -> Result<String, RenderProblem> {
        let mut values = ValueCache::default();
        self.write(bindings, |program, _| {
            program
                .run(bindings, &mut values)
                .map_err(|error| RenderProblem::of(&error))
        })
    }

    /// Renders on a sample. `None` means that the sample says nothing about the output.
    pub fn rehearse<'a>(
        &self,
        bindings: &impl Bindings<'a>,
    ) -> Result<Option<String>, TemplateMistake> {
        let mut is_telling = true;
        let output = self.write(bindings, |program, start| {
            let output = program
                .rehearse(bindings)
                .map_err(|mistake| mistake.after(start))?;
            is_telling &= output.is_some();
            Ok(output.unwrap_or_default())
        })?;
        Ok(is_telling.then_some(output))
    }

    /// The offset in the source that wrote a given byte of what [`Self::rehearse`] gave.
    pub fn origin<'a>(&self, bindings: &impl Bindings<'a>, mut byte: usize) -> usize {
        for (index, part) in self.parts.iter().enumerate() {
            let mut written = String::new();
            match &part.kind {
                PartKind::Literal(text) => written.push_str(text),
                PartKind::Variable(variable) => self.push(&mut written, &bindings(*variable)),
                PartKind::Program(program) => {
                    written = program
                        .rehearse(bindings)
                        .ok()
                        .flatten()
                        .unwrap_or_default()
                }
            }
            let is_last = index + 1 == self.parts.len();
            if byte >= written.len() && !is_last {
                byte -= written.len();
                continue;
            }
            let within_part = match &part.kind {
                PartKind::Literal(_) => byte.min(written.len()),
                PartKind::Variable(_) => 0,
                PartKind::Program(program) => program.origin(bindings, byte),
            };
            return part.offset + within_part;
        }
        0
    }

    /// Joins the parts, leaving each program and its offset to `run`.
    pub fn write<'a, E>(
        &self,
        bindings: &impl Bindings<'a>,
        mut run: impl FnMut(&Program, usize) -> Result<String, E>,
    ) -> Result<String, E> {
        let mut out = String::new();
        let mut has_gaps = false;
        for part in &self.parts {
            match &part.kind {
                PartKind::Literal(text) => out.push_str(text),
                PartKind::Variable(variable) => self.push(&mut out, &bindings(*variable)),
                PartKind::Program(program) => {
                    let written = run(program, part.offset)?;
                    has_gaps |= self.placement == Placement::Body && written.contains(output::GAP);
                    out.push_str(&written);
                }
            }
        }
        Ok(if has_gaps {
            output::close_gaps(&out)
        } else {
            out
        })
    }

    fn push(&self, out: &mut String, value: &VariableValue<'_>) {
        // Room for what follows too, so that a closing brace does not move a whole payload.
        out.reserve(value.as_str().len() + 64);
        match (self.placement, value) {
            (Placement::Body, VariableValue::Text(text)) => js::push_string(out, text),
            _ => out.push_str(value.as_str()),
        }
    }
}

/// The variable in `{{ event.id }}`, if the interpreter would do nothing but write it.
fn bare_variable(expression: &str, placement: Placement) -> Option<Variable> {
    let name = expression.strip_prefix("{{")?.strip_suffix("}}")?.trim();
    let variable = Variable::named(name)?;
    // `data` is parsed before it is written, a link encodes its values, and a variable that may not
    // stand here is reported when it is compiled as a program.
    if variable == Variable::Data
        || placement == Placement::Link
        || variable.check_placement(placement).is_err()
    {
        return None;
    }
    Some(variable)
}
