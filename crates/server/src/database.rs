//! One set of statements for SQLite and PostgreSQL.

use std::time::Duration;

use eidwerk_eac::{Error, Failure, Result};
use eidwerk_storage::postgres;
use rusqlite::ffi::{SQLITE_CONSTRAINT_PRIMARYKEY, SQLITE_CONSTRAINT_UNIQUE};
use sqlx::{PgConnection, PgPool};

use crate::Database;
use crate::sqlite::Sqlite;

pub(crate) enum Pool {
    Sqlite(Sqlite),
    Postgres(PgPool),
}

/// A lock among the nodes. SQLite has only one.
pub(crate) type Turn = Option<PgConnection>;

#[derive(Debug)]
pub(crate) enum Fault {
    Duplicate,
    Other(String),
}

impl From<sqlx::Error> for Fault {
    fn from(error: sqlx::Error) -> Self {
        match error {
            sqlx::Error::Database(error) if error.is_unique_violation() => Self::Duplicate,
            error => Self::Other(error.to_string()),
        }
    }
}

impl From<rusqlite::Error> for Fault {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error().map(|error| error.extended_code) {
            Some(SQLITE_CONSTRAINT_UNIQUE | SQLITE_CONSTRAINT_PRIMARYKEY) => Self::Duplicate,
            _ => Self::Other(error.to_string()),
        }
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Duplicate => Failure::StorageFailed.because("database: the row is there already"),
            Fault::Other(cause) => Failure::StorageFailed.because(format!("database: {cause}")),
        }
    }
}

/// Runs a statement for its `count` of changed rows, or for its one `row`.
macro_rules! run {
    (@ $pool:expr, count, $statement:expr $(, $value:expr)*) => {
        sqlx::query($statement)$(.bind($value))*.execute($pool).await.map(|done| done.rows_affected())
    };
    (@ $pool:expr, row, $statement:expr $(, $value:expr)*) => {
        sqlx::query_as($statement)$(.bind($value))*.fetch_all($pool).await.map(|mut rows| rows.pop())
    };
    ($pool:expr, $kind:ident, $statement:expr $(, $value:expr)*) => {
        match &$pool {
            Pool::Sqlite(sqlite) => sqlite.$kind($statement, &[$(&$value),*]).await,
            // In a box, or the future of each request would have room for it.
            Pool::Postgres(pool) => {
                let statement = async { Ok(run!(@ pool, $kind, $statement $(, $value)*)?) };
                Box::pin($crate::database::in_time(25, statement)).await.flatten()
            }
        }
    };
}
pub(crate) use run;

impl Pool {
    pub(crate) async fn open(database: &Database, migrations: &[&'static str]) -> Result<Self> {
        Ok(match database {
            Database::Sqlite(path) => Self::Sqlite(Sqlite::open(path, migrations).await?),
            Database::Postgres(url) => Self::Postgres(postgres::open(url, migrations).await?),
        })
    }

    pub(crate) async fn turn(&self, name: &str) -> Result<Turn> {
        let Self::Postgres(pool) = self else { return Ok(None) };
        in_time(90, postgres::lock(pool, name)).await?.map(Some)
    }

    /// PostgreSQL syncs each commit.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
        let Self::Sqlite(sqlite) = self else { return Ok(()) };
        sqlite.checkpoint().await
    }
}

/// A host that has vanished never answers, and nothing below notices.
pub(crate) async fn in_time<T>(seconds: u64, work: impl Future<Output = T>) -> Result<T, Fault> {
    let outcome = tokio::time::timeout(Duration::from_secs(seconds), work).await;
    outcome.map_err(|_| Fault::Other(format!("no answer in {seconds} seconds")))
}
