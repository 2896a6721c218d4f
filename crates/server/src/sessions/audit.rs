//! What became of each session, as events and as counts. Neither has personal data.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use eidwerk_eac::Result;
use eidwerk_ecard::interface::Authenticated;

/// The `tracing` target of the audit events. Each has the fields `event`, `provider` and `session`.
pub const AUDIT_TARGET: &str = "eidwerk_audit";

/// Enough of an identifier to find a session's events, and too little to fetch its result.
#[doc(hidden)]
pub const SHOWN_DIGITS: usize = 12;

/// In seconds: the upper ends of the histogram's buckets.
pub(crate) const DURATION_BOUNDS: [i64; 9] = [5, 10, 20, 30, 45, 60, 120, 300, 600];

/// What has happened on this node.
#[derive(Clone, Default)]
pub(crate) struct Counts {
    /// By provider and outcome.
    pub(crate) outcomes: BTreeMap<(String, &'static str), u64>,
    /// By provider.
    pub(crate) durations: BTreeMap<String, Durations>,
}

/// How long the logins took that succeeded.
#[derive(Clone, Default)]
pub(crate) struct Durations {
    /// For each of [`DURATION_BOUNDS`], how many took no longer.
    pub(crate) within: [u64; DURATION_BOUNDS.len()],
    pub(crate) count: u64,
    pub(crate) seconds: i64,
}

impl Durations {
    fn add(&mut self, seconds: i64) {
        for (within, bound) in self.within.iter_mut().zip(DURATION_BOUNDS) {
            *within += u64::from(seconds <= bound);
        }
        self.count += 1;
        self.seconds += seconds;
    }
}

#[derive(Default)]
pub(crate) struct Audit(Mutex<Counts>);

fn record(event: &str, provider: &str, session: &str, outcome: Option<&str>) {
    tracing::info!(target: AUDIT_TARGET, event, provider, session = session.get(..SHOWN_DIGITS), outcome);
}

impl Audit {
    pub(crate) fn opened(&self, provider: &str, session: &str) {
        record("opened", provider, session, None);
    }

    pub(crate) fn finished(
        &self,
        provider: &str,
        session: &str,
        outcome: &Result<Authenticated>,
        seconds: Option<i64>,
    ) {
        if let Some(seconds) = seconds.filter(|_| outcome.is_ok()) {
            self.counts().durations.entry(provider.to_owned()).or_default().add(seconds.max(0));
        }
        let outcome = outcome.as_ref().map_or_else(|error| error.failure().name(), |_| "ok");
        *self.counts().outcomes.entry((provider.to_owned(), outcome)).or_default() += 1;
        record("finished", provider, session, Some(outcome));
    }

    pub(crate) fn fetched(&self, provider: &str, session: &str) {
        record("fetched", provider, session, None);
    }

    pub(crate) fn counts(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
