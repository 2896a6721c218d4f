//! SQLite on the caller's thread: waking another would cost more than a statement, which only reaches the page cache.
//!
//! What may wait, for a sync or for another program's lock, first hands the thread's other tasks on.

use std::path::Path;
use std::time::Duration;

use eidwerk_eac::{Failure, Result};
use eidwerk_storage::BUSY_TIMEOUT;
use rusqlite::{Connection, ErrorCode, Row, Statement, ToSql};
use tokio::sync::Mutex;
use tokio::task::block_in_place;

use crate::database::Fault;

/// They write about the 1,000 pages after which SQLite would make a checkpoint by itself.
const STATEMENTS_PER_CHECKPOINT: u32 = 300;
/// A checkpoint waits for readers such as a backup, and every session waits for it.
const CHECKPOINT_TIMEOUT: Duration = Duration::from_millis(500);

pub(crate) struct Sqlite(Mutex<Open>);

struct Open {
    connection: Connection,
    /// At zero the log starts anew, which syncs it.
    since_checkpoint: u32,
}

fn waiting<T>(
    connection: &Connection,
    patience: Duration,
    work: impl FnOnce() -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    connection.busy_timeout(patience)?;
    let outcome = block_in_place(work);
    connection.busy_timeout(Duration::ZERO)?;
    outcome
}

impl Sqlite {
    pub(crate) async fn open(path: &Path, migrations: &[&'static str]) -> Result<Self> {
        eidwerk_storage::open(path, migrations).await?.close().await;
        let settings = "PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON; PRAGMA wal_autocheckpoint = 0";
        // The `./` keeps a name from being read as a URI.
        let connection = Connection::open(Path::new(".").join(path)).map_err(Fault::from)?;
        waiting(&connection, BUSY_TIMEOUT, || connection.execute_batch(settings)).map_err(Fault::from)?;
        Ok(Self(Mutex::new(Open { connection, since_checkpoint: 0 })))
    }

    /// Returns how many rows it changed.
    pub(crate) async fn count(&self, statement: &str, values: &[&(dyn ToSql + Sync)]) -> Result<u64, Fault> {
        self.run(statement, values, |statement| statement.raw_execute().map(|count| count as u64)).await
    }

    pub(crate) async fn row<T>(&self, statement: &str, values: &[&(dyn ToSql + Sync)]) -> Result<Option<T>, Fault>
    where
        T: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error>,
    {
        // Fetching all rows runs the statement to its end, which commits it.
        let last = |statement: &mut Statement| {
            statement.raw_query().mapped(|row| T::try_from(row)).try_fold(None, |_, row| row.map(Some))
        };
        self.run(statement, values, last).await
    }

    async fn run<T>(
        &self,
        text: &str,
        values: &[&(dyn ToSql + Sync)],
        finish: impl Fn(&mut Statement) -> rusqlite::Result<T>,
    ) -> Result<T, Fault> {
        let Open { connection, since_checkpoint } = &mut *self.0.lock().await;
        let attempt = || {
            // To SQLite, `$2` is a name, and `?2` the second value.
            let mut statement = connection.prepare_cached(&text.replace('$', "?"))?;
            (1..)
                .zip(values)
                .try_for_each(|(number, value): (usize, _)| statement.raw_bind_parameter(number, value))?;
            finish(&mut statement)
        };
        if *since_checkpoint == STATEMENTS_PER_CHECKPOINT {
            *since_checkpoint = 0;
            block_in_place(|| connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)"))?;
        }
        *since_checkpoint += 1;
        let is_busy = |error: &rusqlite::Error| error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy);
        let quick = (*since_checkpoint > 1).then(attempt).filter(|outcome| !outcome.as_ref().is_err_and(is_busy));
        Ok(quick.unwrap_or_else(|| waiting(connection, BUSY_TIMEOUT, attempt))?)
    }

    /// Syncs the write-ahead log into the database, and empties it.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
        let Open { connection, since_checkpoint } = &mut *self.0.lock().await;
        *since_checkpoint = 0;
        // SQLite reports being busy in the row, and not as an error.
        let is_busy = || connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
        if waiting(connection, CHECKPOINT_TIMEOUT, is_busy).map_err(Fault::from)? {
            return Err(Failure::StorageFailed.because("another program is reading the database"));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    const INSERT: &str = "INSERT INTO t VALUES ($2, $1)";

    async fn opened() -> (Arc<Sqlite>, Connection, tempfile::TempDir) {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("a.sqlite");
        let own = Sqlite::open(&path, &["CREATE TABLE t (id BIGINT PRIMARY KEY, text TEXT)"]).await.unwrap();
        (own.into(), Connection::open(path).unwrap(), directory)
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn waiting_for_another_program_s_lock_stops_no_other_task() {
        let (own, other, _directory) = opened().await;
        own.count(INSERT, &[&"a", &1]).await.unwrap();
        other.execute_batch("BEGIN IMMEDIATE").unwrap();
        let writer = own.clone();
        let insert = tokio::spawn(async move { writer.count(INSERT, &[&"b", &2]).await });
        while own.0.try_lock().is_ok() && !insert.is_finished() {
            tokio::task::yield_now().await;
        }
        tokio::spawn(async move { other.execute_batch("COMMIT").unwrap() }).await.unwrap();
        assert_eq!(insert.await.unwrap().unwrap(), 1);
        assert!(matches!(own.count(INSERT, &[&"c", &2]).await, Err(Fault::Duplicate)));
        assert_eq!(own.row("SELECT text FROM t WHERE id = $1", &[&2]).await.unwrap(), Some(("b".to_owned(),)));
    }

    #[tokio::test(flavor = "multi_thread")]
    async fn the_log_is_reused_and_a_reader_fails_only_the_checkpoint() {
        let (own, other, directory) = opened().await;
        let log = || directory.path().join("a.sqlite-wal").metadata().unwrap().len();
        let mut sizes = Vec::new();
        for id in 0..4 * STATEMENTS_PER_CHECKPOINT {
            own.count(INSERT, &[&"a", &id]).await.unwrap();
            sizes.push(log());
        }
        assert!(log() < 2 * sizes[STATEMENTS_PER_CHECKPOINT as usize]);
        other.execute_batch("BEGIN; SELECT count(*) FROM t").unwrap();
        own.count(INSERT, &[&"a", &-1]).await.unwrap();
        assert_eq!(own.checkpoint().await.unwrap_err().detail(), "another program is reading the database");
        drop(other);
        own.checkpoint().await.unwrap();
        assert_eq!(log(), 0);
    }
}
