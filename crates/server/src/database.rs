//! The database, its schema and its keys. The parts above write their own statements.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use eidwerk_eac::{Failure, Result};
use eidwerk_storage::{Durability, Keyring, Pool, Sqlite, postgres};

const MIGRATIONS: &[&str] = &[
    "
    CREATE TABLE sessions (
        id TEXT PRIMARY KEY,
        psk_id TEXT NOT NULL UNIQUE,
        provider TEXT NOT NULL,
        expires BIGINT NOT NULL,
        counter BIGINT NOT NULL DEFAULT -1,
        revision BIGINT NOT NULL DEFAULT 0,
        finished BOOLEAN NOT NULL DEFAULT FALSE,
        receipt TEXT,
        sealed BYTEA NOT NULL
    );
    CREATE TABLE seen_requests (id TEXT PRIMARY KEY, expires BIGINT NOT NULL);
    CREATE INDEX sessions_by_provider ON sessions (provider, expires);
    CREATE TABLE terminals (provider TEXT PRIMARY KEY, revision BIGINT NOT NULL, sealed BYTEA NOT NULL)",
    "CREATE TABLE records (name TEXT PRIMARY KEY, revision BIGINT NOT NULL, sealed BYTEA NOT NULL)",
    "
    ALTER TABLE sessions ADD COLUMN link TEXT;
    ALTER TABLE sessions ADD COLUMN address TEXT;
    CREATE INDEX sessions_by_link ON sessions (link) WHERE link IS NOT NULL;
    CREATE INDEX sessions_by_address ON sessions (address) WHERE address IS NOT NULL",
    "CREATE TABLE openid_state (
        id TEXT PRIMARY KEY,
        provider TEXT NOT NULL,
        kind TEXT NOT NULL,
        expires BIGINT NOT NULL,
        uses BIGINT NOT NULL DEFAULT 0,
        sealed BYTEA NOT NULL
    );
    CREATE INDEX openid_state_by_kind ON openid_state (provider, kind, expires)",
];

const MARKER_TEXT: &str = "The eID-Server has run with a database. While this file exists, it refuses an empty one.\n";
/// What [`Storage::rows_by_key`] calls the key of rows that name none.
const UNNAMED_KEY: &str = "unnamed";

/// A table whose rows are sealed, with the statements that treat all such tables alike.
pub(crate) struct SealedTable {
    /// Comes before a row's name in what its seal is bound to.
    prefix: &'static str,
    since_version: u32,
    /// Each row's name, and the start of its sealed value.
    headers: &'static str,
    read: &'static str,
    /// Only if nobody has changed the row meanwhile. The revision stays, since the content does.
    replace: &'static str,
}

macro_rules! sealed_table {
    ($table:literal, $name:literal, prefix: $prefix:literal, since_version: $version:literal) => {
        SealedTable {
            prefix: $prefix,
            since_version: $version,
            headers: concat!("SELECT ", $name, ", substr(sealed, 1, 8) FROM ", $table),
            read: concat!("SELECT sealed FROM ", $table, " WHERE ", $name, " = $1"),
            replace: concat!("UPDATE ", $table, " SET sealed = $3 WHERE ", $name, " = $1 AND sealed = $2"),
        }
    };
}

pub(crate) const TERMINALS: SealedTable = sealed_table!("terminals", "provider", prefix: "terminal ", since_version: 1);
pub(crate) const RECORDS: SealedTable = sealed_table!("records", "name", prefix: "record ", since_version: 2);
const SESSIONS: SealedTable = sealed_table!("sessions", "id", prefix: "", since_version: 1);
const OPENID_STATE: SealedTable = sealed_table!("openid_state", "id", prefix: "", since_version: 4);
const ALL_TABLES: [&SealedTable; 4] = [&TERMINALS, &RECORDS, &SESSIONS, &OPENID_STATE];

impl SealedTable {
    pub(crate) fn context(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }
}

/// Where sessions and terminal keys are kept. The tables are created if missing.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Database {
    /// A file, for one node.
    Sqlite(PathBuf),
    /// A URL. Any number of nodes may share the database.
    Postgres(String),
}

impl From<PathBuf> for Database {
    fn from(file: PathBuf) -> Self {
        Self::Sqlite(file)
    }
}

impl Database {
    /// 0 if there is no database yet.
    async fn schema_version(&self) -> Result<u32> {
        match self {
            Self::Sqlite(path) => Sqlite::schema_version(path),
            Self::Postgres(url) => postgres::schema_version(url).await,
        }
    }

