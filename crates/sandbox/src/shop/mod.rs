//! A small service provider. It knows the eID-Server through the eID-Interface alone.

mod pages;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::{get, post};
use eidwerk_eac::crypto::{Random, SystemRandom};
use eidwerk_eac::field::{Field, Identity};
use eidwerk_eac::trace::Tracer;
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_ecard::http::{read_body, respond};
use eidwerk_ecard::interface::{self, ServiceClient, UseId};
use eidwerk_ecard::{TcToken, paos};
use serde::Deserialize;
use tracing::info;

pub(crate) use self::pages::{RETURN_PAGES, label};
use crate::TcTokenUrls;

const REQUIRED: [Field; 6] = [
    Field::GivenNames,
    Field::FamilyName,
    Field::DateOfBirth,
    Field::Address,
    Field::Pseudonym,
    Field::AgeVerification,
];
const OPTIONAL: [Field; 2] = [Field::BirthName, Field::PlaceOfBirth];
/// Longer than the server keeps a session.
const LOGIN_LIFETIME: Duration = Duration::from_secs(30 * 60);

pub(crate) struct Shop {
    name: String,
    pub(crate) origin: String,
    server: ServiceClient,
    tracer: Tracer,
    /// How often each pseudonym has logged in.
    accounts: Mutex<HashMap<String, u32>>,
    /// By the random handle in their URLs.
    logins: Mutex<HashMap<String, Login>>,
}

#[derive(Clone)]
struct Login {
    session: String,
    errand: Errand,
    attached: bool,
    counter: i32,
    started: Instant,
}

/// What the customer has come for.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Errand {
    #[default]
    Form,
    Login,
    Age,
}

/// What a tester may change about the request.
#[derive(Deserialize)]
struct Wishes {
    #[serde(default)]
    errand: Errand,
    age: Option<u32>,
    community_id: Option<String>,
    /// Further optional fields, separated by commas.
    optional: Option<String>,
}

/// What the sandbox's shops ask for.
pub fn shop_request() -> UseId {
    let mut request = UseId::default();
    request.required = REQUIRED.into();
    request.optional = OPTIONAL.into();
    request.age = Some(18);
    request
}

pub(crate) fn token_urls(origin: &str) -> TcTokenUrls {
    TcTokenUrls { psk: format!("{origin}/tctoken/psk"), attached: format!("{origin}/tctoken/attached") }
}

fn refuse(status: StatusCode, error: &Error) -> Response {
    respond(status, "text/plain; charset=utf-8", error.to_string())
}

async fn token(State(shop): State<Arc<Shop>>, Query(wishes): Query<Wishes>, attached: bool) -> Response {
    let errand = wishes.errand;
    let request = match wishes.request() {
        Ok(request) => request,
        Err(error) => return refuse(StatusCode::BAD_REQUEST, &error),
    };
    // Without a session, the token only says where to go (TR-03124-1, 2.7.1).
    let mut token =
        shop.begin(request, errand, attached).await.inspect_err(|error| tracing::warn!("{error}")).unwrap_or_default();
    token.error_address = Some(format!("{}/error", shop.origin));
    respond(StatusCode::OK, interface::CONTENT_TYPE, token.encode())
}

async fn forward(State(shop): State<Arc<Shop>>, Path(handle): Path<String>, body: Body) -> Response {
    // A login that was given a pre-shared key must prove that it has it.
    let Some(login) = shop.logins().get(&handle).filter(|login| login.attached).cloned() else {
        return refuse(StatusCode::NOT_FOUND, &Failure::InvalidSession.into());
    };
    match async { shop.server.forward_paos(&login.session, read_body(body).await?).await }.await {
        Ok(reply) => respond(StatusCode::OK, paos::CONTENT_TYPE, reply),
        Err(error) if error.failure() == Failure::LimitExceeded => refuse(StatusCode::PAYLOAD_TOO_LARGE, &error),
        Err(error) => refuse(StatusCode::BAD_GATEWAY, &error),
    }
}

impl Wishes {
    fn request(self) -> Result<UseId> {
        let mut request = shop_request();
        match self.errand {
            Errand::Form => {}
            Errand::Login => {
                request = UseId::default();
                request.required.insert(Field::Pseudonym);
            }
            Errand::Age => {
                request.required = [Field::AgeVerification].into();
                request.optional.clear();
            }
        }
        for name in self.optional.iter().flat_map(|names| names.split(',')) {
            request.optional.insert(name.parse()?);
        }
        if let Some(digits) = &self.community_id {
            eidwerk_eac::data_group::check_community_id(digits)?;
            request.required.insert(Field::PlaceVerification);
        }
        request.age = self.age.or(request.age);
        request.community_id = self.community_id;
        Ok(request)
    }
}

impl Shop {
    pub(crate) fn new(name: &str, origin: &str, server: ServiceClient, tracer: Tracer) -> Arc<Self> {
        let (name, origin) = (name.to_owned(), origin.to_owned());
        Arc::new(Self { name, origin, server, tracer, accounts: Mutex::default(), logins: Mutex::default() })
    }

    /// The whole site, whose buttons call the eID-Client that the customer has installed.
    pub(crate) fn router(self: Arc<Self>) -> Router {
        Router::new()
            .route("/tctoken/psk", get(|shop, wishes| token(shop, wishes, false)))
            .route("/tctoken/attached", get(|shop, wishes| token(shop, wishes, true)))
            .route("/paos/{handle}", post(forward))
            .with_state(self.clone())
            .merge(self.pages("/", &format!("http://127.0.0.1:{}", eidwerk_client_ui::PORT)))
    }

    fn logins(&self) -> MutexGuard<'_, HashMap<String, Login>> {
        self.logins.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn begin(&self, request: UseId, errand: Errand, attached: bool) -> Result<TcToken> {
        info!("asks its eID-Server for an authentication");
        let opened = self.server.use_id(request).await?;
        let handle = hex::encode(SystemRandom.bytes(16)?);
        let mut token = TcToken::for_session(opened.clone(), format!("{}/result/{handle}", self.origin));
        if attached {
            token.server_address = format!("{}/paos/{handle}", self.origin);
            token.psk = None;
        }
        let mut logins = self.logins();
        logins.retain(|_, login| login.started.elapsed() < LOGIN_LIFETIME);
        logins.insert(handle, Login { session: opened.session, errand, attached, counter: 0, started: Instant::now() });
        Ok(token)
    }

    /// The result comes from the server, never from the parameters that the client added.
    async fn fetch(&self, handle: &str) -> Result<Identity> {
        // Taken out, so that two requests cannot overtake each other's counter.
        let mut login = self.logins().remove(handle).ok_or(Failure::InvalidSession)?;
        login.counter = login.counter.saturating_add(1);
        let outcome = self.server.get_result(&login.session, login.counter).await;
        match &outcome {
            Ok(_) => info!("getResult: received the data"),
            Err(error) if error.failure() == Failure::NoResultYet => {
                drop(self.logins().insert(handle.to_owned(), login))
            }
            Err(error) => info!("getResult: {}", error.failure().name()),
        }
        outcome.map(|authenticated| authenticated.identity)
    }
}
