//! MiniJinja templates, cut into literals, bare variables and the programs in between.
//!
//! Most templates only fill in variables. Those never reach the interpreter, so a payload is
//! copied once, into the output. The same parts let a receiver read a header back into variables.

mod check;
mod filters;
mod program;
mod value;

use std::ops::Range;

use minijinja::machinery::{Token, tokenize};
use minijinja::syntax::SyntaxConfig;

use crate::js;
use crate::variable::{Datum, Place, Scope, Variable};
pub use program::Program;

pub struct Template {
    pub source: String,
    place: Place,
    parts: Vec<Part>,
}

pub struct Part {
    /// Where it starts in the template's source.
    pub offset: usize,
    pub kind: Kind,
}

pub enum Kind {
    Literal(String),
    Variable(Variable),
    /// One expression, or everything from the first `{% … %}` on.
    Program(Box<Program>),
}

/// What is wrong with a template, and at which byte of it.
#[derive(Debug)]
pub struct Mistake {
    pub offset: usize,
    pub cause: String,
}

impl Mistake {
    /// The same mistake in a longer source, where its part begins at `start`.
    fn after(self, start: usize) -> Self {
        Self {
            offset: start + self.offset,
            ..self
        }
    }
}

/// Why a template could not be rendered, in words that hold no value.
#[derive(Debug)]
pub struct Failure {
    pub cause: String,
}

impl Failure {
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
        }
    }
}

impl Template {
    pub fn compile(source: &str, place: Place) -> Result<Self, Mistake> {
        // A final line break is the file's layout, except in a message, where every byte is signed.
        let source = if place == Place::Message {
            source
        } else {
            source.trim_end_matches('\n')
        };
        let program = |range: Range<usize>| match Program::compile(&source[range.clone()], place) {
            Ok(program) => Ok(Kind::Program(Box::new(program))),
            Err(mistake) => Err(mistake.after(range.start)),
        };
        let mut parts = Vec::new();
        let mut tokens = tokenize(source, false, syntax());
        while let Some(token) = tokens.next() {
            let (token, span) = token.map_err(|error| Mistake::of(&error, source))?;
            let offset = span.start_offset as usize;
            if let Token::TemplateData(text) = token {
                parts.push(Part {
                    offset,
                    kind: Kind::Literal(text.to_owned()),
                });
                continue;
            }
            let is_end =
                |token: &Result<_, _>| matches!(token, Ok((Token::VariableEnd, _)) | Err(_));
            let (Token::VariableStart, Some(Ok((_, last)))) = (token, tokens.find(is_end)) else {
                parts.push(Part {
                    offset,
                    kind: program(offset..source.len())?,
                });
                break;
            };
            let range = offset..last.end_offset as usize;
            let kind = bare(&source[range.clone()], place)
                .map_or_else(|| program(range), |it| Ok(Kind::Variable(it)));
            parts.push(Part {
                offset,
                kind: kind?,
            });
        }
        Ok(Self {
            source: source.into(),
            place,
            parts,
        })
    }

    pub fn parts(&self) -> &[Part] {
        &self.parts
    }

    pub fn uses(&self, variable: Variable) -> bool {
        self.parts.iter().any(|part| match &part.kind {
            Kind::Literal(_) => false,
            Kind::Variable(used) => *used == variable,
            Kind::Program(program) => program.variables().contains(&variable),
        })
    }

    /// Whether each hole takes exactly one value, whatever the event.
    pub fn has_fixed_shape(&self) -> bool {
        self.parts
            .iter()
            .all(|part| !matches!(&part.kind, Kind::Program(program) if !program.has_fixed_shape()))
    }

    pub fn render<'a>(&self, scope: &impl Scope<'a>) -> Result<String, Failure> {
        let mut values = program::Values::default();
        self.write(scope, |program, _| {
            program
                .run(scope, &mut values)
                .map_err(|error| Failure::of(&error))
        })
    }

    /// Renders on a sample. `None` means that the sample says nothing about the output.
    pub fn rehearse<'a>(&self, scope: &impl Scope<'a>) -> Result<Option<String>, Mistake> {
        let mut is_telling = true;
        let output = self.write(scope, |program, start| {
            let output = program
                .rehearse(scope)
                .map_err(|mistake| mistake.after(start))?;
            is_telling &= output.is_some();
            Ok(output.unwrap_or_default())
        })?;
        Ok(is_telling.then_some(output))
    }

    /// The offset in the source that wrote a given byte of what [`Self::rehearse`] gave.
    pub fn origin<'a>(&self, scope: &impl Scope<'a>, mut byte: usize) -> usize {
        for (index, part) in self.parts.iter().enumerate() {
            let mut written = String::new();
            match &part.kind {
                Kind::Literal(text) => written.push_str(text),
                Kind::Variable(variable) => self.push(&mut written, &scope(*variable)),
                Kind::Program(program) => {
                    written = program.rehearse(scope).ok().flatten().unwrap_or_default()
                }
            }
            match (byte.checked_sub(written.len()), &part.kind) {
                (Some(rest), _) if index + 1 < self.parts.len() => byte = rest,
                (_, Kind::Literal(_)) => return part.offset + byte.min(written.len()),
                (_, Kind::Variable(_)) => return part.offset,
                (_, Kind::Program(program)) => return part.offset + program.origin(scope, byte),
            }
        }
        0
    }

    /// Joins the parts, leaving each program and its offset to `run`.
    pub fn write<'a, E>(
        &self,
        scope: &impl Scope<'a>,
        mut run: impl FnMut(&Program, usize) -> Result<String, E>,
    ) -> Result<String, E> {
        let mut out = String::new();
        let mut has_gaps = false;
        for part in &self.parts {
            match &part.kind {
                Kind::Literal(text) => out.push_str(text),
                Kind::Variable(variable) => self.push(&mut out, &scope(*variable)),
                Kind::Program(program) => {
                    let output = run(program, part.offset)?;
                    has_gaps |= self.place == Place::Body && output.contains(filters::GAP);
                    out.push_str(&output);
                }
            }
        }
        Ok(if has_gaps {
            filters::close_gaps(&out)
        } else {
            out
        })
    }

    fn push(&self, out: &mut String, datum: &Datum<'_>) {
        // Room for what follows too, so that a closing brace does not move a whole payload.
        out.reserve(datum.as_str().len() + 64);
        match (self.place, datum) {
            (Place::Body, Datum::Text(text)) => js::push_string(out, text),
            _ => out.push_str(datum.as_str()),
        }
    }
}

/// The variable in `{{ event.id }}`, if the interpreter would do nothing but write it.
fn bare(expression: &str, place: Place) -> Option<Variable> {
    let variable = Variable::named(expression.strip_prefix("{{")?.strip_suffix("}}")?.trim())?;
    (variable != Variable::Data && place != Place::Link && variable.check_place(place).is_ok())
        .then_some(variable)
}

fn syntax() -> SyntaxConfig {
    SyntaxConfig::builder()
        .keep_trailing_newline(true)
        .build()
        .unwrap_or_default()
}
