//! SQLite on the caller's thread: waking another would cost more than a statement that only reaches the page cache.
//!
//! What may wait, for a sync or for another program's lock, first hands the thread's other tasks on.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use eidwerk_eac::{Error, Failure, Result};
use rusqlite::{Connection, ErrorCode, OpenFlags, Row, Statement, ToSql, TransactionBehavior};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::Mutex;

use super::{Fault, Parameter, missing};

/// Another process may be writing many cards.
const BUSY_TIMEOUT: Duration = Duration::from_secs(60);
/// They write about the 1,000 pages after which SQLite would make a checkpoint by itself.
const STATEMENTS_PER_CHECKPOINT: u32 = 300;
/// A checkpoint waits for readers such as a backup, and every session waits for it.
const CHECKPOINT_TIMEOUT: Duration = Duration::from_millis(500);

/// When a change is safe from a power loss. It is safe from a crash of the program at once.
#[derive(Clone, Copy, PartialEq)]
pub enum Durability {
    EachCommit,
    AtCheckpoints,
}

/// A row as a tuple.
pub trait Columns: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error> {}

impl<T: for<'a> TryFrom<&'a Row<'a>, Error = rusqlite::Error>> Columns for T {}

/// One connection, since SQLite has one writer at a time. Clones share it.
#[derive(Clone)]
pub struct Sqlite(Arc<Mutex<Open>>);

struct Open {
    connection: Connection,
    durability: Durability,
    /// At zero the log starts anew, which syncs it.
    since_checkpoint: u32,
}

/// Statements that take effect together or not at all.
pub struct Transaction<'a>(&'a Connection);

fn blocking<T>(work: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|runtime| runtime.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(work),
        _ => work(),
    }
}

fn waiting<T>(connection: &Connection, patience: Duration, work: impl FnOnce() -> T) -> Result<T, Fault> {
    connection.busy_timeout(patience)?;
    let outcome = blocking(work);
    connection.busy_timeout(Duration::ZERO)?;
    Ok(outcome)
}

type Finish<T> = fn(&mut Statement) -> rusqlite::Result<T>;

fn changed_rows(statement: &mut Statement) -> rusqlite::Result<u64> {
    statement.raw_execute().map(|count| count as u64)
}

/// Fetching all rows runs the statement to its end, which commits it.
fn all_rows<T: Columns>(statement: &mut Statement) -> rusqlite::Result<Vec<T>> {
    statement.raw_query().mapped(|row| T::try_from(row)).collect()
}

fn run<T>(connection: &Connection, text: &str, values: &[&dyn Parameter], finish: Finish<T>) -> rusqlite::Result<T> {
    // To SQLite, `$2` is a name, and `?2` the second value.
    let mut statement = connection.prepare_cached(&text.replace('$', "?"))?;
    for (index, value) in values.iter().enumerate() {
        statement.raw_bind_parameter(index + 1, *value as &dyn ToSql)?;
    }
    finish(&mut statement)
}

fn is_busy(error: &rusqlite::Error) -> bool {
    error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
}

/// SQLite does not wait for the lock that changing the journal needs.
fn switch_to_log(connection: &Connection) -> rusqlite::Result<()> {
    const PAUSE: Duration = Duration::from_millis(20);
    let switch = || connection.execute_batch("PRAGMA journal_mode = WAL");
    for _ in 0..BUSY_TIMEOUT.as_millis() / PAUSE.as_millis() {
        match switch() {
            Err(error) if is_busy(&error) => std::thread::sleep(PAUSE),
            outcome => return outcome,
        }
    }
    switch()
}

impl Transaction<'_> {
    pub fn count(&self, statement: &str, values: &[&dyn Parameter]) -> Result<u64, Fault> {
        Ok(run(self.0, statement, values, changed_rows)?)
    }

    pub fn rows<T: Columns>(&self, statement: &str, values: &[&dyn Parameter]) -> Result<Vec<T>, Fault> {
        Ok(run(self.0, statement, values, all_rows)?)
    }

    pub fn row<T: Columns>(&self, statement: &str, values: &[&dyn Parameter]) -> Result<Option<T>, Fault> {
        Ok(self.rows(statement, values)?.pop())
    }

    fn migrate(&self, migrations: &[&'static str]) -> Result<()> {
        let (version,) = self.row("PRAGMA user_version", &[])?.unwrap_or_default();
        for (migration, version) in missing(migrations, version)? {
            self.0.execute_batch(&format!("{migration}; PRAGMA user_version = {version}")).map_err(Fault::from)?;
        }
        Ok(())
    }
}

