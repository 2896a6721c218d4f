use std::path::Path;
use std::time::Duration;

use eidwerk_eac::{Error, Failure, Result};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{AssertSqlSafe, SqlitePool};

/// Another process may be writing many cards.
pub const BUSY_TIMEOUT: Duration = Duration::from_secs(60);

pub fn failed(error: sqlx::Error) -> Error {
    Failure::StorageFailed.because(format!("database: {error}"))
}

/// Opens or creates a database. Its schema version is the number of `migrations` that it has had.
pub async fn open(path: &Path, migrations: &[&'static str]) -> Result<SqlitePool> {
    let options = SqliteConnectOptions::new()
        .filename(path)
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .synchronous(SqliteSynchronous::Full)
        .busy_timeout(BUSY_TIMEOUT)
        .pragma("secure_delete", "ON");
    let prepare = async {
        // SQLite has one writer at a time, and most statements here write.
        let pool = SqlitePoolOptions::new()
            .max_connections(1)
            .acquire_timeout(2 * BUSY_TIMEOUT)
            .test_before_acquire(false)
            .connect_with(options)
            .await
            .map_err(failed)?;
        migrate(&pool, migrations).await.map(|()| pool)
    };
    prepare.await.map_err(|error| error.within(path.display()))
}

/// Each migration after `version`, with the version that it leads to.
pub(crate) fn missing(migrations: &[&'static str], version: u32) -> Result<Vec<(&'static str, u32)>> {
    let missing = migrations.get(version as usize..);
    let missing = missing.ok_or_else(|| Failure::FormatTooNew.because(format!("it has schema version {version}")))?;
    Ok(missing.iter().copied().zip(version + 1..).collect())
}

async fn migrate(pool: &SqlitePool, migrations: &[&'static str]) -> Result<()> {
    let mut transaction = pool.begin_with("BEGIN IMMEDIATE").await.map_err(failed)?;
    let version: u32 = sqlx::query_scalar("PRAGMA user_version").fetch_one(&mut *transaction).await.map_err(failed)?;
    for (migration, version) in missing(migrations, version)? {
        let statements = AssertSqlSafe(format!("{migration}; PRAGMA user_version = {version}"));
        sqlx::raw_sql(statements).execute(&mut *transaction).await.map_err(failed)?;
    }
    transaction.commit().await.map_err(failed)
}
