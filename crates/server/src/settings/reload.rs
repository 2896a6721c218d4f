//! Changing a running server's configuration. All is read and checked first, so a bad file changes nothing.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::time::Duration;

use eidwerk_eac::Result;

use super::file::invalid;
use super::reader::{self, TokenAccess};
use super::source::{Digests, Reading, Source, digest};
use super::staged::staged_tls;
use super::{Settings, listeners};
use crate::providers::Subscription;
use crate::server::Server;

const POLL: Duration = Duration::from_secs(1);

/// By provider.
type Subscriptions = BTreeMap<String, Subscription>;

/// Keeps a server in step with the file that it was started from.
#[doc(hidden)]
pub struct Reloader {
    /// These three are of the settings in force.
    source: Source,
    reading: Reading,
    subscriptions: Subscriptions,
    /// The files as the last reload found them, whether it took them or not.
    tried: Digests,
    grace: Duration,
}

fn subscriptions(settings: &Settings) -> Subscriptions {
    let all = settings.providers.iter().map(|provider| provider.subscription.clone());
    all.map(|subscription| (subscription.provider.clone(), subscription)).collect()
}

impl Settings {
    /// Nothing for settings that come from no file.
    #[doc(hidden)]
    pub fn reloader(&self) -> Option<Reloader> {
        let (source, reading) = self.origin.clone()?;
        let tried = reading.files.clone();
        Some(Reloader { source, reading, subscriptions: subscriptions(self), tried, grace: self.grace })
    }
}

impl Reloader {
    /// For [`Server::shut_down`].
    pub fn grace(&self) -> Duration {
        self.grace
    }

    fn look(&self) -> Digests {
        let digest_of = |path: &std::path::PathBuf| (path.clone(), digest(reader::read(path).ok().as_ref()));
        tokio::task::block_in_place(|| self.reading.files.keys().map(digest_of).collect())
    }

    /// Returns once a file that the configuration names has changed, and has then been still for a moment:
    /// a certificate and its key are written one after the other.
    pub async fn files_changed(&self) {
        let mut before = self.tried.clone();
        loop {
            tokio::time::sleep(POLL).await;
            let now = self.look();
            if now != self.tried && now == before {
                return;
            }
            before = now;
        }
    }

    /// Reads the named files again, but not the configuration, which somebody may be editing.
    pub async fn reload_files(&mut self, server: &mut Server) -> Result<()> {
        self.tried = self.look();
        self.apply(server, Ok(self.source.clone())).await
    }

    /// Reads the configuration and all that it names again.
    pub async fn reload(&mut self, server: &mut Server) -> Result<()> {
        self.tried = self.look();
        let source = reader::read(&self.source.path).map(|text| Source { text, ..self.source.clone() });
        self.apply(server, source).await
    }

    async fn apply(&mut self, server: &mut Server, source: Result<Source>) -> Result<()> {
        let outcome = async { self.change(server, source?).await }.await;
        server.has_refused_reload.store(outcome.is_err(), Ordering::Relaxed);
        outcome
    }

    async fn change(&mut self, server: &mut Server, source: Source) -> Result<()> {
        let (mut settings, reading) = tokio::task::block_in_place(|| reader::interpret(&source, TokenAccess::Leave))?;
        if settings.config.database != server.config.database {
            return Err(invalid("database.url: a change needs a restart"));
        }
        if reading.token != self.reading.token {
            return Err(invalid("pkcs11: a change needs a restart"));
        }
        settings.trace(server.config.tracer.clone())?;
        server.require_keys(&settings.config).await?;
        let subscriptions = subscriptions(&settings);
        let staged = staged_tls(&settings.providers, settings.endpoints.as_ref());
        let paos_url = settings.endpoints.as_ref().map(|endpoints| endpoints.paos_url.clone());
        let mut planned = listeners::plan(&settings.config, &mut settings.providers, settings.endpoints)?;
        listeners::bind(&mut planned, &server.listening).await?;

        // A provider whose table and files are the same keeps its round, and its lists in memory.
        let is_changed = |name: &str| reading.providers.get(name) != self.reading.providers.get(name);
        let resubscribed = resubscribe(server, &self.subscriptions, &subscriptions, is_changed).await;
        if resubscribed.is_err()
            && let Err(error) = resubscribe(server, &subscriptions, &self.subscriptions, is_changed).await
        {
            tracing::warn!("cannot go back to the providers of before: {error}");
        }
        server.subscriptions.run();
        resubscribed?;

        // From here on, only the database can fail. The next reload then completes the change.
        self.source = source;
        self.tried = reading.files.clone();
        self.reading = reading;
        self.subscriptions = subscriptions;
        self.grace = settings.grace;
        server.reconfigure(settings.config).await?;
        let served = server.staging.stage_all(staged).await?;
        let mut retired = std::mem::take(&mut server.listening);
        if let Err(error) = listeners::apply(server, planned, &served, &mut retired).await {
            server.listening.append(&mut retired);
            return Err(error);
        }
        if let Some(url) = paos_url {
            server.sessions.set_paos_url(url);
        }
        server.retire(retired);
        Ok(())
    }
}

async fn resubscribe(
    server: &Server,
    old: &Subscriptions,
    new: &Subscriptions,
    is_changed: impl Fn(&str) -> bool,
) -> Result<()> {
    for name in old.keys().filter(|name| !new.contains_key(*name)) {
        server.subscriptions.remove(name).await?;
    }
    for (name, subscription) in new.iter().filter(|(name, _)| is_changed(name)) {
        let added = server.subscriptions.add(subscription.clone()).await;
        added.map_err(|error| error.within(format!("provider {name:?}")))?;
    }
    Ok(())
}
