//! The browser's way: the start page, the TC Token for its eID-Client, and the way back (Core, 3.1.2).

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::Response;
use eidwerk_eac::crypto::equal;
use eidwerk_eac::trace::{Body, Party};
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_ecard::TcToken;
use eidwerk_ecard::interface::CONTENT_TYPE;
use eidwerk_net::http::{Peer, header_text, respond, with_header};
use eidwerk_pages::Language;

use super::answer::{error_fields, with_query};
use super::exchange::Grant;
use super::login::{LOGIN_SECONDS, Login, Rejection, random_name};
use super::pages::address_of;
use super::parameters::{INVALID_REQUEST, Parameters, Refusal};
use super::{OpenId, hashed};
use crate::authentication::RequestOptions;
use crate::sessions::Visitor;

const COOKIE: &str = "__Host-eidwerk";
const COOKIE_DIGITS: usize = 48;

/// The session that an eID-Client got for a login. If it got none, the failure says why.
type Attempt = Result<String, Failure>;

fn cookie(headers: &HeaderMap) -> Option<&str> {
    let value = eidwerk_net::http::cookie(headers, COOKIE)?;
    (value.len() == COOKIE_DIGITS && value.bytes().all(|digit| digit.is_ascii_hexdigit())).then_some(value)
}

/// An eID-Client names TR-03124 in its User-Agent. Ours is known by its name, unless a program uses it as a browser.
fn is_eid_client(head: &Parts) -> bool {
    let agent = header_text(&head.headers, "user-agent").unwrap_or_default();
    let is_ours = agent.starts_with("eidwerk/") && !head.headers.contains_key(header::ACCEPT);
    head.method == Method::GET && !head.headers.contains_key(header::COOKIE) && (agent.contains("TR-03124") || is_ours)
}

fn token_response(token: Result<TcToken>, status_without: StatusCode) -> Response {
    match token {
        Ok(token) => respond(StatusCode::OK, CONTENT_TYPE, token.encode()),
        Err(error) => respond(status_without, "text/plain; charset=utf-8", error.to_string()),
    }
}

/// An attempt opens only with the login that it was made for.
fn attempt_label(login: &Login) -> String {
    format!("attempt {}", login.id)
}

impl OpenId {
    async fn start_in_browser(&self, t: Language, headers: &HeaderMap, mut login: Login) -> Result<Response> {
        // Keeping the browser's cookie lets it run two logins at once.
        let cookie = cookie(headers).map_or_else(|| random_name(COOKIE_DIGITS / 2), |own| Ok(own.to_owned()))?;
        login.browser = Some(hashed(cookie.as_bytes()));
        let page = self.start_page(t, headers, &login, &self.ticket_for(&login).await?);
        let cookie = format!("{COOKIE}={cookie}; Path=/; Max-Age={LOGIN_SECONDS}; Secure; HttpOnly; SameSite=Lax");
        Ok(with_header(page, header::SET_COOKIE, cookie))
    }

    /// For an app that hands the authorization URL to the eID-Client inside it. There is no browser, so only PKCE
    /// ties the code to whoever began.
    async fn start_in_app(&self, accepted: Result<Login, Rejection>, peer: &Peer) -> Result<TcToken> {
        let rejection = match accepted {
            Ok(login) if login.challenge.is_some() => {
                return self.open_session(&login, &self.ticket_for(&login).await?, peer).await;
            }
            Ok(login) => {
                let refusal =
                    Refusal::of(INVALID_REQUEST, "code_challenge", None, "an eID-Client's request needs PKCE");
                self.tracer(&login).failure(Party::Server, &refusal.to_error());
                Rejection { caller: Some(login.caller), refusal }
            }
            Err(rejection) => rejection,
        };
        let caller = rejection.caller.as_ref().ok_or_else(|| rejection.refusal.to_error())?;
        let mut token = TcToken::default();
        token.error_address =
            Some(with_query(&caller.redirect_uri, &self.complete(caller, error_fields(&rejection.refusal))));
        Ok(token)
    }

    async fn open_session(&self, login: &Login, ticket: &str, peer: &Peer) -> Result<TcToken> {
        let open = async {
            let provider = self.sessions.providers.registry.by_name(&self.issuer.provider)?;
            let request = login.wishes.use_id();
            // All logins of a development issuer come from one address, that of the test world.
            if !self.is_own(login) {
                return self.sessions.use_id(&provider, request, RequestOptions::STRICT).await;
            }
            let visitor = Visitor { link: &login.id, address: peer.network() };
            self.sessions.use_id_for(&provider, request, RequestOptions::STRICT, &visitor).await
        };
        let opened = open.await.inspect_err(|error| self.warn(error));
        if let Ok(opened) = &opened {
            let tracer = self.tracer(login).with_key(&opened.session);
            tracer.note(Party::Server, Party::Service, || Body::Step("Session for the login", login.client.clone()));
        }
        let attempt: Attempt = opened.as_ref().map(|opened| opened.session.clone()).map_err(Error::failure);
        // Only this eID-Client learns the address, so whoever began the login cannot take another's result.
        let attempt = self.seal(&attempt_label(login), LOGIN_SECONDS, &attempt)?;
        let back = format!("{}?attempt={attempt}&login={ticket}", login.refresh_address);
        let mut token = opened.map(|opened| TcToken::for_session(opened, back.clone())).unwrap_or_default();
        token.error_address = Some(back);
        Ok(token)
    }

