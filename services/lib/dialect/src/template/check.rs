//! Checks every name in a compiled program, also in branches that no sample takes.

use std::collections::BTreeSet;

use hookline_model::text::suggestion;
use minijinja::machinery::{Instruction, Token, get_compiled_template, tokenize};
use minijinja::{Environment, Template};

use super::{Mistake, filters, syntax};
use crate::variable::{Place, Variable};

/// The most operators in one tag, and the most `elif` in one template.
const MAX_CHAIN: usize = 200;
/// Names that MiniJinja binds by itself.
const IMPLICIT: [&str; 2] = ["loop", "caller"];
/// MiniJinja does not list its filters, so these are the ones that a typing error is compared with.
const COMMON_FILTERS: [&str; 12] = [
    "default", "first", "int", "join", "last", "length", "lower", "replace", "string", "title",
    "trim", "upper",
];

#[derive(Default)]
pub struct Findings {
    /// Sorted, so those with one root are together.
    pub variables: Vec<Variable>,
    /// Whether it does more with a payload than pass it on whole.
    pub looks_into_payload: bool,
    /// Whether it branches, or has a filter that may write less than a whole JSON value.
    pub varies_in_shape: bool,
}

/// MiniJinja limits nesting, but its compiler also recurses along a chain such as `a ~ b ~ c`.
pub fn bound_size(source: &str) -> Result<(), Mistake> {
    use Token::*;
    let (mut operators, mut branches) = (0, 0);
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
            return Err(Mistake {
                offset: span.start_offset as usize,
                cause,
            });
        }
    }
    Ok(())
}

pub fn inspect(
    engine: &Environment<'_>,
    template: &Template<'_, '_>,
    place: Place,
) -> Result<Findings, Mistake> {
    let compiled = &get_compiled_template(template).instructions;
    let code: Vec<_> = (0..).map_while(|index| compiled.get(index)).collect();
    let stored = code.iter().filter_map(|it| {
        if let Instruction::StoreLocal(name) = it {
            Some(*name)
        } else {
            None
        }
    });
    let bound = stored
        .chain(IMPLICIT)
        .chain(engine.globals().map(|(name, _)| name))
        .collect();

    let mut inspector = Inspector {
        engine,
        place,
        bound,
        findings: Findings::default(),
    };
    for index in 0..code.len() {
        inspector.visit(&code[index..]).map_err(|cause| {
            let offset = compiled
                .get_span(index as u32)
                .map_or(0, |span| span.start_offset as usize);
            Mistake { offset, cause }
        })?;
    }
    let mut findings = inspector.findings;
    findings.variables.sort();
    findings.variables.dedup();
    Ok(findings)
}

struct Inspector<'a> {
    engine: &'a Environment<'a>,
    place: Place,
    /// Loop variables, macros and the like.
    bound: BTreeSet<&'a str>,
    findings: Findings,
}

impl Inspector<'_> {
    /// Looks at the first instruction, in the light of those that follow it.
    fn visit(&mut self, code: &[&Instruction<'_>]) -> Result<(), String> {
        use Instruction::*;
        match code {
            [Lookup(root), GetAttr(member), rest @ ..] if is_group(root) => {
                self.read(root, Some(member), rest)
            }
            [Lookup(root), LoadConst(member), GetItem, rest @ ..] if is_group(root) => {
                self.read(root, member.as_str(), rest)
            }
            [Lookup(root), rest @ ..] => self.read(root, None, rest),
            [ApplyFilter(name, ..), ..] if !self.engine_has("filter", name) => Err(format!(
                "unknown filter `{name}`{}",
                suggestion(name, filters::NAMES.into_iter().chain(COMMON_FILTERS))
            )),
            [ApplyFilter(name, ..), ..] => {
                self.findings.varies_in_shape |= !matches!(*name, "js" | "base64");
                Ok(())
            }
            [
                JumpIfFalse(_) | JumpIfFalseOrPop(_) | JumpIfTrueOrPop(_),
                ..,
            ] => {
                self.findings.varies_in_shape = true;
                Ok(())
            }
            [PerformTest(name, ..), ..] if !self.engine_has("test", name) => {
                Err(format!("unknown test `{name}`"))
            }
            [CallFunction(name, _), ..] if !self.bound.contains(name) => {
                Err(format!("unknown function `{name}`"))
            }
            [CallMethod(name, _), ..] if !matches!(*name, "cycle" | "changed") => Err(format!(
                "unknown method `{name}`: values have none, so use a filter, as in `event.type | upper`"
            )),
            [Include(_) | LoadBlocks | CallBlock(_), ..] => Err(
                "a template stands alone: it cannot use `include`, `import`, `extends` or `block`"
                    .into(),
            ),
            _ => Ok(()),
        }
    }

    fn engine_has(&self, kind: &str, name: &str) -> bool {
        self.engine
            .empty_state()
            .perform_test(kind, &[name.into()])
            .unwrap_or(false)
    }

    fn read(
        &mut self,
        root: &str,
        member: Option<&str>,
        next: &[&Instruction<'_>],
    ) -> Result<(), String> {
        let named = match member {
            Some(member) => format!("{root}.{member}")
                .parse()
                .map(|variable| vec![variable]),
            None if is_group(root) => Ok(Variable::ALL
                .iter()
                .copied()
                .filter(|it| it.root() == root)
                .collect()),
            None => root.parse().map(|variable| vec![variable]),
        };
        let allowed = named.and_then(|all| {
            all.iter()
                .try_for_each(|it| it.check_place(self.place))
                .map(|()| all)
        });
        let variables = match allowed {
            Err(_) if self.bound.contains(root) => return Ok(()),
            other => other?,
        };
        let passes_it_on = matches!(
            next,
            [
                Instruction::Emit | Instruction::ApplyFilter("js" | "base64" | "members", ..),
                ..
            ]
        );
        self.findings.looks_into_payload |=
            !passes_it_on && variables.iter().any(|it| it.is_payload());
        self.findings.variables.extend(variables);
        Ok(())
    }
}

/// Whether the name is one like `event`, which has a fixed set of members.
fn is_group(name: &str) -> bool {
    Variable::ALL
        .iter()
        .any(|variable| variable.root() == name && variable.name() != name)
}
