//! One set of statements for SQLite and PostgreSQL.

use std::time::Duration;

use eidwerk_eac::Result;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{FromRow, PgConnection};

use super::connections::{Answer, Connections, Statement};
use super::{Columns, Fault, Parameter, Sqlite, postgres};

const STATEMENT_SECONDS: u64 = 25;
const LOCK_SECONDS: u64 = 90;

#[derive(Clone)]
pub enum Pool {
    Sqlite(Sqlite),
    Postgres(Connections),
}

/// Held by one node until it is dropped. SQLite has only one node, and needs none.
pub struct NodeLock {
    _connection: Option<PgConnection>,
}

/// A host that has vanished never answers, and nothing below notices.
async fn in_time<T>(seconds: u64, work: impl Future<Output = T>) -> Result<T, Fault> {
    // In a box, or the future of each request would have room for it.
    let outcome = Box::pin(tokio::time::timeout(Duration::from_secs(seconds), work)).await;
    outcome.map_err(|_| Fault::Other(format!("no answer in {seconds} seconds")))
}

async fn run_on_postgres(
    connections: &Connections,
    turn: Option<&str>,
    text: &'static str,
    values: &[&dyn Parameter],
) -> Result<Answer, Fault> {
    let mut arguments = PgArguments::default();
    values.iter().try_for_each(|value| value.add_to(&mut arguments))?;
    Ok(in_time(STATEMENT_SECONDS, connections.run(&Statement { text, arguments, turn })).await??)
}

impl Pool {
    /// Connects, and creates or migrates the tables.
    pub async fn postgres(url: &str, migrations: &[&'static str]) -> Result<Self> {
        Ok(Self::Postgres(Connections::new(postgres::open(url, migrations).await?)))
    }

    /// Returns how many rows it changed.
    pub async fn count(&self, statement: &'static str, values: &[&dyn Parameter]) -> Result<u64, Fault> {
        match self {
            Self::Sqlite(sqlite) => sqlite.count(statement, values).await,
            Self::Postgres(connections) => Ok(run_on_postgres(connections, None, statement, values).await?.changed),
        }
    }

    /// As [`Self::count`], but after every other such statement under this name has ended, on any node.
    /// PostgreSQL would let two statements count the same rows before either adds its own.
    pub async fn count_in_turn(
        &self,
        name: &str,
        statement: &'static str,
        values: &[&dyn Parameter],
    ) -> Result<u64, Fault> {
        let Self::Postgres(connections) = self else { return self.count(statement, values).await };
        Ok(run_on_postgres(connections, Some(name), statement, values).await?.changed)
    }

    pub async fn rows<T>(&self, statement: &'static str, values: &[&dyn Parameter]) -> Result<Vec<T>, Fault>
    where
        T: Columns + for<'a> FromRow<'a, PgRow> + Send + Unpin,
    {
        match self {
            Self::Sqlite(sqlite) => sqlite.rows(statement, values).await,
            Self::Postgres(connections) => {
                let answer = run_on_postgres(connections, None, statement, values).await?;
                Ok(answer.rows.iter().map(T::from_row).collect::<Result<_, _>>()?)
            }
        }
    }

    pub async fn row<T>(&self, statement: &'static str, values: &[&dyn Parameter]) -> Result<Option<T>, Fault>
    where
        T: Columns + for<'a> FromRow<'a, PgRow> + Send + Unpin,
    {
        Ok(self.rows(statement, values).await?.pop())
    }

    /// Waits until no other node holds the lock of this name.
    pub async fn lock(&self, name: &str) -> Result<NodeLock> {
        let Self::Postgres(connections) = self else { return Ok(NodeLock { _connection: None }) };
        Ok(NodeLock { _connection: Some(in_time(LOCK_SECONDS, postgres::lock(&connections.maker, name)).await??) })
    }

    /// Makes what was written so far survive a power loss. PostgreSQL syncs each commit.
    pub async fn checkpoint(&self) -> Result<()> {
        let Self::Sqlite(sqlite) = self else { return Ok(()) };
        sqlite.checkpoint().await
    }
}
