//! A ledger in a database of its own, with an embedded log to feed it.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use hookline_ledger::{DeliveryFilter, Ledger, Location, Page, WriteBatch, Written};
use hookline_model::{DeliveryId, Timestamp};
use hookline_proto::v1::WebhookDelivery;
use hookline_stream::embedded::EmbeddedLog;
use hookline_stream::runtime::Driver;
use hookline_stream::{Log, Offset, Outgoing, Partition, Record, StreamError};
use hookline_telemetry::Health;
use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio_postgres::NoTls;
use tokio_util::sync::CancellationToken;

use crate::changes::START;

pub struct Site {
    pub ledger: Ledger,
    pub location: Location,
    pub log: Arc<EmbeddedLog>,
    pub tokio: Runtime,
    /// The administrator's URL, and the name of this site's database.
    postgres: Option<(String, String)>,
    written: Mutex<Vec<Outgoing>>,
    _directory: TempDir,
}

pub struct Role {
    pub health: Health,
    pub thread: JoinHandle<Result<(), StreamError>>,
    shutdown: CancellationToken,
}

impl Site {
    pub fn sqlite() -> Self {
        Self::new(None)
    }

    pub fn postgres() -> Self {
        let url = std::env::var("HOOKLINE_TEST_POSTGRES");
        let url = url.unwrap_or_else(|_| {
            panic!("set HOOKLINE_TEST_POSTGRES to what deploy/local/postgres.sh prints")
        });
        let site = Self::new(Some((
            url,
            format!("ledger_test_{:x}", rand::random::<u64>()),
        )));
        site.administer("CREATE DATABASE {name}");
        site
    }

    fn new(postgres: Option<(String, String)>) -> Self {
        let directory = TempDir::new().unwrap();
        let location = match &postgres {
            None => Location::Sqlite(directory.path().join("new/ledger.db")),
            Some((admin, name)) => {
                let mut url = url::Url::parse(admin).unwrap();
                url.set_path(name);
                Location::Postgres(url.into())
            }
        };
        Self {
            ledger: Ledger::open(location.clone()).unwrap(),
            location,
            log: Arc::new(EmbeddedLog::open(&directory.path().join("log")).unwrap()),
            tokio: Runtime::new().unwrap(),
            postgres,
            written: Mutex::default(),
            _directory: directory,
        }
    }

    /// Waits for a call that must succeed.
    #[track_caller]
    pub fn ok<T, E: std::fmt::Debug>(&self, call: impl Future<Output = Result<T, E>> + Send) -> T {
        self.tokio.block_on(call).unwrap()
    }

    /// The same ledger as another process would have it.
    pub fn replica(&self) -> Ledger {
        Ledger::open(self.location.clone()).unwrap()
    }

    /// Projects the records in one batch, without the log.
    pub fn write(&self, records: impl IntoIterator<Item = Outgoing>) {
        self.ok(self.ledger.migrate());
        let mut written = self.written.lock();
        let start = written.len();
        written.extend(records);
        let of_topic = |index: usize| {
            written[..index]
                .iter()
                .filter(|it| it.topic == written[index].topic)
                .count()
        };
        let batch = batch(
            (start..written.len())
                .map(|index| (0, of_topic(index) as Offset, written[index].clone())),
        );
        assert_eq!(self.ok(self.ledger.write(batch)), Written::All);
    }

    pub fn append(&self, records: &[Outgoing]) {
        self.ok(self.log.append(records.to_vec()));
    }

    pub fn rebuild(&self) {
        let mut last = None;
        let progress = |done, total| last = Some((done, total));
        hookline_ledger::rebuild(&*self.log, &self.replica(), self.tokio.handle(), progress)
            .unwrap();
        assert!(last.is_some_and(|(done, total)| done == total));
    }

    pub fn start_role(&self, retention: Duration) -> Role {
        let health = Health::default();
        let shutdown = CancellationToken::new();
        let ledger = self.replica();
        let log = self.log.clone();
        let tokio = self.tokio.handle().clone();
        let check = health.check("ledger");
        let driver = Driver {
            log,
            tokio,
            check,
            shutdown: shutdown.clone(),
        };
        Role {
            health,
            shutdown,
            thread: thread::spawn(move || hookline_ledger::run(driver, ledger, retention)),
        }
    }

    pub fn delivery(&self, id: DeliveryId) -> Option<WebhookDelivery> {
        self.ok(self.ledger.delivery(id, START))
    }

    /// Every page, each with its token.
    pub fn pages(
        &self,
        filter: &DeliveryFilter,
        size: usize,
    ) -> Vec<(Vec<WebhookDelivery>, Option<String>)> {
        let mut pages = Vec::new();
        let mut after = None;
        loop {
            let page = self.ok(self.ledger.deliveries(filter, Page { size, after }, START));
            let token = page.next.map(|cursor| cursor.to_string());
            after = token.as_ref().map(|token| token.parse().unwrap());
            pages.push((page.items, token));
            if after.is_none() {
                return pages;
            }
        }
    }

    pub fn list(&self, filter: &DeliveryFilter) -> Vec<WebhookDelivery> {
        self.pages(filter, 500)
            .into_iter()
            .flat_map(|(items, _)| items)
            .collect()
    }

    /// Goes behind the ledger's back.
    pub fn sql(&self, sql: &str) {
        match &self.location {
            Location::Sqlite(path) => rusqlite::Connection::open(path)
                .unwrap()
                .execute_batch(sql)
                .unwrap(),
            Location::Postgres(url) => self.postgres_sql(url, sql),
        }
    }

    /// PostgreSQL drops its connections and refuses new ones. SQLite, which cannot, loses a table.
    pub fn take_down(&self) {
        if self.postgres.is_none() {
            return self.sql("ALTER TABLE positions RENAME TO elsewhere");
        }
        self.administer("ALTER DATABASE {name} ALLOW_CONNECTIONS false");
        self.administer(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'",
        );
    }

    pub fn bring_back(&self) {
        if self.postgres.is_none() {
            return self.sql("ALTER TABLE elsewhere RENAME TO positions");
        }
        self.administer("ALTER DATABASE {name} ALLOW_CONNECTIONS true");
    }

    fn administer(&self, sql: &str) {
        if let Some((url, name)) = &self.postgres {
            self.postgres_sql(url, &sql.replace("{name}", name));
        }
    }

    fn postgres_sql(&self, url: &str, sql: &str) {
        let (client, connection) = self.ok(tokio_postgres::connect(url, NoTls));
        self.tokio.spawn(connection);
        self.ok(client.batch_execute(sql));
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if !thread::panicking() {
            self.administer("DROP DATABASE {name} WITH (FORCE)");
        }
    }
}

impl Role {
    pub fn stop(self) {
        self.shutdown.cancel();
        self.thread.join().unwrap().unwrap();
    }
}

/// Of records that each directly follow the one before in their partition.
pub fn batch(records: impl IntoIterator<Item = (Partition, Offset, Outgoing)>) -> WriteBatch {
    let mut batch = WriteBatch::default();
    for (partition, offset, record) in records {
        batch
            .push(
                offset,
                &Record::at(record, partition, offset, Timestamp::now()),
            )
            .unwrap();
    }
    batch
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(20));
    }
}