    async fn connect(&self, migrations: &[&'static str]) -> Result<Pool> {
        Ok(match self {
            Self::Sqlite(path) => Pool::Sqlite(Sqlite::open(path, migrations, Durability::AtCheckpoints).await?),
            Self::Postgres(url) => Pool::postgres(url, migrations).await?,
        })
    }

    /// Without the URL, which may hold a password.
    fn is_empty(&self) -> String {
        match self {
            Self::Sqlite(path) => format!("there is no database at {}", path.display()),
            Self::Postgres(_) => "the PostgreSQL database has no tables of the eID-Server".to_owned(),
        }
    }
}

/// An open database, with the keys of its rows.
pub(crate) struct Storage {
    pub(crate) pool: Pool,
    pub(crate) sealer: Keyring,
    version: u32,
}

impl Storage {
    /// Creates or migrates the tables. `marker` is a file that says that there has been a database before.
    pub(crate) async fn open(database: &Database, keys: Keyring, marker: Option<&Path>) -> Result<Self> {
        // The marker is read first, since a node that starts at the same moment writes it last.
        let present_marker = marker.filter(|marker| marker.exists());
        match (database.schema_version().await?, present_marker) {
            (0, Some(marker)) => {
                let way_out = format!("to begin anew on purpose, delete {}", marker.display());
                return Err(Failure::DatabaseMissing.because(format!("{}; {way_out}", database.is_empty())));
            }
            (0, None) if marker.is_some() => tracing::warn!("{}, so it is created", database.is_empty()),
            (0, None) => {}
            // With the wrong key, the database stays as the earlier version needs it.
            (version, _) => drop(Self::at_version(database, keys.clone(), version).await?),
        }
        let storage = Self::at_version(database, keys, MIGRATIONS.len() as u32).await?;
        if let Some(marker) = marker.filter(|_| present_marker.is_none()) {
            leave_marker(marker);
        }
        Ok(storage)
    }

    /// Neither creates nor migrates, so it is safe beside a running server of an earlier version.
    pub(crate) async fn open_unchanged(database: &Database, keys: Keyring) -> Result<Self> {
        match database.schema_version().await? {
            0 => Err(Failure::DatabaseMissing.because(database.is_empty())),
            version => Self::at_version(database, keys, version).await,
        }
    }

    async fn at_version(database: &Database, keys: Keyring, version: u32) -> Result<Self> {
        let migrations = MIGRATIONS.get(..version as usize).unwrap_or(MIGRATIONS);
        let pool = match database.connect(migrations).await {
            // Another node has migrated it meanwhile.
            Err(error) if error.failure() == Failure::FormatTooNew => database.connect(MIGRATIONS).await?,
            pool => pool?,
        };
        let storage = Self { pool, sealer: keys, version };
        storage.require_keys(&storage.sealer).await.map(|()| storage)
    }

    pub(crate) fn is_shared(&self) -> bool {
        matches!(self.pool, Pool::Postgres(_))
    }

    pub(crate) fn has_current_schema(&self) -> bool {
        self.version as usize == MIGRATIONS.len()
    }

    /// The name of each row, with the name of its key.
    pub(crate) async fn list(&self, table: &SealedTable) -> Result<Vec<(String, Option<String>)>> {
        if self.version < table.since_version {
            return Ok(Vec::new());
        }
        let rows: Vec<(String, Vec<u8>)> = self.pool.rows(table.headers, &[]).await?;
        Ok(rows.into_iter().map(|(name, header)| (name, Keyring::key_name(&header))).collect())
    }

    pub(crate) async fn sealed(&self, table: &SealedTable, name: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.pool.row(table.read, &[&name]).await?.map(|(sealed,)| sealed))
    }

    /// Fails unless `keys` open all that is kept for good. Sessions only live for minutes.
    pub(crate) async fn require_keys(&self, keys: &Keyring) -> Result<()> {
        let known = keys.names();
        for table in [&TERMINALS, &RECORDS] {
            for (name, key) in self.list(table).await? {
                if key.is_none_or(|key| !known.contains(&key))
                    && let Some(sealed) = self.sealed(table, &name).await?
                {
                    keys.open_bytes(&table.context(&name), &sealed)?;
                }
            }
        }
        Ok(())
    }

    pub(crate) async fn rows_by_key(&self) -> Result<BTreeMap<String, u64>> {
        let mut counts: BTreeMap<_, _> = self.sealer.names().into_iter().map(|name| (name, 0)).collect();
        for table in ALL_TABLES {
            for (_, key) in self.list(table).await? {
                *counts.entry(key.unwrap_or_else(|| UNNAMED_KEY.to_owned())).or_default() += 1;
            }
        }
        Ok(counts)
    }

    /// Puts every row under the key that writes. Other nodes may go on working.
    pub(crate) async fn reseal(&self) -> Result<()> {
        let writing = self.sealer.names().into_iter().next();
        for table in ALL_TABLES {
            for (name, _) in self.list(table).await?.into_iter().filter(|(_, key)| *key != writing) {
                let Some(old) = self.sealed(table, &name).await? else { continue };
                // Whoever needs a row that does not open will report it.
                let Ok(new) = self.sealer.reseal(&table.context(&name), &old) else { continue };
                self.pool.count(table.replace, &[&name, &old, &new]).await?;
            }
        }
        self.pool.checkpoint().await
    }
}

pub(crate) fn leave_marker(marker: &Path) {
    if let Err(error) = std::fs::write(marker, MARKER_TEXT) {
        tracing::warn!("database.marker_file: {}: {error}; an empty database would not be noticed", marker.display());
    }
}
