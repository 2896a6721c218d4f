//! PostgreSQL, for several nodes at once.

use std::net::IpAddr;
use std::time::Duration;

use eidwerk_eac::crypto::{Random, SystemRandom};
use eidwerk_eac::{Error, Failure, Result};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions, PgSslMode};
use sqlx::{AssertSqlSafe, Connection, PgConnection, PgPool};
use url::Url;

pub(super) const CONNECTIONS: u32 = 10;
/// A call fails by name instead of outlasting its caller's patience.
pub(super) const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);

fn failed(error: sqlx::Error) -> Error {
    Failure::StorageFailed.because(format!("database: {error}"))
}

fn options(url: &str) -> Result<PgConnectOptions> {
    // The parser's message may quote the password.
    url.parse().map_err(|_| Failure::InvalidInput.because("not a PostgreSQL URL"))
}

/// Whether the connection stays on this host, or checks the server's TLS certificate and name.
pub fn is_private(url: &str) -> Result<bool> {
    let options = options(url)?;
    let host = options.get_host();
    let is_loopback = |text: &str| text.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
    let is_local = match host_address(url) {
        _ if options.get_socket().is_some() || host.starts_with('/') => true,
        Some(address) => is_loopback(&address),
        None => host == "localhost" || is_loopback(host),
    };
    Ok(is_local || matches!(options.get_ssl_mode(), PgSslMode::VerifyFull))
}

/// Where the driver connects instead of to the host's name. It does not tell.
fn host_address(url: &str) -> Option<String> {
    let url = Url::parse(url).ok()?;
    let in_url = url.query_pairs().filter(|(key, _)| key == "hostaddr").last();
    let in_environment = || std::env::var("PGHOSTADDR").ok().filter(|text| text.parse::<IpAddr>().is_ok());
    in_url.map(|(_, address)| address.into_owned()).or_else(in_environment)
}

/// How many migrations the database has had: 0 if it has no tables of ours. It changes nothing.
pub async fn schema_version(url: &str) -> Result<u32> {
    let mut connection = connect(&options(url)?).await?;
    let has_table = sqlx::query_scalar("SELECT to_regclass('schema_versions') IS NOT NULL");
    let has_table: bool = has_table.fetch_one(&mut connection).await.map_err(failed)?;
    let version = if has_table { version_of(&mut connection).await? } else { 0 };
    connection.close().await.map_err(failed)?;
    Ok(version)
}

async fn connect(options: &PgConnectOptions) -> Result<PgConnection> {
    let connected = tokio::time::timeout(ACQUIRE_TIMEOUT, PgConnection::connect_with(options)).await;
    connected.map_err(|_| Failure::StorageFailed.because("database: no answer"))?.map_err(failed)
}

async fn version_of(connection: &mut PgConnection) -> Result<u32> {
    let version = sqlx::query_scalar("SELECT coalesce(max(version), 0) FROM schema_versions");
    version.fetch_one(connection).await.map(i32::unsigned_abs).map_err(failed)
}

/// Connects, and creates or migrates the tables. The schema version is the number of `migrations` that they have had.
pub async fn open(url: &str, migrations: &[&'static str]) -> Result<PgPool> {
    let options = options(url)?;
    let mut connection = connect(&options).await?;
    migrate(&mut connection, migrations).await?;
    connection.close().await.map_err(failed)?;
    Ok(PgPoolOptions::new().max_connections(CONNECTIONS).acquire_timeout(ACQUIRE_TIMEOUT).connect_lazy_with(options))
}

/// A schema for tables that are not to stay, such as a benchmark's.
pub struct ScratchSchema {
    name: String,
    /// Leads to this schema alone.
    pub url: String,
}

impl ScratchSchema {
    pub async fn create(url: &str) -> Result<Self> {
        let name = format!("eidwerk_scratch_{}", hex::encode(SystemRandom.bytes(8)?));
        let mut url = Url::parse(url).map_err(|_| Failure::InvalidInput.because("not a PostgreSQL URL"))?;
        url.query_pairs_mut().append_pair("options[search_path]", &name);
        let schema = Self { name, url: url.into() };
        schema.run(format!("CREATE SCHEMA {}", schema.name)).await.map(|()| schema)
    }

    pub async fn remove(self) -> Result<()> {
        self.run(format!("DROP SCHEMA {} CASCADE", self.name)).await
    }

    async fn run(&self, statement: String) -> Result<()> {
        let mut connection = connect(&options(&self.url)?).await?;
        sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut connection).await.map_err(failed)?;
        connection.close().await.map_err(failed)
    }
}

/// Waits for the lock of this name. It is held until the connection is dropped, or its process dies.
pub async fn lock(pool: &PgPool, name: &str) -> Result<PgConnection> {
    // Outside the pool, which the holder still needs.
    let mut connection = pool.acquire().await.map_err(failed)?.detach();
    // By default, a node that has lost power would keep the lock for two hours.
    let limits = "SET lock_timeout = '60s'; SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3";
    sqlx::raw_sql(limits).execute(&mut connection).await.map_err(failed)?;
    let lock = sqlx::query("SELECT pg_advisory_lock(hashtextextended('eidwerk ' || $1, 0))").bind(name);
    lock.execute(&mut connection).await.map_err(failed)?;
    Ok(connection)
}

async fn migrate(connection: &mut PgConnection, migrations: &[&'static str]) -> Result<()> {
    let mut transaction = connection.begin().await.map_err(failed)?;
    let prepare = "SELECT pg_advisory_xact_lock(hashtextextended('eidwerk', 0));
        CREATE TABLE IF NOT EXISTS schema_versions (version INTEGER PRIMARY KEY)";
    sqlx::raw_sql(prepare).execute(&mut *transaction).await.map_err(failed)?;
    for (migration, version) in super::missing(migrations, version_of(&mut transaction).await?)? {
        let statements = AssertSqlSafe(format!("{migration}; INSERT INTO schema_versions VALUES ({version})"));
        sqlx::raw_sql(statements).execute(&mut *transaction).await.map_err(failed)?;
    }
    transaction.commit().await.map_err(failed)
}
