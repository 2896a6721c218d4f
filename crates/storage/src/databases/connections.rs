//! Connections to PostgreSQL that are used again without being tested first.
//!
//! sqlx's pool pings a connection each time that it comes back, which would double the round trips of a login.
//! So that pool only makes the connections, and waits for a database that is restarting.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{AssertSqlSafe, Connection, Either, Executor, PgConnection, PgPool};
use tokio::sync::Semaphore;

use super::postgres::{ACQUIRE_TIMEOUT, CONNECTIONS};

/// Cloud networks forget a silent connection after as little as four minutes.
const MAX_IDLE: Duration = Duration::from_secs(3 * 60);
/// So that a database that has moved to another address is followed.
const MAX_AGE: Duration = Duration::from_secs(30 * 60);
/// The codes with which PostgreSQL ends a connection: a shutdown, a crash, an idle session's timeout.
const ENDED_BY_SERVER: &str = "57P";

pub(super) struct Statement<'a> {
    pub(super) text: &'static str,
    pub(super) arguments: PgArguments,
    /// It waits for every other statement under this name, on any node.
    pub(super) turn: Option<&'a str>,
}

#[derive(Default)]
pub(super) struct Answer {
    pub(super) rows: Vec<PgRow>,
    pub(super) changed: u64,
}

struct Open {
    connection: PgConnection,
    made: Instant,
    used: Instant,
}

/// Clones share them.
#[derive(Clone)]
pub struct Connections {
    pub(super) maker: PgPool,
    permits: Arc<Semaphore>,
    /// The last one is the one that was used last.
    idle: Arc<Mutex<Vec<Open>>>,
}

impl Connections {
    pub(super) fn new(maker: PgPool) -> Self {
        Self { maker, permits: Arc::new(Semaphore::new(CONNECTIONS as usize)), idle: Arc::default() }
    }

    /// Repeats the statement if a kept connection turns out to be dead. It may have run just before that,
    /// so a statement must change nothing more the second time, or fail closed.
    pub(super) async fn run(&self, statement: &Statement<'_>) -> sqlx::Result<Answer> {
        let permit = tokio::time::timeout(ACQUIRE_TIMEOUT, self.permits.acquire()).await;
        let _permit = permit.map_err(|_| sqlx::Error::PoolTimedOut)?;
        while let Some(kept) = self.take_idle() {
            match self.run_on(kept, statement).await {
                Err(error) if ends_connection(&error) => {}
                outcome => return outcome,
            }
        }
        let connection = self.maker.acquire().await?.detach();
        self.run_on(Open { connection, made: Instant::now(), used: Instant::now() }, statement).await
    }

    /// If the caller gives up meanwhile, the connection is dropped, and with it any transaction.
    async fn run_on(&self, mut open: Open, statement: &Statement<'_>) -> sqlx::Result<Answer> {
        let outcome = match statement.turn {
            Some(name) => fetch_in_turn(&mut open.connection, name, statement).await?,
            None => fetch(&mut open.connection, statement).await,
        };
        if outcome.as_ref().err().is_none_or(is_duplicate) {
            open.used = Instant::now();
            self.idle().push(open);
        }
        outcome
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Open>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take_idle(&self) -> Option<Open> {
        let mut idle = self.idle();
        for old in idle.extract_if(.., |open| open.used.elapsed() > MAX_IDLE || open.made.elapsed() > MAX_AGE) {
            tokio::spawn(old.connection.close());
        }
        idle.pop()
    }
}

fn is_duplicate(error: &sqlx::Error) -> bool {
    error.as_database_error().is_some_and(|error| error.is_unique_violation())
}

fn ends_connection(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(_) => true,
        sqlx::Error::Database(error) => error.code().is_some_and(|code| code.starts_with(ENDED_BY_SERVER)),
        _ => false,
    }
}

async fn fetch(connection: &mut PgConnection, statement: &Statement<'_>) -> sqlx::Result<Answer> {
    let mut parts = connection.fetch_many(sqlx::query_with(statement.text, statement.arguments.clone()));
    let mut answer = Answer::default();
    while let Some(part) = parts.try_next().await? {
        match part {
            Either::Left(done) => answer.changed += done.rows_affected(),
            Either::Right(row) => answer.rows.push(row),
        }
    }
    Ok(answer)
}

/// The inner result is that of the statement, the outer that of the transaction around it.
async fn fetch_in_turn(
    connection: &mut PgConnection,
    name: &str,
    statement: &Statement<'_>,
) -> sqlx::Result<sqlx::Result<Answer>> {
    // A number needs no parameter, so that the transaction and its lock take one round trip.
    let digest = openssl::sha::sha256(name.as_bytes());
    let lock = digest.iter().take(7).fold(0, |number, byte| number << 8 | i64::from(*byte));
    connection.execute(sqlx::raw_sql(AssertSqlSafe(format!("BEGIN; SELECT pg_advisory_xact_lock({lock})")))).await?;
    let outcome = fetch(connection, statement).await;
    connection.execute(if outcome.is_ok() { "COMMIT" } else { "ROLLBACK" }).await?;
    Ok(outcome)
}
