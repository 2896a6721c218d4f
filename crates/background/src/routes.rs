//! One listener with mutual TLS, for the CA's subscribers and for the offices.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Extension, Router};
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_ecard::http::{Peer, read_body, respond};
use eidwerk_ecard::pki::WebService;
use eidwerk_ecard::tls::{Acceptor, Identity};
use eidwerk_ecard::{interface, pki};
use tokio::net::TcpListener;

use crate::admin::{Command, Offices};
use crate::ca::Outbox;
use crate::keys::KeyStore;

/// Where all of TR-03129's services are, unless the CA is strict.
pub const SERVICE_PATH: &str = "/tr-03129";
#[doc(hidden)]
pub const CRL_PATH: &str = "/csca.crl";
const LIST_PATH: &str = "/block-list";

struct Handlers {
    offices: Offices,
    outbox: Outbox,
}

impl Handlers {
    fn subscriber(&self, peer: &Peer) -> Result<String> {
        self.offices.keys.read()?.subscriber(certificate(peer), self.offices.keys.today())
    }
}

/// Where one service alone is, in both modes.
pub fn service_path(service: WebService) -> &'static str {
    match service {
        WebService::TerminalAuthentication => "/tr-03129/terminal-authentication",
        WebService::RestrictedIdentification => "/tr-03129/restricted-identification",
        WebService::PassiveAuthentication => "/tr-03129/passive-authentication",
    }
}

type Caller = Extension<Arc<Peer>>;

pub(crate) fn serve(
    offices: Offices,
    listener: TcpListener,
    tls: &Identity,
    origin: &str,
) -> Result<impl Future<Output = ()> + use<>> {
    let store = offices.keys.clone();
    let acceptor = Acceptor::mutual(tls, move |shown| {
        store.read().is_ok_and(|keys| keys.office(shown).is_ok() || keys.subscriber(shown, store.today()).is_ok())
    })?;
    let outbox = Outbox::new(offices.ca.clone(), tls, format!("{origin}{LIST_PATH}"))?;
    let handlers = Arc::new(Handlers { offices, outbox });
    let only = |service| post(move |handlers, peer, body| soap(Some(service), handlers, peer, body));
    let mut router = Router::new()
        .route(SERVICE_PATH, post(|handlers, peer, body| soap(None, handlers, peer, body)))
        .route(LIST_PATH, get(block_list))
        .route("/admin/{*operation}", post(admin));
    for service in WebService::ALL {
        router = router.route(service_path(service), only(service));
    }
    let router = router.with_state(handlers.clone()).merge(crl_router(handlers.offices.keys.clone()));
    Ok(async move {
        tokio::select! {
            () = eidwerk_ecard::http::serve(listener, acceptor, router) => {}
            () = handlers.outbox.notify() => {}
        }
    })
}

pub(crate) fn crl_router(keys: KeyStore) -> Router {
    Router::new().route(CRL_PATH, get(crl)).with_state(keys)
}

fn certificate(peer: &Peer) -> &[u8] {
    peer.certificate.as_deref().unwrap_or_default()
}

fn refuse(error: Error) -> Response {
    let status = match error.failure() {
        Failure::NotPermitted | Failure::AuthorityRefused => StatusCode::FORBIDDEN,
        Failure::NotRegistered => StatusCode::NOT_FOUND,
        Failure::LimitExceeded => StatusCode::PAYLOAD_TOO_LARGE,
        Failure::Internal | Failure::StorageFailed | Failure::BlockListStale => StatusCode::INTERNAL_SERVER_ERROR,
        _ => StatusCode::BAD_REQUEST,
    };
    respond(status, "application/json", error.to_json().to_string())
}

/// `only` is the one service of this address, if it has not all.
async fn soap(
    only: Option<WebService>,
    State(handlers): State<Arc<Handlers>>,
    Extension(peer): Caller,
    body: Body,
) -> Response {
    let fault = |status, error: Error| respond(status, interface::CONTENT_TYPE, pki::Response::fault(&error));
    let mnemonic = match handlers.subscriber(&peer) {
        Ok(mnemonic) => mnemonic,
        Err(error) => return fault(StatusCode::FORBIDDEN, error),
    };
    if only.is_none() && handlers.offices.keys.read().map_or(true, |keys| keys.strict) {
        return fault(StatusCode::NOT_FOUND, Failure::NotRegistered.because("each service has an address of its own"));
    }
    let response = match read_body(body).await.map_or_else(|error| (None, Err(error)), |body| pki::Call::parse(&body)) {
        (Some(operation), _) if only.is_some_and(|service| service != operation.service()) => {
            Err(Failure::SchemaViolation.because(format!("{} is no operation of this service", operation.name())))
        }
        (_, Ok(call)) => handlers.outbox.answer(mnemonic, call).await,
        (Some(operation), Err(error)) => Ok(pki::Response::refusal(operation, "failure_syntax", &error.to_string())),
        (None, Err(error)) => Err(error),
    };
    match response {
        Ok(response) => respond(StatusCode::OK, interface::CONTENT_TYPE, response.encode()),
        Err(error) => fault(StatusCode::INTERNAL_SERVER_ERROR, error),
    }
}

async fn block_list(State(handlers): State<Arc<Handlers>>, Extension(peer): Caller) -> Response {
    match async { handlers.offices.ca.block_lists.complete(&handlers.subscriber(&peer)?).await }.await {
        Ok(list) => {
            let pieces = futures_util::stream::try_unfold(list, |mut list| async {
                Result::<_>::Ok(list.next().await?.map(|piece| (piece, list)))
            });
            respond(StatusCode::OK, "application/octet-stream", Body::from_stream(pieces))
        }
        Err(error) => refuse(error),
    }
}

async fn crl(State(keys): State<KeyStore>) -> Response {
    keys.crl().map_or_else(refuse, |crl| respond(StatusCode::OK, "application/pkix-crl", crl))
}

async fn admin(
    State(handlers): State<Arc<Handlers>>,
    Extension(peer): Caller,
    Path(operation): Path<String>,
    body: Body,
) -> Response {
    let run = async {
        let role = handlers.offices.keys.read()?.office(certificate(&peer))?;
        let (result, announcement) =
            handlers.offices.administer(role, Command::parse(&operation, &read_body(body).await?)?).await?;
        if let Some(number) = announcement {
            handlers.offices.ca.announcements.await_delivery(number).await?;
        }
        Ok(result)
    };
    run.await.map_or_else(refuse, |result| respond(StatusCode::OK, "application/json", result.to_string()))
}
