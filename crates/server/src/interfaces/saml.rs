//! The SAML processor (TR-03130-1, 4.2 and 4.8).
//!
//! The path names the provider, so the key is chosen before a byte of the request is read.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Path, RawQuery, State};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Router};
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_ecard::interface::CONTENT_TYPE;
use eidwerk_ecard::saml::{Answer, AuthnRequest, Context, Keys, Kind, Message};
use eidwerk_ecard::{MESSAGE_WINDOW, TcToken};
use eidwerk_net::Clock;
use eidwerk_net::http::{Limits, Peer, https_url, redirect, respond};
use serde::{Deserialize, Serialize};

use crate::authentication::RequestOptions;
use crate::sessions::{Sessions, Visitor};

/// An answer is still sent after the session has expired, so that the holder gets back to the service.
const RETURN_SECONDS: i64 = 60 * 60;

/// A provider's part in SAML.
pub struct SamlService {
    url: String,
    issuer: String,
    consumer_url: String,
    keys: Keys,
}

impl SamlService {
    /// `url` is where eID-Clients reach `/saml/PROVIDER`. The other two are the service's, and `keys` are the server's.
    pub fn new(url: &str, issuer: &str, consumer_url: &str, keys: Keys) -> Self {
        Self { url: url.into(), issuer: issuer.into(), consumer_url: consumer_url.into(), keys }
    }
}

struct Processor {
    sessions: Arc<Sessions>,
    limits: Limits,
    /// By provider.
    services: BTreeMap<String, SamlService>,
}

#[derive(Serialize, Deserialize)]
struct Ticket {
    session: String,
    context: Context,
    relay_state: Option<String>,
    method: Option<String>,
}

pub(crate) fn router(sessions: Arc<Sessions>, limits: Limits, services: BTreeMap<String, SamlService>) -> Router {
    Router::new()
        .route("/saml/{provider}", get(begin))
        .route("/saml/{provider}/{ticket}", get(finish))
        .with_state(Arc::new(Processor { sessions, limits, services }))
}

/// 4.8.1. The particulars of a fault in the server are for its operator.
fn refuse(sessions: &Sessions, error: Error) -> Response {
    sessions.warnings.warn(format_args!("SAML: {error}"));
    let is_ours = matches!(error.failure(), Failure::StorageFailed | Failure::Internal);
    let shown = if is_ours { error.failure().into() } else { error };
    respond(StatusCode::BAD_REQUEST, "text/plain; charset=utf-8", shown.to_string())
}

async fn begin(
    State(processor): State<Arc<Processor>>,
    Extension(peer): Extension<Arc<Peer>>,
    Path(provider): Path<String>,
    RawQuery(query): RawQuery,
) -> Response {
    let token = processor.begin(&provider, &query.unwrap_or_default(), &peer).await;
    token.map_or_else(
        |error| refuse(&processor.sessions, error),
        |token| respond(StatusCode::OK, CONTENT_TYPE, token.encode()),
    )
}

async fn finish(
    State(processor): State<Arc<Processor>>,
    Extension(peer): Extension<Arc<Peer>>,
    Path((provider, ticket)): Path<(String, String)>,
) -> Response {
    processor.finish(&provider, &ticket, &peer).await.map_or_else(|error| refuse(&processor.sessions, error), redirect)
}

impl Processor {
    fn service(&self, provider: &str) -> Result<&SamlService> {
        self.services
            .get(provider)
            .ok_or_else(|| Failure::UnknownProvider.because("no provider has SAML at this address"))
    }

    async fn begin(&self, provider: &str, query: &str, peer: &Peer) -> Result<TcToken> {
        let sessions = &self.sessions;
        let service = self.service(provider)?;
        let message = Message::from_query(Kind::Request, query, &service.keys)?;
        eidwerk_ecard::check_size_and_depth(&message.xml, &self.limits)?;
        // Peers go by the real time, wherever a test world's clock stands.
        let request = AuthnRequest::parse(&message.xml, &service.keys, Clock::default().now())?;
        if request.issuer != service.issuer || request.destination != service.url {
            return Err(Failure::UnknownProvider
                .because(format!("Issuer must be {}, and Destination {}", service.issuer, service.url)));
        }
        let context = Context::of(&request, &service.consumer_url);
        https_url(context.consumer_url())?;
        // A request is valid from a window before its time until a window after it.
        if !sessions.store.is_new_request(provider, &request.id, 2 * MESSAGE_WINDOW + 1).await? {
            return Err(Failure::RequestReplayed.into());
        }
        let known = sessions.providers.registry.by_name(provider)?;
        let visitor = Visitor { link: &request.id, address: peer.network() };
        let opened = sessions.use_id_for(&known, request.request, RequestOptions::STANDARD, &visitor).await?;
        let ticket = Ticket {
            session: opened.session.clone(),
            context,
            relay_state: message.relay_state,
            method: message.method,
        };
        let lifetime = i64::try_from(sessions.rules().lifetime.as_secs()).unwrap_or(0) + RETURN_SECONDS;
        let ticket = sessions.tickets.seal(&format!("saml {provider}"), lifetime, &ticket)?;
        Ok(TcToken::for_session(opened, format!("{}/{ticket}", service.url)))
    }

    /// The URL that takes the answer to the service.
    async fn finish(&self, provider: &str, ticket: &str, peer: &Peer) -> Result<String> {
        let sessions = &self.sessions;
        let service = self.service(provider)?;
        let ticket: Ticket = sessions.tickets.open(&format!("saml {provider}"), Some(ticket))?;
        let outcome = match sessions.get_result(provider, &ticket.session, None).await {
            Err(error) if error.failure() == Failure::NoResultYet => {
                sessions.store.abandon(provider, &ticket.session).await.and(Err(Failure::ClientError.into()))
            }
            taken => taken.flatten(),
        };
        let answer = Answer { outcome, address: peer.address.to_canonical(), day: sessions.clock().today() };
        let mut message =
            Message::new(ticket.context.encode_response(&answer, &service.keys, Clock::default().now())?);
        message.relay_state = ticket.relay_state;
        message.method = ticket.method;
        message.to_url(Kind::Response, ticket.context.consumer_url(), &service.keys)
    }
}
