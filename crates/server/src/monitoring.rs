//! Health, readiness, and metrics in Prometheus's text format.

use std::sync::{Arc, PoisonError};

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use eidwerk_eac::date::Date;
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::http::respond;
use serde_json::{Map, json};

use crate::Core;

const DAY: i64 = 24 * 60 * 60;
const GAUGES: [(&str, &str); 6] = [
    ("provider_ready", "Whether the provider has a current certificate and block list"),
    ("ca_round_ok", "Whether the last round with the authorisation CA had no failure"),
    ("open_sessions", "Sessions that were neither fetched nor have expired, on all nodes"),
    ("certificate_remaining_seconds", "Time until the terminal certificate ends"),
    ("block_list_age_seconds", "Time since the block list was last known to be current"),
    ("block_list_entries", "Cards on the block list"),
];

pub(crate) fn router(core: Arc<Core>) -> Router {
    let health = || async { respond(StatusCode::OK, "application/json", json!({ "status": "ok" }).to_string()) };
    Router::new()
        .route("/health", get(health))
        .route("/ready", get(ready))
        .route("/metrics", get(metrics))
        .with_state(core)
}

impl Core {
    fn last_rounds(&self) -> Vec<(String, Option<Result<()>>)> {
        self.rounds.read().unwrap_or_else(PoisonError::into_inner).clone().into_iter().collect()
    }

    pub(crate) async fn can_authenticate(&self, provider: &str) -> Result<()> {
        self.store.open_sessions(provider).await?;
        let provider = self.providers.by_name(provider);
        provider
            .map_err(|_| Failure::CertificateInvalid.because("the CA has not given a certificate yet"))?
            .check(&self.config)
    }

    /// In the order of `GAUGES`.
    async fn gauges(&self, name: &str, round: Option<Result<()>>) -> [Option<i64>; GAUGES.len()] {
        let (status, now) =
            (self.providers.by_name(name).ok().map(|provider| provider.status()), self.config.clock.now());
        let end = |last_day: Date| last_day.duration_since(Date::constant(1970, 1, 1)).as_secs() + DAY;
        [
            Some(self.can_authenticate(name).await.is_ok().into()),
            round.map(|round| round.is_ok().into()),
            self.store.open_sessions(name).await.ok(),
            status.as_ref().map(|status| end(status.certificate.body().valid_until) - now),
            status.as_ref().and_then(|status| Some(now - status.block_list_checked?)),
            status.and_then(|status| status.block_list_entries?.try_into().ok()),
        ]
    }
}

/// One provider's trouble must not take the node away from the others.
async fn ready(State(core): State<Arc<Core>>) -> Response {
    let (rounds, mut providers) = (core.last_rounds(), Map::new());
    for (name, _) in &rounds {
        let state = match core.can_authenticate(name).await {
            Ok(()) => json!({ "status": "ok" }),
            Err(error) => json!({ "status": "error", "error": error.failure() }),
        };
        providers.insert(name.clone(), state);
    }
    let is_ready =
        rounds.iter().all(|(_, round)| round.is_some()) && providers.values().any(|state| state["status"] == "ok");
    let (code, status) = if is_ready { (StatusCode::OK, "ok") } else { (StatusCode::SERVICE_UNAVAILABLE, "error") };
    respond(code, "application/json", json!({ "status": status, "providers": providers }).to_string())
}

fn label(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

async fn metrics(State(core): State<Arc<Core>>) -> Response {
    let heading = |name, kind, help| format!("# HELP eidwerk_{name} {help}\n# TYPE eidwerk_{name} {kind}\n");
    let mut families = GAUGES.map(|(name, help)| heading(name, "gauge", help));
    for (provider, round) in core.last_rounds() {
        for ((family, (name, _)), value) in families.iter_mut().zip(GAUGES).zip(core.gauges(&provider, round).await) {
            family.extend(value.map(|value| format!("eidwerk_{name}{{provider={}}} {value}\n", label(&provider))));
        }
    }
    let mut text =
        families.concat() + &heading("authentications_total", "counter", "Authentications that ended on this node");
    for ((provider, outcome), count) in core.audit.counts().iter() {
        text +=
            &format!("eidwerk_authentications_total{{provider={},outcome=\"{outcome}\"}} {count}\n", label(provider));
    }
    respond(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", text)
}
