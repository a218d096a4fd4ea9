//! Statements that run for many sets of parameters at once.
//!
//! SQLite runs in this process, so it is simply given the statement for one set, in a loop. For
//! PostgreSQL that would be a round trip for each, so it is given an array for each parameter, and a
//! statement that reads the arrays as a table `sets` with the columns `p1`, `p2` and so on.
//!
//! A caller writes its SQL once, in a function that is handed what to put for each parameter.

use std::array;

/// The same SQL, as each database needs it.
pub struct Spellings<T> {
    pub sqlite: T,
    pub postgres: T,
}

pub type BulkStatement = Spellings<String>;

/// The two clauses of an UPDATE, without their keywords.
pub struct Update {
    pub set: String,
    pub condition: String,
}

impl BulkStatement {
    pub fn select<const N: usize>(write: impl Fn([String; N]) -> String) -> Self {
        let sets = sets(N);
        let one = write(array::from_fn(column_of_sets));
        Self {
            sqlite: write(array::from_fn(parameter)),
            // OFFSET keeps the planner from making a join of it, so each set stays one look into an index.
            postgres: format!(
                "SELECT found.* FROM {sets}, LATERAL (SELECT * FROM ({one}) AS one OFFSET 0) AS found"
            ),
        }
    }

    /// Each set is a whole row, with as many values as the table has `columns`.
    pub fn insert(table: &str, columns: usize, on_conflict: &str) -> Self {
        let parameters = list(columns, parameter);
        let selected = list(columns, column_of_sets);
        let sets = sets(columns);
        Self {
            sqlite: format!("INSERT INTO {table} VALUES ({parameters}) {on_conflict}"),
            postgres: format!("INSERT INTO {table} SELECT {selected} FROM {sets} {on_conflict}"),
        }
    }

    pub fn update<const N: usize>(table: &str, write: impl Fn([String; N]) -> Update) -> Self {
        let Update { set, condition } = write(array::from_fn(parameter));
        let sqlite = format!("UPDATE {table} SET {set} WHERE {condition}");

        let Update { set, condition } = write(array::from_fn(column_of_sets));
        let sets = sets(N);
        let postgres = format!("UPDATE {table} SET {set} FROM {sets} WHERE {condition}");
        Self { sqlite, postgres }
    }
}

/// What stands for a parameter in SQL. `index` counts from 0, and the SQL from 1.
pub fn parameter(index: usize) -> String {
    format!("${}", index + 1)
}

fn column_of_sets(index: usize) -> String {
    format!("sets.p{}", index + 1)
}

fn sets(parameters: usize) -> String {
    // In a select list `unnest` streams, whereas in FROM it would first copy each array.
    let columns = list(parameters, |index| {
        format!("unnest({}) AS p{}", parameter(index), index + 1)
    });
    format!("(SELECT {columns}) AS sets")
}

fn list(length: usize, item: impl Fn(usize) -> String) -> String {
    let items: Vec<_> = (0..length).map(item).collect();
    items.join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_insert_selects_its_values_from_the_arrays() {
        assert_eq!(
            BulkStatement::insert("t", 2, "ON CONFLICT (a) DO NOTHING").postgres,
            "INSERT INTO t SELECT sets.p1, sets.p2 FROM (SELECT unnest($1) AS p1, unnest($2) AS p2) AS sets \
             ON CONFLICT (a) DO NOTHING"
        );
    }

    #[test]
    fn an_update_joins_the_arrays() {
        let update = BulkStatement::update("t", |[b]| Update {
            set: "a = 0".into(),
            condition: format!("b = {b}"),
        });
        assert_eq!(
            update.postgres,
            "UPDATE t SET a = 0 FROM (SELECT unnest($1) AS p1) AS sets WHERE b = sets.p1"
        );
    }
}
