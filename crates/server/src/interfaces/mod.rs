//! The ways in. Each turns its messages into calls on sessions, and knows no other.

pub(crate) mod callbacks;
pub(crate) mod json;
pub(crate) mod monitoring;
pub(crate) mod openid;
pub(crate) mod paos;
pub(crate) mod saml;
pub(crate) mod soap;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use axum::body::Body;
use axum::http::StatusCode;
use axum::response::Response;
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::interface::Level;
use eidwerk_net::http::{Limits, Peer, respond};
use eidwerk_net::tls::Identity;
use openssl::x509::X509;
use serde_json::Value;

use crate::providers::Provider;
use crate::sessions::Sessions;

/// By their names in JSON and in the configuration.
pub(crate) const LEVELS: [(&str, Level); 4] = [
    ("undefined", Level::Undefined),
    ("normal", Level::Normal),
    ("substantial", Level::Substantial),
    ("high", Level::High),
];

/// The keys of a provider that uses WS-Security.
#[derive(Clone)]
pub(crate) struct Signers {
    pub(crate) service: X509,
    pub(crate) server: Identity,
}

/// What the routes of SOAP, JSON and PAOS work with.
pub(crate) struct Backend {
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) limits: Limits,
    /// By provider.
    pub(crate) signers: BTreeMap<String, Signers>,
    /// The providers whose service knows only a schema before 2.4.
    pub(crate) with_older_schema: BTreeSet<String>,
}

impl Backend {
    /// The provider whose client certificate the peer has shown.
    fn provider(&self, peer: &Peer) -> Result<Arc<Provider>> {
        self.sessions.providers.registry.by_certificate(peer.certificate.as_deref().ok_or(Failure::UnknownProvider)?)
    }

    async fn read_xml(&self, body: Body) -> Result<Vec<u8>> {
        let message = self.limits.read_body(body).await?;
        eidwerk_ecard::check_size_and_depth(&message, &self.limits).map(|()| message)
    }
}

fn reply(status: StatusCode, body: &Value) -> Response {
    // A `Value` always has a JSON form, and this way to it is quicker than `to_string`.
    respond(status, "application/json", serde_json::to_vec(body).unwrap_or_default())
}
