//! The handle on a ledger, and the way into its transactions.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::sql::{Access, Database, Transaction};
use crate::{LedgerError, Location, schema};

/// Cheap to clone. Connections are made when they are needed, and made again after a failure.
#[derive(Clone)]
pub struct Ledger {
    database: Arc<Database>,
    schema_seen: Arc<AtomicBool>,
}

impl Ledger {
    /// Does not touch the database, which may be down. Fails only for a location that is malformed.
    pub fn open(location: Location) -> Result<Self, LedgerError> {
        Ok(Self {
            database: Arc::new(Database::open(location)?),
            schema_seen: Arc::default(),
        })
    }

    /// Creates the tables, or brings them up to date. Any number of replicas may do so at once.
    pub async fn migrate(&self) -> Result<(), LedgerError> {
        if self.schema_version().await? < schema::VERSION {
            let mut transaction = self.database.begin(Access::Exclusive).await?;
            schema::migrate(&mut transaction).await?;
            transaction.commit().await?;
        }
        Ok(())
    }

    /// Whether the database answers, and has a schema that this release can use or migrate. Changes nothing.
    pub async fn check(&self) -> Result<(), LedgerError> {
        self.schema_version().await.map(drop)
    }

    async fn schema_version(&self) -> Result<i64, LedgerError> {
        if !self.database.exists() {
            return Ok(0);
        }
        let mut transaction = self.database.begin(Access::Read).await?;
        let version = schema::version(&mut transaction).await?;
        transaction.commit().await?;
        Ok(version)
    }

    /// A writer looks at the schema every time, since a later release may have migrated it meanwhile.
    pub(crate) async fn begin(&self, access: Access) -> Result<Transaction, LedgerError> {
        if !self.schema_seen.load(Ordering::Relaxed) {
            schema::require_current(self.schema_version().await?)?;
            self.schema_seen.store(true, Ordering::Relaxed);
        }
        let writes = access != Access::Read;
        let mut transaction = self.database.begin(access).await?;
        if writes {
            schema::require_current(schema::recorded_version(&mut transaction).await?)?;
        }
        Ok(transaction)
    }
}
