//! A service with an eID-Server of its own, as `eidwerk init` sets it up, over each interface.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::Router;
use axum::extract::RawQuery;
use axum::routing::get;
use eidwerk_eac::field::Identity;
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::http::{Serving, https_url, redirect};
use eidwerk_ecard::interface::ServiceClient;
use eidwerk_ecard::saml::{AuthnRequest, Context, Keys, Kind, Message};
use eidwerk_ecard::tls::{self, Acceptor, Connector, ServerTrust};
use eidwerk_ecard::{Clock, TcToken};
use eidwerk_server::{API_PATH, INTERFACE_PATH, Refresh, Server, Settings, Template};
use eidwerk_storage::files::failed;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tracing::info;

use super::online::{check_erika, erika_at};
use super::quietly;
use crate::ports::Port;
use crate::{Sandbox, shop_request};

struct Integration {
    origin: String,
    directory: PathBuf,
    template: Template,
    _server: Server,
}

impl Integration {
    async fn start(sandbox: &Sandbox, choose: impl FnOnce(&mut Template, &str)) -> Result<(Self, TcpListener)> {
        let (Port { listener, origin, .. }, world) = (Port::bind(0).await?, sandbox.world());
        let start = async {
            let mut template = world.enrol("DEDEMO", &origin).await?;
            choose(&mut template, &origin);
            world.add_message_keys(&mut template)?;
            let free = [Port::bind(0).await?, Port::bind(0).await?, Port::bind(0).await?, Port::bind(0).await?];
            template.ports = free.map(|port| port.number);
            let directory = world.path("integration");
            let server = Settings::load(&template.write(&directory)?, &Default::default())?.start().await?;
            server.refresh(&template.provider, Refresh::Due).await?;
            Result::<_>::Ok(Self { origin, directory, template, _server: server })
        };
        let integration = quietly(start).await?;
        info!("licensed a new service, whose own eID-Server has fetched its certificate and lists");
        Ok((integration, listener))
    }

    fn read(&self, name: &str) -> Result<Vec<u8>> {
        std::fs::read(self.directory.join(name)).map_err(failed(&self.directory))
    }

    fn identity(&self, name: &str) -> Result<tls::Identity> {
        tls::Identity::from_pem(&self.read(&format!("{name}-cert.pem"))?, &self.read(&format!("{name}-key.pem"))?)
    }

    fn certificate(&self, name: &str) -> Result<openssl::x509::X509> {
        Ok(tls::parse_certificates(&self.read(&format!("{name}-cert.pem"))?)?.swap_remove(0))
    }

    fn client(&self) -> Result<ServiceClient> {
        let url = https_url(&format!("https://localhost:{}{INTERFACE_PATH}", self.template.ports[0]))?;
        let trust = ServerTrust::issued_by(&self.read("tls-ca.pem")?)?;
        Ok(ServiceClient::new(url, Connector::mutual(&trust, &self.identity("service-client")?)?))
    }

    /// Serves `/tctoken` and the rest of `routes` for one login.
    async fn log_in(&self, sandbox: &Sandbox, listener: TcpListener, routes: Router) -> Result<()> {
        let _service = Serving::start(listener, Acceptor::web(&self.identity("service")?)?, routes, Default::default());
        erika_at(sandbox, &format!("{}/tctoken", self.origin)).await.map(drop)
    }

    fn refresh_url(&self) -> String {
        format!("{}/done", self.origin)
    }
}

fn token_route(token: String) -> Router {
    Router::new().route("/tctoken", get(|| async { token }))
}

fn checked(identity: &Identity) -> Result<Value> {
    check_erika(&json!({ "status": "ok", "data": identity.to_json() })).map(|()| identity.to_json())
}

pub(super) async fn soap(sandbox: &Sandbox) -> Result<Value> {
    let (own, listener) = Integration::start(sandbox, |template, _| template.ws_security = true).await?;
    let server = own.client()?.signing(own.identity("service-signing")?, own.certificate("server-signing")?);
    info!(actor = "service", "calls useID, signed with WS-Security");
    let opened = server.use_id(shop_request()).await?;
    let token = TcToken::for_session(opened.clone(), own.refresh_url());
    own.log_in(sandbox, listener, token_route(token.encode())).await?;
    info!(actor = "service", "calls getResult, and verifies the server's signature");
    checked(&server.get_result(&opened.session, 1).await?.identity)
}

pub(super) async fn rest(sandbox: &Sandbox) -> Result<Value> {
    let (own, listener) = Integration::start(sandbox, |_, _| {}).await?;
    let (server, wish) = (own.client()?, shop_request());
    let body = json!({ "required": wish.required, "optional": wish.optional, "age": wish.age, "refresh_url": own.refresh_url() });
    info!(actor = "service", "POST {API_PATH}/sessions");
    let opened = server.post_json(&format!("{API_PATH}/sessions"), &body).await?;
    let [session, token] = ["session", "tc_token"].map(|key| opened[key].as_str().unwrap_or_default());
    own.log_in(sandbox, listener, token_route(token.to_owned())).await?;
    info!(actor = "service", "POST {API_PATH}/sessions/…/result");
    let mut result = server.post_json(&format!("{API_PATH}/sessions/{session}/result"), &json!({})).await?;
    check_erika(&result).map(|()| result["data"].take())
}

fn held<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) async fn saml(sandbox: &Sandbox) -> Result<Value> {
    let (own, listener) = Integration::start(sandbox, |template, origin| template.saml = Some(origin.into())).await?;
    let keys = Keys {
        signing: own.identity("service-signing")?,
        decryption: own.identity("service-encryption")?,
        peer_signing: own.certificate("server-signing")?,
        peer_encryption: own.certificate("server-encryption")?,
    };
    let (request, clock) =
        (AuthnRequest::new(&own.origin, &own.template.saml_url(), shop_request())?, Clock::default());
    let there = Message::new(request.encode(&keys, clock.now())?).to_url(Kind::Request, &request.destination, &keys)?;
    info!(actor = "service", "will redirect the eID-Client with a signed AuthnRequest, whose attributes are encrypted");

    let (answer, back) = (Arc::new(Mutex::new(None)), own.refresh_url());
    let received = answer.clone();
    let consume = move |RawQuery(query)| async move {
        *held(&received) = query;
        redirect(back)
    };
    let routes = Router::new().route("/tctoken", get(|| async { redirect(there) })).route("/saml", get(consume));
    own.log_in(sandbox, listener, routes).await?;
    let message = Message::from_query(Kind::Response, &held(&answer).take().ok_or(Failure::NoResultYet)?, &keys)?;
    info!(actor = "service", "verified the Response that the eID-Client brought, and decrypts its assertion");
    checked(
        &Context::of(&request, &format!("{}/saml", own.origin))
            .parse_response(&message.xml, &keys, clock.now())?
            .identity,
    )
}
