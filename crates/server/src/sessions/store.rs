//! Sessions in the database. All but the identifiers and counters is encrypted.

use std::sync::Arc;
use std::time::Duration;

use eidwerk_eac::crypto::Hash;
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::interface::Authenticated;
use eidwerk_net::Clock;
use eidwerk_net::tls::OwnedKey;
use eidwerk_storage::{Fault, Parameter};

use super::memory::InMemory;
use super::rules::{Visitor, VisitorLimits};
use super::session::{PskOnly, Running, SessionKey, StageOnly, State};
use crate::authentication::Stage;
use crate::database::Storage;

/// In milliseconds.
const HANDOVER_PAUSES: [u64; 5] = [10, 40, 150, 600, 1200];

/// PSK identity, provider, revision, expiry and sealed state.
type SessionRow = (String, String, i64, i64, Vec<u8>);

/// How many sessions may be open beside a new one.
pub(super) struct Quota<'a> {
    pub(super) for_provider: u32,
    pub(super) visitor: Option<&'a Visitor<'a>>,
    pub(super) for_visitor: VisitorLimits,
}

pub(crate) struct SessionStore {
    storage: Arc<Storage>,
    /// With SQLite, every running session. With PostgreSQL, those past the PIN whose connection is to this node.
    memory: InMemory,
    clock: Clock,
}

impl SessionStore {
    pub(super) fn new(storage: Arc<Storage>, clock: Clock) -> Self {
        Self { storage, memory: InMemory::default(), clock }
    }

    /// Whether other nodes may work on the same sessions.
    pub(crate) fn is_shared(&self) -> bool {
        self.storage.is_shared()
    }

    pub(super) async fn insert(&self, session: Running, quota: Quota<'_>) -> Result<()> {
        let Running { id, psk_id, provider, expires, state, .. } = &session;
        let insert = "INSERT INTO sessions (id, psk_id, provider, expires, sealed, link, address)
             SELECT $1, $2, $3, $4, $5, $6, $7
             WHERE (SELECT count(*) FROM sessions WHERE link = $6 AND expires > $8) < $9
               AND (SELECT count(*) FROM sessions WHERE address = $7 AND expires > $8) < $10
               AND (SELECT count(*) FROM sessions WHERE provider = $3 AND expires > $8) < $11";
        let sealed = self.storage.sealer.seal(id, state)?;
        // An address is personal data, so only a keyed hash of it is stored.
        let hidden = |text: &str| self.storage.sealer.index(&[provider.as_bytes(), text.as_bytes()]);
        let link = quota.visitor.map(|visitor| hidden(visitor.link)).transpose()?;
        let address = quota.visitor.map(|visitor| hidden(&visitor.address.to_string())).transpose()?;
        let VisitorLimits { per_link, per_address, .. } = quota.for_visitor;
        let values: [&dyn Parameter; _] = [
            id,
            psk_id,
            provider,
            expires,
            &sealed,
            &link,
            &address,
            &self.clock.now(),
            &i64::from(per_link),
            &i64::from(per_address),
            &i64::from(quota.for_provider),
        ];
        match self.storage.pool.count_in_turn(provider, insert, &values).await {
            Ok(0) if quota.visitor.is_some() => Err(Failure::TooManySessions.because(format!(
                "a link has {per_link} sessions, an address {per_address}, and the provider {}",
                quota.for_provider
            ))),
            Ok(0) => Err(Failure::TooManySessions.because(format!("{} sessions are open", quota.for_provider))),
            Ok(_) => {
                if !self.is_shared() {
                    self.memory.insert(session);
                }
                Ok(())
            }
            Err(Fault::Duplicate) => Err(Failure::InvalidPsk.because("the identity is in use")),
            Err(fault) => Err(fault.into()),
        }
    }

    /// The key's owner is its session. With other nodes, only the database knows whether that still exists.
    pub(crate) fn psk_in_memory(&self, psk_id: &str) -> Option<OwnedKey> {
        self.memory.psk(psk_id, self.clock.now()).filter(|_| !self.is_shared())
    }

    pub(crate) async fn stored_psk(&self, psk_id: &str) -> Result<OwnedKey> {
        let select = "SELECT id, sealed FROM sessions WHERE psk_id = $1 AND expires > $2 AND NOT finished";
        let row: Option<(String, Vec<u8>)> = self.storage.pool.row(select, &[&psk_id, &self.clock.now()]).await?;
        let (id, sealed) = row.ok_or(Failure::InvalidSession)?;
        Ok(OwnedKey { key: self.storage.sealer.open::<PskOnly>(&id, &sealed)?.psk, owner: id })
    }

    /// The caller hands it back to `update` or `write`.
    ///
    /// A client that changes its connection may be quicker than the node that stores the steps of the old one.
    /// So a stored session that `is_behind` the client's message is read again for a moment.
    pub(super) async fn running(&self, key: SessionKey<'_>, is_behind: impl Fn(&State) -> bool) -> Result<Running> {
        if let Some(session) = self.memory.take(key, self.clock.now()) {
            return session;
        }
        if self.is_shared() && matches!(key, SessionKey::Connection(_)) {
            for pause in HANDOVER_PAUSES {
                let session = self.stored(key).await?;
                if !is_behind(&session.state) {
                    return Ok(session);
                }
                tokio::time::sleep(Duration::from_millis(pause)).await;
            }
        }
        self.stored(key).await
    }