impl Sqlite {
    /// Opens or creates a database, and runs the `migrations` that it has not had.
    pub async fn open(path: &Path, migrations: &[&'static str], durability: Durability) -> Result<Self> {
        let open = async {
            let sqlite = Self::connect(path, durability)?;
            sqlite.transaction(|transaction| transaction.migrate(migrations)).await.map(|()| sqlite)
        };
        open.await.map_err(|error| error.within(path.display()))
    }

    /// How many migrations the database has had: 0 if there is none. It creates nothing.
    pub fn schema_version(path: &Path) -> Result<u32> {
        if !path.try_exists().map_err(crate::files::failed(path))? {
            return Ok(0);
        }
        let read = || {
            let connection = Connection::open_with_flags(Path::new(".").join(path), OpenFlags::SQLITE_OPEN_READ_WRITE)?;
            connection.busy_timeout(BUSY_TIMEOUT)?;
            connection.query_row("PRAGMA user_version", [], |row| row.get(0))
        };
        blocking(read).map_err(|error| Error::from(Fault::from(error)).within(path.display()))
    }

    fn connect(path: &Path, durability: Durability) -> Result<Self, Fault> {
        let settings = match durability {
            Durability::EachCommit => "PRAGMA secure_delete = ON; PRAGMA synchronous = FULL",
            Durability::AtCheckpoints => {
                "PRAGMA secure_delete = ON; PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 0"
            }
        };
        // The `./` keeps a name from being read as a URI.
        let connection = Connection::open(Path::new(".").join(path))?;
        connection.set_prepared_statement_cache_capacity(64);
        // On macOS a plain sync leaves the data in the drive's cache. Other systems ignore this.
        connection.execute_batch("PRAGMA fullfsync = ON")?;
        // `RETURNING` makes a temporary table, which would otherwise get a page cache of its own each time.
        connection.execute_batch("PRAGMA temp_store = MEMORY")?;
        waiting(&connection, BUSY_TIMEOUT, || {
            switch_to_log(&connection).and_then(|()| connection.execute_batch(settings))
        })??;
        Ok(Self(Arc::new(Mutex::new(Open { connection, durability, since_checkpoint: 0 }))))
    }

    /// Returns how many rows it changed.
    pub async fn count(&self, statement: &str, values: &[&dyn Parameter]) -> Result<u64, Fault> {
        self.run(statement, values, changed_rows).await
    }

    pub async fn rows<T: Columns>(&self, statement: &str, values: &[&dyn Parameter]) -> Result<Vec<T>, Fault> {
        self.run(statement, values, all_rows).await
    }

    pub async fn row<T: Columns>(&self, statement: &str, values: &[&dyn Parameter]) -> Result<Option<T>, Fault> {
        Ok(self.rows(statement, values).await?.pop())
    }

    /// Takes the write lock at once, and commits unless `work` fails.
    pub async fn transaction<T>(&self, work: impl FnOnce(&Transaction) -> Result<T>) -> Result<T> {
        let Open { connection, .. } = &mut *self.0.lock().await;
        let connection = &*connection;
        waiting(connection, BUSY_TIMEOUT, || {
            let transaction = rusqlite::Transaction::new_unchecked(connection, TransactionBehavior::Immediate)
                .map_err(Fault::from)?;
            let outcome = work(&Transaction(connection))?;
            transaction.commit().map_err(Fault::from)?;
            Ok(outcome)
        })?
    }

    async fn run<T>(&self, text: &str, values: &[&dyn Parameter], finish: Finish<T>) -> Result<T, Fault> {
        let Open { connection, durability, since_checkpoint } = &mut *self.0.lock().await;
        let attempt = || run(connection, text, values, finish);
        if *durability == Durability::AtCheckpoints {
            if *since_checkpoint == STATEMENTS_PER_CHECKPOINT {
                *since_checkpoint = 0;
                blocking(|| connection.execute_batch("PRAGMA wal_checkpoint(PASSIVE)"))?;
            }
            *since_checkpoint += 1;
        }
        let quick = (*since_checkpoint > 1).then(attempt).filter(|outcome| !outcome.as_ref().is_err_and(is_busy));
        match quick {
            Some(outcome) => Ok(outcome?),
            None => Ok(waiting(connection, BUSY_TIMEOUT, attempt)??),
        }
    }

    /// Syncs the write-ahead log into the database, and empties it.
    pub async fn checkpoint(&self) -> Result<()> {
        let Open { connection, since_checkpoint, .. } = &mut *self.0.lock().await;
        *since_checkpoint = 0;
        // SQLite reports being busy in the row, and not as an error.
        let is_busy = || connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
        if waiting(connection, CHECKPOINT_TIMEOUT, is_busy)?.map_err(Fault::from)? {
            return Err(Failure::StorageFailed.because("another program is reading the database"));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INSERT: &str = "INSERT INTO t VALUES ($2, $1)";

    async fn opened() -> (Sqlite, Connection, tempfile::TempDir) {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("a.sqlite");
        let own =
            Sqlite::open(&path, &["CREATE TABLE t (id BIGINT PRIMARY KEY, text TEXT)"], Durability::AtCheckpoints)
                .await
                .unwrap();
        (own, Connection::open(path).unwrap(), directory)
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
            own.count(INSERT, &[&"a", &i64::from(id)]).await.unwrap();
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
