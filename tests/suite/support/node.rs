//! `eidwerk serve` as an integrator sets it up: a sandbox, `init`, and a service of one's own.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::extract::Path;
use axum::routing::get;
use eidwerk_card::{Card, storage};
use eidwerk_client::Consent;
use eidwerk_eac::Result;
use eidwerk_eac::field::Fields;
use eidwerk_ecard::http::{Connection, Service, https_url};
use eidwerk_ecard::interface::ServiceClient;
use eidwerk_ecard::tls::{Acceptor, Connector, Identity, ServerTrust};
use serde_json::{Value, json};

use super::*;

pub struct Site {
    pub origin: String,
    directory: tempfile::TempDir,
    tokens: Arc<Mutex<HashMap<String, String>>>,
    _service: Service,
}

impl Site {
    pub async fn enrol(world: &Served, holder: &str) -> Self {
        Self::enrol_at(world, holder, None, &[]).await
    }

    /// With a port, another program serves the service's origin.
    pub async fn enrol_at(world: &Served, holder: &str, port: Option<u16>, flags: &[&str]) -> Self {
        let ((listener, origin), directory) = (listener().await, scratch());
        let origin = port.map_or(origin, |port| format!("https://localhost:{port}"));
        world
            .command(&[&["init", "--out", path(directory.path()), "--url", &origin, "--holder", holder], flags])
            .succeeded();
        let tokens = Arc::new(Mutex::new(HashMap::<String, String>::new()));
        let served = tokens.clone();
        let token = |Path(session): Path<String>| async move { served.lock().unwrap()[&session].clone() };
        let acceptor = Acceptor::web(&identity(directory.path(), "service")).unwrap();
        Self {
            origin,
            directory,
            tokens,
            _service: Service::start(
                listener,
                acceptor,
                Router::new().route("/{session}", get(token)),
                Default::default(),
            ),
        }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn identity(&self, name: &str) -> Identity {
        identity(self.directory.path(), name)
    }

    pub fn config(&self) -> String {
        fs::read_to_string(self.file("eidwerk.toml")).unwrap()
    }

    pub fn connector(&self) -> Connector {
        let trust = ServerTrust::issued_by(&fs::read(self.file("tls-ca.pem")).unwrap()).unwrap();
        Connector::mutual(&trust, &identity(self.directory.path(), "service-client")).unwrap()
    }

    pub async fn get(&self, node: &Node, route: &str) -> Value {
        let url = https_url(&(node.origin(0) + route)).unwrap();
        let mut connection = Connection::open(&url, &self.connector()).await.unwrap();
        serde_json::from_slice(&connection.get(&url, &[]).await.unwrap().body).unwrap()
    }

    pub fn client(&self, node: &Node) -> ServiceClient {
        ServiceClient::new(https_url(&format!("{}/eID", node.origin(0))).unwrap(), self.connector())
    }

    /// Opens a session on one node, with a TC Token that leads to another or the same.
    pub async fn open(&self, node: &Node, paos: &Node) -> Result<Value> {
        let request = json!({ "required": ["given_names", "family_name", "pseudonym"], "refresh_url": format!("{}/done/", self.origin) });
        let opened = self.client(node).post_json("/v1/sessions", &request).await?;
        self.publish(&opened, node, paos);
        Ok(opened)
    }

    pub fn publish(&self, opened: &Value, node: &Node, paos: &Node) {
        self.offer(opened, text(&opened["tc_token"]).replace(&node.origin(1), &paos.origin(1)));
    }

    pub fn offer(&self, opened: &Value, token: String) {
        self.tokens.lock().unwrap().insert(text(&opened["session"]).to_owned(), token);
    }

    pub async fn begin(&self, opened: &Value) -> Result<Consent> {
        let url = format!("{}/{}", self.origin, text(&opened["session"]));
        eidwerk_client::start(&url, Default::default()).await.map_err(|ending| ending.outcome.unwrap_err())
    }

    pub async fn result(&self, node: &Node, opened: &Value) -> Result<Value> {
        self.client(node).post_json(&format!("/v1/sessions/{}/result", text(&opened["session"])), &json!({})).await
    }

    /// With an Idempotency-Key. The answer's body, whatever its status.
    pub async fn claim(&self, node: &Node, opened: &Value, key: &str) -> Result<Value> {
        let url = https_url(&format!("{}/v1/sessions/{}/result", node.origin(0), text(&opened["session"])))?;
        let reply = Connection::open(&url, &self.connector())
            .await?
            .post(&url, &[("idempotency-key", key)], Vec::new())
            .await?;
        Ok(serde_json::from_slice(&reply.body).unwrap())
    }

    pub async fn delete(&self, node: &Node, opened: &Value) {
        let url = https_url(&format!("{}/v1/sessions/{}", node.origin(0), text(&opened["session"]))).unwrap();
        let mut connection = Connection::open(&url, &self.connector()).await.unwrap();
        assert_eq!(connection.send(axum::http::Method::DELETE, &url, &[], Vec::new()).await.unwrap().status, 200);
    }

    pub async fn log_in(&self, node: &Node, world: &Served, card: &str) -> Value {
        let opened = self.open(node, node).await.unwrap();
        let _ = present(self.begin(&opened).await.unwrap(), world, card).await;
        self.result(node, &opened).await.unwrap()
    }
}

pub async fn present(consent: Consent, world: &Served, card: &str) -> Result<()> {
    let mut card = Card::new(storage::read(&world.manifest.cards[card].file)?)?;
    let pin = pin(card.image());
    consent.accept(&mut card, &pin, &Fields::new()).await.outcome
}

fn identity(directory: &std::path::Path, name: &str) -> Identity {
    let read = |kind| fs::read(directory.join(format!("{name}-{kind}.pem"))).unwrap();
    Identity::from_pem(&read("cert"), &read("key")).unwrap()
}

pub fn free_ports<const N: usize>() -> [u16; N] {
    [(); N]
        .map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|listener| listener.local_addr().unwrap().port())
}