    async fn stored(&self, key: SessionKey<'_>) -> Result<Running> {
        let select = "SELECT psk_id, provider, revision, expires, sealed FROM sessions
             WHERE id = $1 AND expires > $2 AND NOT finished";
        let id = well_formed(key.id())?;
        let row: Option<SessionRow> = self.storage.pool.row(select, &[&id, &self.clock.now()]).await?;
        let (psk_id, provider, revision, expires, sealed) =
            row.filter(|(_, provider, ..)| key.admits(provider)).ok_or(Failure::InvalidSession)?;
        let state = self.storage.sealer.open(id, &sealed)?;
        Ok(Running { id: id.to_owned(), psk_id, provider, revision, expires, state })
    }

    /// After a step that is not the last. Only the wait for the PIN is long enough to be worth a write.
    pub(super) async fn update(&self, key: SessionKey<'_>, mut session: Running) -> Result<()> {
        if let Some(expires) = session.state.extension.take() {
            session.expires = expires;
            if !self.is_shared() {
                let extend = "UPDATE sessions SET expires = $1 WHERE id = $2";
                self.storage.pool.count(extend, &[&expires, &session.id]).await?;
            }
        }
        let waits_for_pin = matches!(session.state.stage, Stage::AwaitPace { .. });
        let has_connection = matches!(key, SessionKey::Connection(_));
        if self.is_shared() && (waits_for_pin || !has_connection) {
            return self.write(&session).await;
        }
        match self.memory.put_back(session) {
            None => {}
            Some(session) if self.is_shared() => self.memory.insert(session),
            Some(session) => self.write(&session).await?,
        }
        Ok(())
    }

    /// Stores the steps that were kept for a connection, so that another node can go on.
    pub(crate) async fn hand_over(&self, id: &str) -> Result<()> {
        match self.is_shared().then(|| self.memory.remove(id)).flatten() {
            Some(session) => self.write(&session).await,
            None => Ok(()),
        }
    }

    /// Of two messages that race for one step, only the first is stored and answered.
    pub(super) async fn write(&self, session: &Running) -> Result<()> {
        // SQLite has the expiry already, and would write its index again even for the same value.
        let update = match self.is_shared() {
            true => {
                "UPDATE sessions SET sealed = $1, finished = $2, revision = revision + 1, expires = $3
                 WHERE id = $4 AND revision = $5"
            }
            false => {
                "UPDATE sessions SET sealed = $1, finished = $2, revision = revision + 1
                 WHERE id = $4 AND revision = $5"
            }
        };
        let Running { id, revision, expires, state, .. } = session;
        let sealed = self.storage.sealer.seal(id, state)?;
        let finished = matches!(state.stage, Stage::Finished(_));
        let written = self.storage.pool.count(update, &[&sealed, &finished, expires, id, revision]).await;
        self.memory.remove(id);
        match written? {
            0 => Err(Failure::InvalidSession.into()),
            _ => Ok(()),
        }
    }

    /// Every answer but "no result yet" deletes the session (TR-03130-1, 3.2.2.2). Only SOAP has a counter.
    pub(crate) async fn take_result(
        &self,
        provider: &str,
        id: &str,
        counter: Option<i32>,
    ) -> Result<Result<Authenticated>> {
        let id = well_formed(id)?;
        let now = self.clock.now();
        let counter = counter.map(i64::from);
        let take =
            "DELETE FROM sessions WHERE id = $1 AND provider = $2 AND receipt IS NULL AND (finished OR counter >= $3)
             RETURNING expires, counter, sealed";
        let taken: Option<(i64, i64, Vec<u8>)> = self.storage.pool.row(take, &[&id, &provider, &counter]).await?;
        if let Some((_, last, sealed)) = taken.filter(|(expires, ..)| *expires > now) {
            self.memory.remove(id);
            return match self.storage.sealer.open::<StageOnly>(id, &sealed)?.stage {
                Stage::Finished(outcome) if counter.is_none_or(|counter| counter > last) => Ok(outcome),
                _ => Err(Failure::InvalidCounter.into()),
            };
        }
        self.note_waiting(provider, id, counter).await
    }

    pub(super) async fn claim_result(&self, provider: &str, id: &str, receipt: &str) -> Result<Result<Authenticated>> {
        let claim = "UPDATE sessions SET receipt = $3 WHERE id = $1 AND provider = $2 AND finished AND expires > $4
             AND (receipt IS NULL OR receipt = $3 OR receipt = $5) RETURNING sealed";
        let id = well_formed(id)?;
        let released = self.storage.sealer.released_index(&[receipt.as_bytes()])?;
        let receipt = lasting_index(id, receipt);
        let claimed: Option<(Vec<u8>,)> =
            self.storage.pool.row(claim, &[&id, &provider, &receipt, &self.clock.now(), &released]).await?;
        match claimed.map(|(sealed,)| self.storage.sealer.open(id, &sealed)).transpose()? {
            Some(StageOnly { stage: Stage::Finished(outcome) }) => Ok(outcome),
            _ => self.note_waiting(provider, id, None).await,
        }
    }

