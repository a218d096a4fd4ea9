//! Opening, checking and migrating.

use std::net::TcpListener;

use futures_util::future::try_join_all;
use hookline_ledger::{Ledger, LedgerError, Location, Page};

use crate::changes::*;
use crate::site::{Site, batch};

on_both_databases!(
    a_check_creates_nothing_and_queries_wait_for_the_tables,
    replicas_may_race_to_migrate,
    a_later_schema_is_refused_also_by_a_writer_that_is_already_running,
    a_column_of_the_wrong_type_is_an_error_that_names_it,
);

fn a_check_creates_nothing_and_queries_wait_for_the_tables(site: &Site) {
    site.ok(site.ledger.check());
    let early = site.tokio.block_on(site.ledger.stored(id(1)));
    assert!(
        matches!(early, Err(LedgerError::Unavailable(problem)) if problem.contains("hookline setup"))
    );
    assert!(!matches!(&site.location, Location::Sqlite(path) if path.exists()));
    site.ok(site.replica().migrate());
    assert_eq!(site.delivery(id(1)), None);
}

fn replicas_may_race_to_migrate(site: &Site) {
    let replicas: Vec<_> = (0..6).map(|_| site.replica()).collect();
    site.ok(try_join_all(replicas.iter().map(Ledger::migrate)));
    site.write([report(0, [queued(1, START)])]);
    assert!(site.delivery(id(1)).is_some());
}

fn a_later_schema_is_refused_also_by_a_writer_that_is_already_running(site: &Site) {
    site.write([report(0, [queued(1, START)])]);
    site.sql("INSERT INTO schema_versions VALUES (99)");
    let written = site
        .tokio
        .block_on(
            site.ledger
                .write(batch([(0, 1, report(0, [queued(2, START)]))])),
        )
        .map(drop);
    for result in [
        written,
        site.tokio.block_on(site.replica().check()),
        site.tokio.block_on(site.replica().migrate()),
    ] {
        assert!(
            matches!(result, Err(LedgerError::Fatal(problem)) if problem.contains("version 99"))
        );
    }
}

fn a_column_of_the_wrong_type_is_an_error_that_names_it(site: &Site) {
    site.write([dead_letter(1, "not JSON", START)]);
    for (column, definition, cause) in [
        ("letter", "BIGINT DEFAULT 7", "`letter` does not hold bytes"),
        ("letter", "BYTEA", "`letter` does not hold bytes"),
        (
            "weight",
            "TEXT DEFAULT 'heavy'",
            "`weight` does not hold an integer",
        ),
        ("weight", "BIGINT", "`weight` does not hold an integer"),
    ] {
        // Without a default, the new column holds NULL.
        site.sql(&format!(
            "ALTER TABLE dead_letters DROP COLUMN {column};
             ALTER TABLE dead_letters ADD COLUMN {column} {definition}"
        ));
        let page = Page {
            size: 10,
            after: None,
        };
        let error = site
            .tokio
            .block_on(site.replica().dead_letters(page))
            .unwrap_err();
        assert!(
            matches!(&error, LedgerError::Fatal(problem) if problem.ends_with(cause)),
            "{column} {definition}: {error}"
        );
    }
}

#[tokio::test]
async fn a_server_that_hangs_up_is_unavailable_and_the_error_holds_no_password() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!(
        "postgres://hookline:hunter2@{}/ledger",
        listener.local_addr().unwrap()
    );
    let ledger = Ledger::open(Location::Postgres(url)).unwrap();
    std::thread::spawn(move || listener.accept().map(drop));
    let error = ledger.check().await.unwrap_err();
    assert!(
        matches!(&error, LedgerError::Unavailable(problem) if !problem.contains("hunter2")),
        "{error}"
    );
}