    /// Returns when the card was read.
    async fn check_outcome(&self, login: &Login, attempt: &Attempt) -> Result<i64> {
        let (result, read_at) = self.sessions.store.peek_result(&self.issuer.provider, &attempt.clone()?).await?;
        let pseudonym = hex::encode(result.identity.pseudonym().ok_or(Failure::CardUnsupported)?);
        match &login.subject {
            Some(subject) if *subject != pseudonym => Err(Failure::WrongDocument.into()),
            _ => Ok(read_at),
        }
    }

    /// `clients_error` is what an eID-Client in this process knows, and could not tell the server.
    pub(super) async fn come_back(
        &self,
        t: Language,
        headers: &HeaderMap,
        parameters: &Parameters,
        clients_error: Option<Error>,
    ) -> Result<Response> {
        let login = self.own_login(parameters.get("login").unwrap_or_default()).await?;
        let attempt: Attempt = self.open(&attempt_label(&login), parameters.get("attempt"))?;
        let browser = cookie(headers).map(|own| hashed(own.as_bytes())).unwrap_or_default();
        let outcome = match login.browser.as_ref().is_none_or(|first| equal(first.as_bytes(), browser.as_bytes())) {
            true => self.check_outcome(&login, &attempt).await,
            false => Err(Failure::WrongBrowser.into()),
        };
        let error = match outcome {
            Ok(read_at) => {
                let grant = Grant::new(login, attempt?, read_at, self.now());
                let code = self.issue_code(&grant).await?;
                return Ok(self.send_code(t, &grant.login, code));
            }
            Err(error) => error,
        };
        if let Ok(session) = &attempt {
            self.sessions.store.abandon(&self.issuer.provider, session).await?;
        }
        let error = match error.failure() {
            Failure::WrongBrowser => {
                self.tracer(&login).failure(Party::Server, &error);
                return Err(error);
            }
            Failure::Cancelled | Failure::ClientError | Failure::CardUnavailable => clients_error.unwrap_or(error),
            _ => error,
        };
        Ok(self.deny(t, &login, &error, error.failure().name()))
    }
}

pub(super) async fn start(
    State(openid): State<Arc<OpenId>>,
    Extension(peer): Extension<Arc<Peer>>,
    t: Language,
    request: Request,
) -> Response {
    let (head, parameters) = Parameters::of(request, openid.limits).await;
    let accepted = match parameters {
        Ok(parameters) => openid.accept_request(&parameters).await,
        Err(refusal) => Err(refusal.into()),
    };
    if is_eid_client(&head) {
        return token_response(openid.start_in_app(accepted, &peer).await, StatusCode::BAD_REQUEST);
    }
    let here = address_of(&head);
    match accepted {
        Ok(login) => {
            let page = openid.start_in_browser(t, &head.headers, login).await;
            page.unwrap_or_else(|error| openid.failure_page(t, here.as_deref(), &error))
        }
        Err(rejection) => openid.reject(t, here.as_deref(), &rejection),
    }
}

/// The parameters of an address that we made ourselves. A broken one has none, and so names no login.
async fn own_parameters(openid: &OpenId, request: Request) -> (Parts, Parameters) {
    let (head, parameters) = Parameters::of(request, openid.limits).await;
    (head, parameters.unwrap_or_default())
}

/// The start page in the other language.
pub(super) async fn start_again(State(openid): State<Arc<OpenId>>, t: Language, request: Request) -> Response {
    let (head, parameters) = own_parameters(&openid, request).await;
    let ticket = parameters.get("login").unwrap_or_default();
    match openid.own_login(ticket).await {
        Ok(login) => openid.start_page(t, &head.headers, &login, ticket),
        Err(error) => openid.failure_page(t, address_of(&head).as_deref(), &error),
    }
}

pub(super) async fn tc_token(
    State(openid): State<Arc<OpenId>>,
    Extension(peer): Extension<Arc<Peer>>,
    request: Request,
) -> Response {
    let (_, parameters) = own_parameters(&openid, request).await;
    let ticket = parameters.get("login").unwrap_or_default();
    let token = async { openid.open_session(&openid.any_login(ticket).await?, ticket, &peer).await };
    token_response(token.await, StatusCode::NOT_FOUND)
}

pub(super) async fn come_back(State(openid): State<Arc<OpenId>>, t: Language, request: Request) -> Response {
    let (head, parameters) = own_parameters(&openid, request).await;
    let response = openid.come_back(t, &head.headers, &parameters, None).await;
    response.unwrap_or_else(|error| openid.failure_page(t, address_of(&head).as_deref(), &error))
}

pub(super) async fn cancel(State(openid): State<Arc<OpenId>>, t: Language, request: Request) -> Response {
    let (head, parameters) = own_parameters(&openid, request).await;
    match openid.own_login(parameters.get("login").unwrap_or_default()).await {
        Ok(login) => openid.deny(t, &login, &Failure::Cancelled.into(), Failure::Cancelled.name()),
        Err(error) => openid.failure_page(t, address_of(&head).as_deref(), &error),
    }
}
