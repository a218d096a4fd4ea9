//! MiniJinja as every program gets it, with Hookline's filters and a bound on the work that it does.

use std::sync::LazyLock;

use minijinja::syntax::SyntaxConfig;
use minijinja::{AutoEscape, Environment, UndefinedBehavior};

use super::filters;
use super::output::{JSON, URL, write_value};

/// Enough to loop over the largest event, or to write it several times over.
const FUEL: u64 = 4_000_000;

/// An engine that holds no template yet.
pub fn new() -> Environment<'static> {
    static ENGINE: LazyLock<Environment<'static>> = LazyLock::new(configure);
    ENGINE.clone()
}

fn configure() -> Environment<'static> {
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
    engine.set_formatter(write_value);
    engine.remove_global("debug");
    filters::add_to(&mut engine);
    engine
}

pub fn syntax() -> SyntaxConfig {
    SyntaxConfig::builder()
        .keep_trailing_newline(true)
        .build()
        .unwrap_or_default()
}
