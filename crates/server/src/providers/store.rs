//! What the database keeps for providers: their terminal keys, and named records for all else.

use std::sync::Arc;

use eidwerk_eac::crypto::Secret;
use eidwerk_eac::{Failure, Result};
use eidwerk_storage::NodeLock;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::database::{RECORDS, Storage, TERMINALS};

#[derive(Clone)]
pub(super) struct ProviderStore(pub(super) Arc<Storage>);

impl ProviderStore {
    /// While it is held, no other node renews this provider's certificate.
    pub(super) async fn renewal_lock(&self, provider: &str) -> Result<NodeLock> {
        self.0.pool.lock(provider).await
    }

    /// A provider's terminal keys and certificates, with their revision.
    pub(super) async fn terminal<T: DeserializeOwned>(&self, provider: &str) -> Result<Option<(i64, T)>> {
        let row: Option<(i64, Vec<u8>)> =
            self.0.pool.row("SELECT revision, sealed FROM terminals WHERE provider = $1", &[&provider]).await?;
        row.map(|(revision, sealed)| Ok((revision, self.0.sealer.open(&TERMINALS.context(provider), &sealed)?)))
            .transpose()
    }

    pub(super) async fn terminal_revision(&self, provider: &str) -> Result<i64> {
        let row: Option<(i64,)> =
            self.0.pool.row("SELECT revision FROM terminals WHERE provider = $1", &[&provider]).await?;
        Ok(row.unwrap_or_default().0)
    }

    /// Replaces `revision`, and returns the new one. Unlike a session, this must survive a power loss.
    pub(super) async fn set_terminal(&self, provider: &str, revision: i64, keys: &impl Serialize) -> Result<i64> {
        let sealed = self.0.sealer.seal(&TERMINALS.context(provider), keys)?;
        // A node loses its lock without knowing when the database restarts.
        let upsert = "INSERT INTO terminals VALUES ($1, $2 + 1, $3)
             ON CONFLICT (provider) DO UPDATE SET revision = $2 + 1, sealed = $3 WHERE terminals.revision = $2";
        if self.0.pool.count(upsert, &[&provider, &revision, &sealed]).await? == 0 {
            return Err(Failure::StorageFailed.because("another node has changed the terminal keys meanwhile"));
        }
        self.0.pool.checkpoint().await.map(|()| revision + 1)
    }

    /// 0 for a record that is not there.
    pub(super) async fn revision(&self, name: &str) -> Result<i64> {
        let row: Option<(i64,)> = self.0.pool.row("SELECT revision FROM records WHERE name = $1", &[&name]).await?;
        Ok(row.unwrap_or_default().0)
    }

    async fn sealed(&self, name: &str) -> Result<Option<(i64, Vec<u8>)>> {
        Ok(self.0.pool.row("SELECT revision, sealed FROM records WHERE name = $1", &[&name]).await?)
    }

    /// With its revision.
    pub(super) async fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<(i64, T)>> {
        let open =
            |(revision, sealed): (i64, Vec<u8>)| Ok((revision, self.0.sealer.open(&RECORDS.context(name), &sealed)?));
        self.sealed(name).await?.map(open).transpose()
    }

    pub(super) async fn get_bytes(&self, name: &str) -> Result<Option<Secret>> {
        self.sealed(name)
            .await?
            .map(|(_, sealed)| self.0.sealer.open_bytes(&RECORDS.context(name), &sealed))
            .transpose()
    }

    pub(super) async fn put(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.put_sealed(name, self.0.sealer.seal(&RECORDS.context(name), value)?).await
    }

    pub(super) async fn put_bytes(&self, name: &str, value: &[u8]) -> Result<()> {
        self.put_sealed(name, self.0.sealer.seal_bytes(&RECORDS.context(name), value)?).await
    }

    async fn put_sealed(&self, name: &str, sealed: Vec<u8>) -> Result<()> {
        let upsert = "INSERT INTO records VALUES ($1, 1, $2)
             ON CONFLICT (name) DO UPDATE SET revision = records.revision + 1, sealed = $2";
        Ok(self.0.pool.count(upsert, &[&name, &sealed]).await.map(drop)?)
    }

    /// Replaces `revision` with the next. False if another node or command has done so first.
    pub(super) async fn swap(&self, name: &str, revision: i64, value: &impl Serialize) -> Result<bool> {
        let sealed = self.0.sealer.seal(&RECORDS.context(name), value)?;
        let upsert = "INSERT INTO records VALUES ($1, $2 + 1, $3)
             ON CONFLICT (name) DO UPDATE SET revision = $2 + 1, sealed = $3 WHERE records.revision = $2";
        Ok(self.0.pool.count(upsert, &[&name, &revision, &sealed]).await? > 0)
    }

    /// Makes what was written survive a power loss.
    pub(super) async fn sync(&self) -> Result<()> {
        self.0.pool.checkpoint().await
    }

    pub(super) async fn names(&self, prefix: &str) -> Result<Vec<String>> {
        let select = "SELECT name FROM records WHERE substr(name, 1, length($1)) = $1";
        let rows: Vec<(String,)> = self.0.pool.rows(select, &[&prefix]).await?;
        Ok(rows.into_iter().map(|(name,)| name).collect())
    }

    pub(super) async fn delete(&self, name: &str) -> Result<()> {
        Ok(self.0.pool.count("DELETE FROM records WHERE name = $1", &[&name]).await.map(drop)?)
    }
}
