//! SQLite and PostgreSQL. A database's schema version is the number of migrations that it has had.

mod connections;
mod pool;
pub mod postgres;
mod sqlite;

use eidwerk_eac::{Error, Failure, Result};
use rusqlite::ffi::{SQLITE_CONSTRAINT_PRIMARYKEY, SQLITE_CONSTRAINT_UNIQUE};

pub use self::pool::{NodeLock, Pool};
pub use self::sqlite::{Columns, Durability, Sqlite, Transaction};

/// A value for `$1`, `$2` and so on, in either database.
pub trait Parameter: rusqlite::ToSql + Sync {
    fn add_to(&self, arguments: &mut sqlx::postgres::PgArguments) -> Result<(), Fault>;
}

impl<T> Parameter for T
where
    T: rusqlite::ToSql + Sync + sqlx::Type<sqlx::Postgres> + for<'a> sqlx::Encode<'a, sqlx::Postgres>,
{
    fn add_to(&self, arguments: &mut sqlx::postgres::PgArguments) -> Result<(), Fault> {
        sqlx::Arguments::add(arguments, self).map_err(|error| Fault::Other(error.to_string()))
    }
}

/// Why a statement failed.
#[derive(Debug)]
pub enum Fault {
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

/// Each migration after `version`, with the version that it leads to.
fn missing(migrations: &[&'static str], version: u32) -> Result<Vec<(&'static str, u32)>> {
    let missing = migrations.get(version as usize..);
    let missing = missing.ok_or_else(|| Failure::FormatTooNew.because(format!("it has schema version {version}")))?;
    Ok(missing.iter().copied().zip(version + 1..).collect())
}
