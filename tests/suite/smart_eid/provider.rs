//! A provider at the TSM's REST interface.

use axum::http::Method;
use eidwerk_ecard::http::{Connection, https_url};
use eidwerk_ecard::tls::{Connector, ServerTrust};
use eidwerk_globalplatform::{Aid, LoadFile, Package};
use serde_json::{Value, json};

use super::*;

pub struct Provider {
    url: String,
    pub authorization: String,
}

/// A package with one applet, for this minor version of `javacard.framework`.
pub fn cap(package: &[u8], framework: u8) -> Vec<u8> {
    let file = LoadFile {
        package: Package { aid: Aid::new(package).unwrap(), version: [2, 3] },
        imports: vec![Package { aid: Aid::new(Package::FRAMEWORK).unwrap(), version: [1, framework] }],
        modules: vec![Aid::new(&[package, &[1]].concat()).unwrap()],
    };
    eidwerk_tsm::cap_file("org.example.ticket", &file).unwrap()
}

pub fn id(entity: &Value) -> String {
    text(&entity["id"]).to_owned()
}

impl Provider {
    /// `TEST Smart-eID` is the provider of the eID applet.
    pub async fn log_in(bench: &Bench, name: &str) -> Self {
        let account = bench.sandbox.world().tsm().await.unwrap().open_account(name).await.unwrap();
        let (url, authorization) =
            (bench.sandbox.manifest().tsm_url.clone(), format!("Bearer {}", account.long_term_token));
        let mut provider = Self { url, authorization };
        provider.authorization = format!("Bearer {}", text(&provider.ok("POST /auth", Value::Null).await));
        provider
    }

    /// `request` is a method and a path.
    pub async fn send(&self, request: &str, content_type: &str, body: Vec<u8>) -> (u16, Vec<u8>) {
        let (method, path) = request.split_once(' ').unwrap();
        let url = https_url(&format!("{}{path}", self.url)).unwrap();
        let mut connection =
            Connection::open(&url, &Connector::web(&ServerTrust::any_issuer()).unwrap()).await.unwrap();
        let headers = [("authorization", self.authorization.as_str()), ("content-type", content_type)];
        let reply = connection.send(method.parse::<Method>().unwrap(), &url, &headers, body).await.unwrap();
        (reply.status, reply.body)
    }

    pub async fn call(&self, request: &str, body: Value) -> (u16, Value) {
        let body = if body.is_null() { Vec::new() } else { body.to_string().into() };
        let (status, answer) = self.send(request, "application/json", body).await;
        (status, serde_json::from_slice(&answer).unwrap_or_default())
    }

    pub async fn ok(&self, request: &str, body: Value) -> Value {
        let (status, answer) = self.call(request, body).await;
        assert!(status < 300, "{request}: {status} {answer}");
        answer
    }

    pub async fn get(&self, path: &str) -> Value {
        self.ok(&format!("GET {path}"), Value::Null).await
    }

    /// The error category.
    pub async fn refused(&self, request: &str, body: Value) -> u64 {
        let (status, answer) = self.call(request, body).await;
        assert!(matches!(status, 400 | 401), "{request}: {status} {answer}");
        answer["errorCategory"].as_u64().unwrap()
    }

    pub async fn upload(&self, request: &str, prefix: &str, files: &[&[u8]]) -> Value {
        let part = |name: &str, content: &[u8]| {
            let head = format!("--cut\r\nContent-Disposition: form-data; name=\"{prefix}{name}\"\r\n\r\n");
            [head.as_bytes(), content, b"\r\n"].concat()
        };
        let files = files.iter().flat_map(|file| part("File", file)).collect();
        let body = [part("Filename", "bücher 1.bin".as_bytes()), files, b"--cut--\r\n".to_vec()].concat();
        serde_json::from_slice(&self.send(request, "multipart/form-data; boundary=cut", body).await.1).unwrap()
    }

    /// A published service with one applet. Returns the paths of the service, the flavour, the file and the configuration.
    pub async fn publish(&self, package: &[u8], profile: &str) -> [String; 4] {
        let service = format!("/services/{}", id(&self.ok("POST /services", json!({ "name": "Tickets" })).await));
        let elf = id(&self.upload("POST /executable-load-files", "elf", &[&cap(package, 5)]).await);
        let module = id(&self.get(&format!("/executable-load-files/{elf}/executable-modules")).await[0]);
        let instance = hex::encode_upper(package) + "02";
        let config = id(&self.ok("POST /application-configs", json!({ "instanceAid": instance })).await);
        let flavor = json!({
            "executableLoadFileIds": [elf],
            "applicationInstantiationConfigs": [{ "executableModuleId": module, "applicationConfigId": config }],
        });
        let flavor = id(&self.ok(&format!("POST {service}/flavors"), flavor).await);
        self.ok(&format!("POST {service}/flavors/{flavor}/publish"), Value::Null).await;
        self.ok(&format!("POST {service}/versions"), json!({ "allowedDeployments": { &flavor: [profile] } })).await;
        let flavor = format!("{service}/flavors/{flavor}");
        [service, flavor, format!("/executable-load-files/{elf}"), format!("/application-configs/{config}")]
    }
}
