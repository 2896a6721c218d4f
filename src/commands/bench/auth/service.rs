//! Everybody but the server: the service, the eID-Client and the card. The request is that of the sandbox's shop.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::Router;
use axum::extract::{Path, State};
use axum::routing::get;
use eidwerk_card::{Card, CardImage, storage};
use eidwerk_client::Step;
use eidwerk_eac::field::{Field, Fields};
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::TcToken;
use eidwerk_ecard::http::{self, https_url};
use eidwerk_ecard::interface::{ServiceClient, UseId};
use eidwerk_ecard::tls::{Acceptor, Connector, Identity};
use eidwerk_sandbox::{Manifest, shop_request};
use eidwerk_server::{API_PATH, INTERFACE_PATH};
use eidwerk_terminal::keypad::Entry;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::Interface;
use super::node::Node;

/// How an authentication is broken off.
#[derive(Clone, Copy, PartialEq)]
pub enum End {
    NoClientComes,
    ClientVanishes,
    HolderCancels,
    CardIsPulled,
}

impl End {
    pub const ALL: [Self; 4] = [Self::NoClientComes, Self::ClientVanishes, Self::HolderCancels, Self::CardIsPulled];
}

pub struct LoadService {
    origin: String,
    interface: Interface,
    server: ServiceClient,
    /// An adult's and a minor's, so that a result in the wrong session shows.
    cards: [CardImage; 2],
    /// By session.
    tokens: Mutex<HashMap<String, String>>,
}

async fn token(State(service): State<Arc<LoadService>>, Path(session): Path<String>) -> String {
    service.tokens().remove(&session).unwrap_or_default()
}

impl LoadService {
    pub fn start(
        listener: TcpListener,
        origin: String,
        node: &Node,
        world: &Manifest,
        interface: Interface,
    ) -> Result<(Arc<Self>, http::Serving)> {
        let identity = |name| {
            Identity::from_pem(&node.read(&format!("{name}-cert.pem"))?, &node.read(&format!("{name}-key.pem"))?)
        };
        let url = https_url(&(node.interface_origin() + INTERFACE_PATH))?;
        let server = ServiceClient::new(url, Connector::mutual(&node.trust()?, &identity("service-client")?)?);
        let card = |name| storage::read(&world.cards.get(name).ok_or(Failure::Internal)?.file);
        let cards = [card("erika")?, card("minor")?];
        let service = Arc::new(Self { origin, interface, server, cards, tokens: Mutex::default() });
        let router = Router::new().route("/token/{session}", get(token)).with_state(service.clone());
        Ok((
            service,
            http::Serving::start(listener, Acceptor::web(&identity("service")?)?, router, http::Limits::default()),
        ))
    }

    fn tokens(&self) -> MutexGuard<'_, HashMap<String, String>> {
        self.tokens.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn call(&self, route: &str, body: &Value) -> Result<Value> {
        self.server.post_json(&format!("{API_PATH}{route}"), body).await
    }

    /// The session and its TC Token.
    pub async fn open(&self, request: UseId) -> Result<(String, String)> {
        let refresh_url = format!("{}/done", self.origin);
        if self.interface == Interface::Json {
            let body = json!({ "required": request.required, "optional": request.optional, "age": request.age, "refresh_url": refresh_url });
            let opened = self.call("/sessions", &body).await?;
            return Ok(["session", "tc_token"].map(|key| opened[key].as_str().unwrap_or_default().to_owned()).into());
        }
        let opened = self.server.use_id(request).await?;
        Ok((opened.session.clone(), TcToken::for_session(opened, refresh_url).encode()))
    }

    async fn play_holder(&self, session: &str, image: &CardImage, end: Option<End>) -> Result<()> {
        let consent = match eidwerk_client::start(&format!("{}/token/{session}", self.origin), Default::default()).await
        {
            Ok(consent) => consent,
            Err(ending) => return ending.outcome,
        };
        match end {
            Some(End::ClientVanishes) => {}
            Some(End::HolderCancels) => drop(consent.refuse(Failure::Cancelled.into()).await),
            _ => {
                let mut card = Card::new(image.clone())?;
                let entered =
                    consent.enter(&mut card, &Entry::Typed(image.pin.value.clone().into()), &Fields::new())?;
                let before = |step| {
                    if end.is_some() && step == Step::Reading { Err(Failure::CardUnavailable.into()) } else { Ok(()) }
                };
                let outcome = consent.complete(&mut card, entered, before).await.outcome;
                return if end.is_some() { Ok(()) } else { outcome };
            }
        }
        Ok(())
    }

    async fn result(&self, session: &str) -> Result<Value> {
        match self.interface {
            Interface::Json => Ok(self.call(&format!("/sessions/{session}/result"), &json!({})).await?["data"].take()),
            Interface::Soap => match self.server.get_result(session, 1).await {
                Err(error) if matches!(error.failure(), Failure::NoResultYet | Failure::Cancelled) => Ok(Value::Null),
                outcome => Ok(outcome?.identity.to_json()),
            },
        }
    }

    pub async fn log_in(&self, number: u32, end: Option<End>) -> Result<()> {
        let ((session, token), is_adult) = (self.open(shop_request()).await?, number.is_multiple_of(2));
        if end != Some(End::NoClientComes) {
            self.tokens().insert(session.clone(), token);
            self.play_holder(&session, &self.cards[usize::from(!is_adult)], end).await?;
        }
        let data = self.result(&session).await?;
        let found = [Field::GivenNames, Field::AgeVerification].map(|field| data[field.name()].clone());
        let expected = [json!(if is_adult { "ERIKA" } else { "LENA" }), json!(is_adult)];
        let is_right = if end.is_some() { data.is_null() } else { found == expected };
        if is_right { Ok(()) } else { Err(Failure::Internal.because("the service got a wrong result")) }
    }
}
