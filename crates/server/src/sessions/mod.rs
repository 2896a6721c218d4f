//! Opening, advancing and handing over a login, and where its state is kept.

mod audit;
mod exchange;
mod memory;
mod opening;
mod rules;
mod session;
mod store;
mod tickets;
mod trace;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};
use std::time::Instant;

use eidwerk_eac::Result;
use eidwerk_eac::trace::{Body, Party, Tracer};
use eidwerk_ecard::interface::{Authenticated, Request, Response};
use eidwerk_net::{Clock, ThrottledLog};

use self::audit::Audit;
pub(crate) use self::audit::DURATION_BOUNDS;
pub use self::audit::{AUDIT_TARGET, SHOWN_DIGITS};
pub(crate) use self::rules::{SessionRules, Visitor, VisitorLimits};
pub(crate) use self::session::SessionKey;
use self::store::SessionStore;
use self::tickets::Tickets;
use crate::database::Storage;
use crate::providers::Providers;

pub(crate) struct Sessions {
    pub(crate) providers: Arc<Providers>,
    pub(crate) store: SessionStore,
    /// For an interface that has a table of its own.
    pub(crate) storage: Arc<Storage>,
    pub(crate) tickets: Tickets,
    pub(crate) audit: Audit,
    pub(crate) tracer: Tracer,
    /// For what strangers can cause.
    pub(crate) warnings: ThrottledLog,
    rules: RwLock<Arc<SessionRules>>,
    door: Mutex<Door>,
}

/// Whether sessions can be opened, and where their eID-Clients go.
#[derive(Default)]
struct Door {
    /// Set once the server listens for eID-Clients.
    paos_url: Option<String>,
    last_opened: Option<Instant>,
    /// Load balancers are to send nobody here.
    is_leaving: bool,
    is_shut: bool,
}

impl Sessions {
    pub(crate) fn new(storage: Arc<Storage>, providers: Arc<Providers>, rules: SessionRules, tracer: Tracer) -> Self {
        Self {
            store: SessionStore::new(storage.clone(), providers.clock.clone()),
            tickets: Tickets::new(storage.clone(), providers.clock.clone()),
            storage,
            providers,
            audit: Audit::default(),
            tracer,
            warnings: ThrottledLog::default(),
            rules: RwLock::new(Arc::new(rules)),
            door: Mutex::default(),
        }
    }

    pub(crate) fn rules(&self) -> Arc<SessionRules> {
        self.rules.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn set_rules(&self, rules: SessionRules) {
        *self.rules.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(rules);
    }

    fn door(&self) -> MutexGuard<'_, Door> {
        self.door.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the one before.
    pub(crate) fn set_paos_url(&self, url: String) -> Option<String> {
        self.door().paos_url.replace(url)
    }

    pub(crate) fn begin_leaving(&self) {
        self.door().is_leaving = true;
    }

    pub(crate) fn is_leaving(&self) -> bool {
        self.door().is_leaving
    }

    /// Opens no more sessions. Returns when it opened the last, whose eID-Client may still be on its way.
    pub(crate) fn stop_opening(&self) -> Option<Instant> {
        let mut door = self.door();
        door.is_shut = true;
        door.last_opened
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.providers.clock
    }

    /// Fails if the database is out of reach, or the provider lacks a certificate or a list.
    pub(crate) async fn can_authenticate(&self, provider: &str) -> Result<()> {
        self.store.open_sessions(provider).await?;
        self.providers.check(provider)
    }

    /// Whether a session may still be open that was opened by `time`.
    pub(crate) async fn has_open_since(&self, provider: &str, time: i64) -> Result<bool> {
        self.store.has_unclaimed(provider, time.saturating_add_unsigned(self.rules().lifetime.as_secs())).await
    }

    /// getResult (TR-03130-1, 3.2.2). The inner result is that of the authentication, the outer that of this call.
    pub(crate) async fn get_result(
        &self,
        provider: &str,
        session: &str,
        counter: Option<i32>,
    ) -> Result<Result<Authenticated>> {
        let outcome = self.store.take_result(provider, session, counter).await?;
        self.audit.fetched(provider, session);
        let tracer = self.tracer.with_key(session);
        let call = || Request::GetResult { session: session.to_owned(), counter: counter.unwrap_or(1) };
        tracer.note(Party::Service, Party::Server, || Body::Xml(call().encode()));
        tracer.note(Party::Server, Party::Service, || Body::Xml(Response::GetResult(outcome.clone()).encode()));
        Ok(outcome)
    }

    /// Gives the result to the first caller's `receipt`, as often as that asks, and to no other.
    pub(crate) async fn claim_result(
        &self,
        provider: &str,
        session: &str,
        receipt: &str,
    ) -> Result<Result<Authenticated>> {
        let outcome = self.store.claim_result(provider, session, receipt).await?;
        self.audit.fetched(provider, session);
        Ok(outcome)
    }
}
