//! The kinds of transaction, which both databases give the same meaning.

/// What a transaction is for, which decides whom it waits for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Access {
    /// Sees one snapshot, and waits for no writer.
    Read,
    /// Excludes the writers that name any of the same numbers, which must be sorted.
    Write(Vec<i32>),
    /// Excludes every writer.
    Exclusive,
}
