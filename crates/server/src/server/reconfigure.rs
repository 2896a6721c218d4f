//! What a reload changes in the server itself.

use eidwerk_eac::Result;
use serde_json::{Value, json};

use super::{Config, Listening, Server, upkeep};

impl Server {
    /// Fails if the database has rows that none of the new keys opens.
    pub(crate) async fn require_keys(&self, config: &Config) -> Result<()> {
        let keys = config.keyring()?;
        if keys.names() == self.storage.sealer.names() {
            return Ok(());
        }
        self.storage.require_keys(&keys).await
    }

    /// The token and the clock stay.
    pub(crate) async fn reconfigure(&mut self, mut config: Config) -> Result<()> {
        config.token = self.config.token.clone();
        config.clock = self.config.clock.clone();
        self.storage.sealer.replace(&config.keyring()?);
        self.keys_changed.notify_one();
        self.sessions.set_rules(config.session_rules());
        self.config = config;
        self.providers.set_rules(self.config.trust_rules(), self.config.max_ages()).await
    }

    /// They stop listening at once, and their callers may finish.
    pub(crate) fn retire(&mut self, listeners: Vec<Listening>) {
        for listener in listeners {
            self.tasks.spawn(listener.serving.drain_for(self.config.session_lifetime));
        }
    }

    /// Only for a server that serves: a command beside it may have been given other keys.
    pub(crate) fn begin_resealing(&mut self) {
        self.tasks.spawn(upkeep::reseal(self.storage.clone(), self.keys_changed.clone()));
    }

    /// The name of the database key that writes, and how many rows each key has.
    #[doc(hidden)]
    pub async fn database_report(&self) -> Result<Value> {
        Ok(json!({ "key": self.storage.sealer.names().first(), "rows_by_key": self.storage.rows_by_key().await? }))
    }
}
