//! PAOS, the eID-Client's channel (TR-03124-1, 2.5): with a pre-shared key, or passed on by an attached service.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Extension, Router};
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::paos;
use eidwerk_net::http::{Peer, respond, with_header};
use eidwerk_net::tls::{Acceptor, Identity};
use tokio::runtime::Handle;

use super::Backend;
use crate::sessions::{SessionKey, Sessions};

pub(crate) fn psk_acceptor(sessions: Arc<Sessions>, tls: &Identity) -> Result<Acceptor> {
    Acceptor::owned_psk(tls, move |identity| {
        // OpenSSL asks for the key in the middle of the handshake and cannot wait.
        let stored =
            || tokio::task::block_in_place(|| Handle::current().block_on(sessions.store.stored_psk(identity)).ok());
        sessions.store.psk_in_memory(identity).or_else(stored)
    })
}

/// The pre-shared key names the session, so the path does not matter. The usual one is found more quickly.
pub(crate) fn psk_router(backend: Arc<Backend>) -> Router {
    Router::new().route("/paos", post(with_psk)).fallback(post(with_psk)).with_state(backend)
}

/// For the eID-Interface's listener.
pub(crate) fn attached_router(backend: Arc<Backend>) -> Router {
    Router::new().route("/paos/{session}", post(attached)).with_state(backend)
}

async fn attached(
    State(backend): State<Arc<Backend>>,
    Extension(peer): Extension<Arc<Peer>>,
    Path(id): Path<String>,
    body: Body,
) -> Response {
    match backend.provider(&peer) {
        Ok(provider) => {
            let key = SessionKey::Session { provider: &provider.name, id: &id.to_lowercase() };
            exchange(&backend, key, body).await.0
        }
        Err(error) => (StatusCode::FORBIDDEN, error.to_string()).into_response(),
    }
}

async fn with_psk(State(backend): State<Arc<Backend>>, Extension(peer): Extension<Arc<Peer>>, body: Body) -> Response {
    // Not the key's identity, which another session may have taken since the handshake.
    let session = peer.psk_owner.clone().unwrap_or_default();
    let (answer, has_finished) = exchange(&backend, SessionKey::Connection(&session), body).await;
    if has_finished {
        // The connection can serve no other session.
        return with_header(answer, header::CONNECTION, "close".into());
    }
    if backend.sessions.store.is_shared() {
        let sessions = backend.sessions.clone();
        peer.when_closed(async move {
            if let Err(error) = sessions.store.hand_over(&session).await {
                sessions.warnings.warn(error);
            }
        });
    }
    answer
}

/// Also says whether this message finished the session.
async fn exchange(backend: &Backend, key: SessionKey<'_>, body: Body) -> (Response, bool) {
    let no_changes = |_| async { Err(Failure::MissingTerminalRights.into()) };
    let (answer, has_finished) = backend.sessions.exchange(key, backend.read_xml(body).await, no_changes).await;
    (respond(StatusCode::OK, paos::CONTENT_TYPE, answer), has_finished)
}
