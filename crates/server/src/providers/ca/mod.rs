//! The server as its authorisation CA's client (TR-03129-3): when to ask, and what to do if that fails.

mod account;
mod callbacks;
mod certificate;
mod client;
mod crl;
mod key;
mod keys;
mod lists;
mod probe;
mod report;
mod request;
mod subscription;
mod subscriptions;
mod upkeep;

use std::sync::Arc;

use eidwerk_eac::{Error, Result};
use serde::{Deserialize, Serialize};

use self::account::Account;
pub(crate) use self::callbacks::{is_callback_sender, receive_callback};
use self::client::CaClient;
use self::keys::TerminalKeys;
pub(super) use self::keys::catch_up;
use self::lists::ListFetcher;
pub use self::subscription::{CaCredentials, Refresh, Subscription};
pub(crate) use self::subscriptions::Subscriptions;
use super::Providers;

/// A provider at its server: what every part of a round works with.
#[derive(Clone)]
struct Licensee {
    providers: Arc<Providers>,
    settings: Arc<Subscription>,
}

impl Licensee {
    fn name(&self) -> &str {
        &self.settings.provider
    }

    fn now(&self) -> i64 {
        self.providers.clock.now()
    }

    fn today(&self) -> eidwerk_eac::date::Date {
        self.providers.clock.today()
    }

    fn record(&self, kind: &str) -> String {
        format!("{kind} {}", self.name())
    }
}

#[derive(Serialize, Deserialize)]
struct Round {
    time: i64,
    failure: Option<Error>,
    next: i64,
}

struct Subscriber {
    licensee: Licensee,
    ca: CaClient,
    keys: TerminalKeys,
    account: Account,
    lists: ListFetcher,
    due: i64,
    failures: u32,
}

impl Subscriber {
    /// Goes on with the certificate and the lists of the last run, and does not ask the CA.
    async fn resume(providers: Arc<Providers>, settings: Subscription) -> Result<Self> {
        let licensee = Licensee { providers, settings: Arc::new(settings) };
        let mut subscriber = Self {
            ca: CaClient::new(licensee.clone()),
            keys: TerminalKeys::new(licensee.clone()),
            account: Account::new(licensee.clone()),
            lists: ListFetcher::new(licensee.clone()),
            licensee,
            due: 0,
            failures: 0,
        };
        subscriber.reload().await?;
        subscriber.lists.resume().await?;
        Ok(subscriber)
    }

    /// Another node or a command may have changed what is stored.
    async fn reload(&mut self) -> Result<()> {
        self.keys.reload().await?;
        self.account.reload().await?;
        self.ca.use_identity(self.account.client_identity()?)
    }

    /// Each part is tried even if another fails, and what the server has stays in use.
    async fn round(&mut self, scope: Refresh) -> Result<()> {
        let time = self.licensee.now();
        let outcome = self.steps(scope).await.into_iter().collect::<Result<()>>();
        self.failures = if outcome.is_ok() { 0 } else { self.failures.saturating_add(1) };
        let interval = self.licensee.settings.interval.as_secs().clamp(1, u32::MAX.into());
        let pause = if outcome.is_ok() { interval } else { interval.min(1 << self.failures.min(30)) };
        self.due = time + pause as i64;
        let providers = &self.licensee.providers;
        providers.subscribed.with(self.licensee.name(), |subscribed| subscribed.last_round = Some(outcome.clone()));
        let round = Round { time, failure: outcome.clone().err(), next: self.due };
        outcome.and(providers.store.put(&self.licensee.record("round"), &round).await)
    }

    async fn steps(&mut self, scope: Refresh) -> Vec<Result<()>> {
        let mut outcomes = vec![self.renew(scope >= Refresh::Certificate).await];
        outcomes.extend(self.lists.fetch_document_lists(&mut self.ca, scope).await);
        outcomes.push(self.lists.fetch_block_list(&mut self.ca, scope).await);
        // By the next round, a firewall on the way may have forgotten the connection.
        self.ca.authority.hang_up();
        outcomes
    }

    /// All that changes keys, which only one node may do at a time.
    async fn renew(&mut self, forced: bool) -> Result<()> {
        let _lock = self.licensee.providers.store.renewal_lock(self.licensee.name()).await?;
        self.reload().await?;
        let upkeep = upkeep::renew_credentials(&mut self.account, &mut self.ca, forced).await;
        let renewal = request::Renewal {
            licensee: &self.licensee,
            ca: &mut self.ca,
            keys: &mut self.keys,
            account: &mut self.account,
        };
        renewal.run(forced).await.and(upkeep)
    }
}