/// The environment for the ports of the eID-Interface, PAOS and monitoring.
pub fn listening_on([interface, paos, monitoring]: [u16; 3]) -> [(String, String); 4] {
    let address = |port| format!("127.0.0.1:{port}");
    [
        ("INTERFACE", address(interface)),
        ("PAOS", address(paos)),
        ("MONITORING", address(monitoring)),
        ("PAOS_URL", format!("https://localhost:{paos}/paos")),
    ]
    .map(|(key, value)| (format!("EIDWERK_LISTEN_{key}"), value))
}

pub struct Node {
    pub process: Background,
    /// The eID-Interface, PAOS and monitoring.
    ports: [u16; 3],
    log: PathBuf,
}

impl Node {
    pub async fn start(site: &Site, environment: &[(&str, &str)]) -> Self {
        Self::start_with(site, environment, &[]).await
    }

    pub async fn start_with(site: &Site, environment: &[(&str, &str)], flags: &[&str]) -> Self {
        let ports = free_ports();
        let log = site.file(&format!("{}.log", ports[0]));
        let mut command = Command::new(EIDWERK);
        command.args(["serve", "--config", path(&site.file("eidwerk.toml"))]).envs(environment.iter().copied());
        command.args(flags).envs(listening_on(ports));
        let process = Background(command.stdin(Stdio::null()).stderr(File::create(&log).unwrap()).spawn().unwrap());
        let mut node = Self { process, ports, log };
        node.await_ready().await;
        node
    }

    pub async fn await_ready(&mut self) {
        for _ in 0..2400 {
            assert!(self.process.0.try_wait().unwrap().is_none(), "{}", self.log());
            if self.monitor("ready").await.is_ok_and(|(status, _)| status == 200) {
                return;
            }
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
        panic!("it never got ready: {}", self.log());
    }

    pub fn origin(&self, listener: usize) -> String {
        format!("https://localhost:{}", self.ports[listener])
    }

    pub async fn monitor(&self, route: &str) -> Result<(u16, String)> {
        let url = https_url(&format!("{}/{route}", self.origin(2)))?;
        let reply = Connection::open(&url, &Connector::web(&ServerTrust::any_issuer())?).await?.get(&url, &[]).await?;
        Ok((reply.status, String::from_utf8(reply.body).unwrap()))
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }
}
