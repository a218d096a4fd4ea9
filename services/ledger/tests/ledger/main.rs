//! One suite, run on SQLite and on PostgreSQL.
//!
//! The PostgreSQL half needs `--include-ignored`, and in HOOKLINE_TEST_POSTGRES the URL of a user who
//! may create databases. `deploy/local/postgres.sh` prints one.

// The harness is test code too, though clippy sees only the functions marked as tests.
#![allow(clippy::unwrap_used, clippy::panic)]

/// Makes two tests of each of these functions, which take a [`site::Site`].
macro_rules! on_both_databases {
    ($($name:ident),* $(,)?) => {
        mod sqlite {
            $(#[test]
            fn $name() {
                super::$name(&crate::site::Site::sqlite());
            })*
        }

        mod postgres {
            $(#[test]
            #[ignore = "needs PostgreSQL"]
            fn $name() {
                super::$name(&crate::site::Site::postgres());
            })*
        }
    };
}

mod changes;
mod deliveries;
mod exactly_once;
mod lists;
mod retention;
mod schema;
mod site;
mod webhooks;
