//! Checks every name in a compiled program, also in branches that no sample takes.

use std::collections::BTreeSet;

use hookline_model::text::suggestion;
use minijinja::{Environment, Template};

use super::error::TemplateMistake;
use super::filters;
use super::machinery::{self, Listing, Operation};
use crate::variable::{Placement, Variable};

/// Names that MiniJinja binds by itself.
const IMPLICIT: [&str; 2] = ["loop", "caller"];
/// MiniJinja does not list its filters, so these are the ones that a typing error is compared with.
const COMMON_FILTERS: [&str; 12] = [
    "default", "first", "int", "join", "last", "length", "lower", "replace", "string", "title",
    "trim", "upper",
];

/// What a program that passed the checks does with its variables.
#[derive(Default)]
pub struct Findings {
    /// Sorted, so those with one root are together.
    pub variables: Vec<Variable>,
    /// Whether it does more with a payload than pass it on whole.
    pub looks_into_payload: bool,
    /// Whether it branches, or has a filter that may write less than a whole JSON value.
    pub varies_in_shape: bool,
}

pub fn inspect(
    engine: &Environment<'_>,
    template: &Template<'_, '_>,
    placement: Placement,
) -> Result<Findings, TemplateMistake> {
    let Listing {
        operations,
        offsets,
    } = machinery::listing(template);
    let mut bound = BTreeSet::from(IMPLICIT);
    bound.extend(engine.globals().map(|(name, _)| name));
    for operation in &operations {
        if let Operation::Bind(name) = operation {
            bound.insert(name);
        }
    }

    let mut inspector = Inspector {
        engine,
        placement,
        bound,
        findings: Findings::default(),
    };
    for (index, offset) in offsets.into_iter().enumerate() {
        inspector
            .visit(&operations[index..])
            .map_err(|cause| TemplateMistake { offset, cause })?;
    }
    let mut findings = inspector.findings;
    findings.variables.sort();
    findings.variables.dedup();
    Ok(findings)
}

struct Inspector<'a> {
    engine: &'a Environment<'a>,
    placement: Placement,
    /// Loop variables, macros and the like.
    bound: BTreeSet<&'a str>,
    findings: Findings,
}

impl Inspector<'_> {
    /// Looks at the first operation, in the light of those that follow it.
    fn visit(&mut self, operations: &[Operation<'_>]) -> Result<(), String> {
        use Operation::*;
        match operations {
            [Lookup(root), Attribute(member), rest @ ..] if is_group(root) => {
                self.read(root, Some(member), rest)
            }
            [Lookup(root), Constant(member), Index, rest @ ..] if is_group(root) => {
                self.read(root, *member, rest)
            }
            [Lookup(root), rest @ ..] => self.read(root, None, rest),
            [Filter(name), ..] if !self.engine_has("filter", name) => {
                let hint = suggestion(name, filters::NAMES.into_iter().chain(COMMON_FILTERS));
                Err(format!("unknown filter `{name}`{hint}"))
            }
            [Filter(name), ..] => {
                self.findings.varies_in_shape |= !matches!(*name, "js" | "base64");
                Ok(())
            }
            [Branch, ..] => {
                self.findings.varies_in_shape = true;
                Ok(())
            }
            [Test(name), ..] if !self.engine_has("test", name) => {
                Err(format!("unknown test `{name}`"))
            }
            [Function(name), ..] if !self.bound.contains(name) => {
                Err(format!("unknown function `{name}`"))
            }
            // These two are methods of `loop`.
            [Method(name), ..] if !matches!(*name, "cycle" | "changed") => Err(format!(
                "unknown method `{name}`: values have none, so use a filter, as in `event.type | upper`"
            )),
            [UseAnotherTemplate, ..] => Err(
                "a template stands alone: it cannot use `include`, `import`, `extends` or `block`"
                    .into(),
            ),
            _ => Ok(()),
        }
    }

    /// Asks MiniJinja's own tests `filter` and `test`, which say whether a name is one.
    fn engine_has(&self, kind: &str, name: &str) -> bool {
        self.engine
            .empty_state()
            .perform_test(kind, &[name.into()])
            .unwrap_or(false)
    }

    /// Notes that `root` or one of its members is read. `next` is what is then done with it.
    fn read(
        &mut self,
        root: &str,
        member: Option<&str>,
        next: &[Operation<'_>],
    ) -> Result<(), String> {
        let variables = match self.variables_named(root, member) {
            Ok(variables) => variables,
            Err(_) if self.bound.contains(root) => return Ok(()),
            Err(cause) => return Err(cause),
        };
        let passes_it_on = matches!(
            next.first(),
            Some(Operation::Emit | Operation::Filter("js" | "base64" | "members"))
        );
        if !passes_it_on && variables.iter().any(|variable| variable.is_payload()) {
            self.findings.looks_into_payload = true;
        }
        self.findings.variables.extend(variables);
        Ok(())
    }

    /// A group without a member stands for all its variables. Fails if any may not be used here.
    fn variables_named(&self, root: &str, member: Option<&str>) -> Result<Vec<Variable>, String> {
        let variables: Vec<Variable> = match member {
            Some(member) => vec![format!("{root}.{member}").parse()?],
            None if is_group(root) => Variable::ALL
                .iter()
                .copied()
                .filter(|variable| variable.root() == root)
                .collect(),
            None => vec![root.parse()?],
        };
        for variable in &variables {
            variable.check_placement(self.placement)?;
        }
        Ok(variables)
    }
}

/// Whether the name is one like `event`, which has a fixed set of members.
fn is_group(name: &str) -> bool {
    Variable::ALL
        .iter()
        .any(|variable| variable.root() == name && variable.name() != name)
}