    async fn note_waiting<T>(&self, provider: &str, id: &str, counter: Option<i64>) -> Result<T> {
        let now = self.clock.now();
        let exists = match counter {
            Some(counter) => {
                let wait = "UPDATE sessions SET counter = CASE WHEN counter < $1 THEN $1 ELSE counter END
                     WHERE id = $2 AND provider = $3 AND expires > $4 AND receipt IS NULL";
                self.storage.pool.count(wait, &[&counter, &id, &provider, &now]).await? > 0
            }
            None => {
                let find =
                    "SELECT id FROM sessions WHERE id = $1 AND provider = $2 AND expires > $3 AND receipt IS NULL";
                self.storage.pool.row::<(String,)>(find, &[&id, &provider, &now]).await?.is_some()
            }
        };
        Err(if exists { Failure::NoResultYet } else { Failure::InvalidSession }.into())
    }

    /// The outcome, which stays to be taken, and when the card was read.
    pub(crate) async fn peek_result(&self, provider: &str, id: &str) -> Result<(Authenticated, i64)> {
        let select = "SELECT sealed FROM sessions WHERE id = $1 AND provider = $2 AND expires > $3";
        let row: Option<(Vec<u8>,)> = self.storage.pool.row(select, &[&id, &provider, &self.clock.now()]).await?;
        let state: State = self.storage.sealer.open(id, &row.ok_or(Failure::InvalidSession)?.0)?;
        match state.stage {
            Stage::Finished(outcome) => Ok((outcome?, state.last_step.unwrap_or_else(|| self.clock.now()))),
            _ => Err(Failure::ClientError.into()),
        }
    }

    pub(crate) async fn abandon(&self, provider: &str, id: &str) -> Result<()> {
        let id = well_formed(id)?;
        let delete = "DELETE FROM sessions WHERE id = $1 AND provider = $2";
        if self.storage.pool.count(delete, &[&id, &provider]).await? > 0 {
            self.memory.remove(id);
        }
        Ok(())
    }

    /// Whether no node has had a request of this name in the last `seconds`.
    pub(crate) async fn is_new_request(&self, provider: &str, name: &str, seconds: i64) -> Result<bool> {
        let released = self.storage.sealer.released_index(&[provider.as_bytes(), name.as_bytes()])?;
        let insert = "INSERT INTO seen_requests SELECT $1, $2
             WHERE NOT EXISTS (SELECT 1 FROM seen_requests WHERE id = $3) ON CONFLICT DO NOTHING";
        let expires = self.clock.now() + seconds;
        Ok(self.storage.pool.count(insert, &[&lasting_index(provider, name), &expires, &released]).await? > 0)
    }

    pub(super) async fn has_unclaimed(&self, provider: &str, expiring_by: i64) -> Result<bool> {
        let select = "SELECT expires FROM sessions WHERE provider = $1 AND expires > $2 AND expires <= $3 AND receipt IS NULL LIMIT 1";
        let row: Option<(i64,)> = self.storage.pool.row(select, &[&provider, &self.clock.now(), &expiring_by]).await?;
        Ok(row.is_some())
    }

    pub(crate) async fn open_sessions(&self, provider: &str) -> Result<i64> {
        let count = "SELECT count(*) FROM sessions WHERE provider = $1 AND expires > $2";
        let row: Option<(i64,)> = self.storage.pool.row(count, &[&provider, &self.clock.now()]).await?;
        Ok(row.unwrap_or_default().0)
    }

    pub(crate) async fn delete_expired(&self) -> Result<()> {
        self.memory.remove_expired(self.clock.now());
        self.storage.pool.count("DELETE FROM sessions WHERE expires <= $1", &[&self.clock.now()]).await?;
        self.storage.pool.count("DELETE FROM seen_requests WHERE expires < $1", &[&self.clock.now()]).await?;
        self.storage.pool.count("DELETE FROM openid_state WHERE expires <= $1", &[&self.clock.now()]).await?;
        // Deleted rows would otherwise live on in SQLite's write-ahead log.
        self.storage.pool.checkpoint().await
    }
}

/// Without a key, so that it means the same on every node while the database key is exchanged.
fn lasting_index(scope: &str, name: &str) -> String {
    hex::encode(Hash::Sha256.digest(format!("{} {scope}{name}", scope.len()).as_bytes()))
}

/// PostgreSQL would report some other characters as its own failure.
fn well_formed(id: &str) -> Result<&str> {
    if id.bytes().all(|byte| byte.is_ascii_hexdigit()) { Ok(id) } else { Err(Failure::InvalidSession.into()) }
}
