//! What a statement found. A column is asked for by its name and its type, and if either is wrong
//! that is an error which names the column. No error quotes a value.

use bytes::Bytes;

use super::value::Value;
use crate::LedgerError;

/// One column of one row. It is `None` for NULL, and for any type that the tables do not use.
pub type Cell = Option<Value>;

#[derive(Debug, Default)]
pub struct Rows {
    pub(super) columns: Vec<String>,
    /// Each has a cell for every column.
    pub(super) rows: Vec<Vec<Cell>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    columns: &'a [String],
    cells: &'a [Cell],
}

impl Rows {
    pub fn iter(&self) -> impl Iterator<Item = Row<'_>> {
        self.rows.iter().map(|cells| Row {
            columns: &self.columns,
            cells,
        })
    }

    pub fn first(&self) -> Option<Row<'_>> {
        self.iter().next()
    }

    /// The row of a statement that always gives one, as a count does.
    pub fn only(&self) -> Result<Row<'_>, LedgerError> {
        self.first()
            .ok_or_else(|| unreadable("the database gave none"))
    }

    /// Makes a value of every row.
    pub fn read<T>(
        &self,
        read: impl Fn(Row<'_>) -> Result<T, LedgerError>,
    ) -> Result<Vec<T>, LedgerError> {
        let mut items = Vec::with_capacity(self.rows.len());
        for row in self.iter() {
            items.push(read(row)?);
        }
        Ok(items)
    }
}

impl<'a> Row<'a> {
    pub fn int(self, column: &str) -> Result<i64, LedgerError> {
        match self.cell(column)? {
            Some(Value::Int(int)) => Ok(*int),
            _ => Err(unreadable(&format!(
                "its column `{column}` does not hold an integer"
            ))),
        }
    }

    pub fn blob(self, column: &str) -> Result<Bytes, LedgerError> {
        match self.cell(column)? {
            Some(Value::Blob(blob)) => Ok(blob.clone()),
            _ => Err(unreadable(&format!(
                "its column `{column}` does not hold bytes"
            ))),
        }
    }

    fn cell(self, column: &str) -> Result<&'a Cell, LedgerError> {
        for (name, cell) in self.columns.iter().zip(self.cells) {
            if name == column {
                return Ok(cell);
            }
        }
        let others = self.columns.join(", ");
        Err(unreadable(&format!(
            "it has no column `{column}`, only {others}"
        )))
    }
}

/// Trying again cannot help: either the statement is wrong, or someone has changed the tables.
fn unreadable(cause: &str) -> LedgerError {
    LedgerError::Fatal(format!(
        "a row of the ledger cannot be read, because {cause}"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found() -> Rows {
        Rows {
            columns: vec!["id".into(), "weight".into(), "unset".into()],
            rows: vec![vec![Some("a".into()), Some(7_i64.into()), None]],
        }
    }

    #[track_caller]
    fn assert_fatal<T: std::fmt::Debug>(result: Result<T, LedgerError>, cause: &str) {
        let error = result.unwrap_err();
        assert!(
            matches!(&error, LedgerError::Fatal(problem) if problem.ends_with(cause)),
            "{error}"
        );
    }

    #[test]
    fn a_column_is_read_by_its_name() {
        let found = found();
        let row = found.only().unwrap();
        assert_eq!(row.int("weight").unwrap(), 7);
        assert_eq!(row.blob("id").unwrap(), "a");
    }

    #[test]
    fn a_wrong_name_or_type_is_an_error_that_names_the_column() {
        let found = found();
        let row = found.only().unwrap();
        assert_fatal(
            row.int("wieght"),
            "no column `wieght`, only id, weight, unset",
        );
        assert_fatal(row.int("id"), "`id` does not hold an integer");
        assert_fatal(row.blob("weight"), "`weight` does not hold bytes");
        assert_fatal(row.int("unset"), "`unset` does not hold an integer");
        assert_fatal(row.blob("unset"), "`unset` does not hold bytes");
    }
}
