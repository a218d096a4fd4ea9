//! Turns a statement for one set of parameters into PostgreSQL's statement for arrays of them.

/// `sql` is a SELECT, an `INSERT … VALUES (…)` of plain parameters, or an `UPDATE … WHERE`.
pub fn over_arrays(sql: &str, parameters: usize) -> String {
    // In a select list `unnest` streams, whereas in FROM it would first copy each array.
    let columns: Vec<_> = (1..=parameters)
        .map(|number| format!("unnest(${number}) AS p{number}"))
        .collect();
    let sets = format!("(SELECT {}) AS sets", columns.join(", "));
    let sql = sql.replace('?', "sets.p");
    if let Some((insert, rest)) = sql.split_once("VALUES (")
        && let Some((values, on_conflict)) = rest.split_once(')')
    {
        format!("{insert}SELECT {values} FROM {sets}{on_conflict}")
    } else if sql.starts_with("UPDATE") {
        sql.replacen("WHERE", &format!("FROM {sets} WHERE"), 1)
    } else {
        // OFFSET keeps the planner from making a join of it, so each set stays one look into an index.
        format!(
            "SELECT found.* FROM {sets}, LATERAL (SELECT * FROM ({sql}) AS one OFFSET 0) AS found"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_insert_selects_its_values_from_the_arrays() {
        assert_eq!(
            over_arrays(
                "INSERT INTO t VALUES (?1, ?2) ON CONFLICT (a) DO NOTHING",
                2
            ),
            "INSERT INTO t SELECT sets.p1, sets.p2 FROM (SELECT unnest($1) AS p1, unnest($2) AS p2) AS sets \
             ON CONFLICT (a) DO NOTHING"
        );
    }

    #[test]
    fn an_update_joins_the_arrays() {
        assert_eq!(
            over_arrays("UPDATE t SET a = 0 WHERE b = ?1", 1),
            "UPDATE t SET a = 0 FROM (SELECT unnest($1) AS p1) AS sets WHERE b = sets.p1"
        );
    }
}
