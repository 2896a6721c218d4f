//! The JSON API: the eID-Interface's three operations in a form of our own.

mod openapi;
mod request;

use std::sync::{Arc, LazyLock};

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use axum::routing::{delete, get, post};
use axum::{Extension, Router};
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::TcToken;
use eidwerk_net::ThrottledLog;
use eidwerk_net::http::{Peer, report};
use serde_json::{Value, json};

use self::request::{NewSession, TYPES, name_of};
use super::{Backend, reply};
use crate::authentication::RequestOptions;
use crate::interfaces::LEVELS;
use crate::providers::Provider;

/// Where the JSON API is on the eID-Interface's listener.
pub const API_PATH: &str = "/v1";

static WARNINGS: LazyLock<ThrottledLog> = LazyLock::new(ThrottledLog::default);

pub(crate) fn router(backend: Arc<Backend>) -> Router {
    let unknown = |status| {
        move || async move {
            reply(
                status,
                &report(&Failure::InvalidInput.because(format!("see {API_PATH}/openapi.json for the routes"))),
            )
        }
    };
    let routes = Router::new()
        .route("/sessions", post(open))
        .route("/sessions/{session}/result", post(result))
        .route("/sessions/{session}", delete(close))
        .route("/provider", get(describe))
        .route("/openapi.json", get(|| async { reply(StatusCode::OK, &openapi::document()) }))
        .fallback(unknown(StatusCode::NOT_FOUND))
        .method_not_allowed_fallback(unknown(StatusCode::METHOD_NOT_ALLOWED));
    Router::new().nest(API_PATH, routes).with_state(backend)
}

fn provider(backend: &Backend, peer: &Peer) -> Result<Arc<Provider>> {
    let provider = backend.provider(peer)?;
    if backend.signers.contains_key(&provider.name) {
        return Err(Failure::NotPermitted.because("this provider signs its calls, which only SOAP can"));
    }
    Ok(provider)
}

fn answer(outcome: Result<(StatusCode, Value)>) -> Response {
    let (status, body) = outcome.unwrap_or_else(|error| {
        let status = match error.failure() {
            Failure::InvalidInput | Failure::MissingArgument | Failure::InvalidPsk => StatusCode::BAD_REQUEST,
            Failure::MissingTerminalRights | Failure::NotPermitted | Failure::UnknownProvider => StatusCode::FORBIDDEN,
            Failure::InvalidSession => StatusCode::NOT_FOUND,
            Failure::LimitExceeded => StatusCode::PAYLOAD_TOO_LARGE,
            Failure::TooManySessions => StatusCode::TOO_MANY_REQUESTS,
            failure => {
                // The particulars of a fault in the server are for its operator.
                WARNINGS.warn(&error);
                return (StatusCode::SERVICE_UNAVAILABLE, report(&failure.into()));
            }
        };
        (status, report(&error))
    });
    reply(status, &body)
}

async fn open(State(backend): State<Arc<Backend>>, Extension(peer): Extension<Arc<Peer>>, body: Body) -> Response {
    let open = async {
        let provider = provider(&backend, &peer)?;
        let wish = NewSession::parse(&backend.limits.read_body(body).await?)?;
        let opened = backend.sessions.use_id(&provider, wish.use_id()?, RequestOptions::STRICT).await?;
        let psk = json!({ "id": opened.psk.id, "key": hex::encode(opened.psk.key.expose()) });
        let mut body = json!({ "session": opened.session, "paos_url": opened.server_address, "psk": psk });
        if let Some(refresh_url) = wish.refresh_url {
            let mut token = TcToken::for_session(opened, refresh_url);
            token.error_address = wish.error_url;
            body["tc_token"] = token.encode().into();
        }
        Ok((StatusCode::CREATED, body))
    };
    answer(open.await)
}

async fn result(
    State(backend): State<Arc<Backend>>,
    Extension(peer): Extension<Arc<Peer>>,
    session: Result<Path<String>, PathRejection>,
    headers: HeaderMap,
) -> Response {
    let fetch = async {
        let session = session.map_err(|_| Failure::InvalidSession)?.to_lowercase();
        let provider = provider(&backend, &peer)?;
        let taken = match headers.get_all("idempotency-key").iter().map(|key| key.to_str()).collect::<Vec<_>>()[..] {
            [] => backend.sessions.get_result(&provider.name, &session, None).await,
            [Ok(key)] if !key.is_empty() => backend.sessions.claim_result(&provider.name, &session, key).await,
            _ => Err(Failure::InvalidInput.because("Idempotency-Key must come once, as ASCII text")),
        };
        let outcome = match taken {
            Err(error) if error.failure() == Failure::NoResultYet => {
                return Ok((StatusCode::ACCEPTED, json!({ "status": "pending" })));
            }
            outcome => outcome?,
        };
        let body = outcome.map(|result| {
            let mut body = json!({ "status": "ok", "data": result.identity.to_json() });
            let level = result.level.and_then(|level| name_of(&LEVELS, &level));
            for (key, name) in [("level", level), ("eid_type", result.eid_type.and_then(|kind| name_of(&TYPES, &kind)))]
            {
                name.inspect(|name| body[key] = (*name).into());
            }
            body
        });
        Ok((StatusCode::OK, body.unwrap_or_else(|error| report(&error))))
    };
    answer(fetch.await)
}

async fn close(
    State(backend): State<Arc<Backend>>,
    Extension(peer): Extension<Arc<Peer>>,
    session: Result<Path<String>, PathRejection>,
) -> Response {
    let close = async {
        let session = session.map_err(|_| Failure::InvalidSession)?.to_lowercase();
        backend.sessions.store.abandon(&provider(&backend, &peer)?.name, &session).await?;
        Ok((StatusCode::OK, json!({ "status": "ok" })))
    };
    answer(close.await)
}

async fn describe(State(backend): State<Arc<Backend>>, Extension(peer): Extension<Arc<Peer>>) -> Response {
    answer(provider(&backend, &peer).map(|provider| {
        let body = json!({
            "name": provider.name,
            "fields": provider.credentials.chat().rights.fields(),
            "certificate": provider.credentials.certificate.summary(),
            "ready": backend.sessions.providers.check(&provider.name).is_ok(),
        });
        (StatusCode::OK, body)
    }))
}
