//! All that Hookline takes from MiniJinja's `unstable_machinery`, which any release of it may change.
//! No other file sees its types.
//!
//! The stable API can compile a template, list the variables that it reads, and run it. That is not
//! enough for three things, none of which happens while a request is rendered:
//!
//! - Cutting a template into text and expressions just where MiniJinja would, with its comments,
//!   raw blocks and whitespace control. Verifying needs the parts, to read a header back.
//! - Refusing a chain of operators that would overflow the compiler's stack, before it is compiled.
//! - Finding an unknown filter, test, function or method, or an `include`, in a branch that no sample
//!   takes, and saying on which line it or an unknown variable stands. Otherwise it would show only
//!   when an event took that branch, as a delivery that cannot be sent.

use std::ops::Range;

use minijinja::machinery::{Instruction, Token, get_compiled_template, tokenize};
use minijinja::{Error, Template};

use super::engine::syntax;
use super::error::TemplateMistake;

/// The most operators in one tag, and the most `elif` in one template.
const MAX_CHAIN: usize = 200;

/// A stretch of a template's source.
pub enum Segment<'a> {
    Text {
        offset: usize,
        text: &'a str,
    },
    /// One `{{ … }}`.
    Expression(Range<usize>),
    /// Everything from the first `{% … %}` on, or from an expression that does not end.
    Remainder(Range<usize>),
    /// The lexer could go no further.
    Unreadable(Error),
}

pub fn segments(source: &str) -> Vec<Segment<'_>> {
    let mut segments = Vec::new();
    let mut tokens = tokenize(source, false, syntax());
    while let Some(token) = tokens.next() {
        let (token, span) = match token {
            Ok(found) => found,
            Err(error) => {
                segments.push(Segment::Unreadable(error));
                break;
            }
        };
        let offset = span.start_offset as usize;
        let is_end = |token: &Result<_, _>| matches!(token, Ok((Token::VariableEnd, _)) | Err(_));
        if let Token::TemplateData(text) = token {
            segments.push(Segment::Text { offset, text });
        } else if let Token::VariableStart = token
            && let Some(Ok((_, end))) = tokens.find(is_end)
        {
            segments.push(Segment::Expression(offset..end.end_offset as usize));
        } else {
            segments.push(Segment::Remainder(offset..source.len()));
            break;
        }
    }
    segments
}

/// MiniJinja limits nesting, but its compiler also recurses along a chain such as `a ~ b ~ c`.
pub fn refuse_long_chains(source: &str) -> Result<(), TemplateMistake> {
    use Token::*;
    let mut operators = 0;
    let mut branches = 0;
    for (token, span) in tokenize(source, false, syntax()).map_while(Result::ok) {
        match token {
            VariableStart | BlockStart => operators = 0,
            Ident("elif") => branches += 1,
            Plus
            | Minus
            | Mul
            | Div
            | FloorDiv
            | Pow
            | Mod
            | Dot
            | Tilde
            | Pipe
            | BracketOpen
            | ParenOpen
            | Ident("and" | "or" | "not" | "if" | "is") => operators += 1,
            _ => {}
        }
        if operators.max(branches) > MAX_CHAIN {
            let cause = format!(
                "more than {MAX_CHAIN} operators in one tag, or `elif` in one template: split it up"
            );
            return Err(TemplateMistake {
                offset: span.start_offset as usize,
                cause,
            });
        }
    }
    Ok(())
}

/// One of MiniJinja's instructions, with as much of it as the checks need.
pub enum Operation<'a> {
    /// Reads a name, such as `event`.
    Lookup(&'a str),
    /// Gives a name a value, as `set`, `for` and `macro` do.
    Bind(&'a str),
    /// `.name`
    Attribute(&'a str),
    /// A constant, with its text if it is a string.
    Constant(Option<&'a str>),
    /// `[…]`, after the operations that give the index.
    Index,
    Filter(&'a str),
    Test(&'a str),
    Function(&'a str),
    Method(&'a str),
    Branch,
    /// Writes a value to the output.
    Emit,
    /// `include`, `import`, `extends` or `block`.
    UseAnotherTemplate,
    Other,
}

/// What a template was compiled to, in every branch.
#[derive(Default)]
pub struct Listing<'a> {
    pub operations: Vec<Operation<'a>>,
    /// For each operation, where in the source it comes from.
    pub offsets: Vec<usize>,
}

pub fn listing<'a>(template: &'a Template<'a, 'a>) -> Listing<'a> {
    let instructions = &get_compiled_template(template).instructions;
    let mut listing = Listing::default();
    let mut index = 0;
    while let Some(instruction) = instructions.get(index) {
        let offset = instructions
            .get_span(index)
            .map_or(0, |span| span.start_offset);
        listing.operations.push(operation(instruction));
        listing.offsets.push(offset as usize);
        index += 1;
    }
    listing
}

fn operation<'a>(instruction: &'a Instruction<'a>) -> Operation<'a> {
    use Instruction::*;
    match instruction {
        Lookup(name) => Operation::Lookup(name),
        StoreLocal(name) => Operation::Bind(name),
        GetAttr(name) => Operation::Attribute(name),
        LoadConst(value) => Operation::Constant(value.as_str()),
        GetItem => Operation::Index,
        ApplyFilter(name, ..) => Operation::Filter(name),
        PerformTest(name, ..) => Operation::Test(name),
        CallFunction(name, _) => Operation::Function(name),
        CallMethod(name, _) => Operation::Method(name),
        JumpIfFalse(_) | JumpIfFalseOrPop(_) | JumpIfTrueOrPop(_) => Operation::Branch,
        Emit => Operation::Emit,
        Include(_) | LoadBlocks | CallBlock(_) => Operation::UseAnotherTemplate,
        _ => Operation::Other,
    }
}
