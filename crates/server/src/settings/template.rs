//! A first configuration, with every key explained.

use std::io::Write;
use std::path::{Path, PathBuf};

use eidwerk_eac::crypto::{Random, SystemRandom};
use eidwerk_eac::{Failure, Result};
use eidwerk_net::http::https_url;
use eidwerk_storage::files::{create_private, failed};
use openssl::pkey::PKey;
use openssl::rsa::Rsa;
use serde_json::{Value, json};

const FILE: &str = "eidwerk.toml";

/// What `eidwerk init` writes.
#[non_exhaustive]
pub struct Template {
    /// Whether the server refuses test anchors.
    pub production: bool,
    /// On loopback: the eID-Interface, PAOS, monitoring and SAML.
    pub ports: [u16; 4],
    /// The name of the one provider.
    pub provider: String,
    /// The holder reference of its first terminal certificate.
    pub first_chr: String,
    /// Its authorisation CA.
    pub ca_url: String,
    /// That CA's service for sector key and block list, if it has an address of its own.
    pub ca_sector_url: Option<String>,
    /// The same for master list and defect list.
    pub ca_lists_url: Option<String>,
    /// The name of the file with the CA's TLS certificate or its issuer.
    pub ca_trust: String,
    /// The CSCA's revocation list. If it is empty, the key is left out.
    pub crl_url: String,
    /// Certificates and keys to put beside the configuration, by name.
    pub files: Vec<(String, Vec<u8>)>,
    /// Its files are not made with it, nor are those of the next.
    pub ws_security: bool,
    /// The origin of a service that speaks SAML.
    pub saml: Option<String>,
    openid: String,
}

impl Default for Template {
    fn default() -> Self {
        Self {
            production: true,
            ports: [8450, 8451, 8452, 8453],
            provider: "example".to_owned(),
            first_chr: "DEEXAMPLE00001".to_owned(),
            ca_url: "https://ca.example.org/tr-03129".to_owned(),
            ca_sector_url: None,
            ca_lists_url: None,
            ca_trust: "tls-ca.pem".to_owned(),
            crl_url: String::new(),
            files: Vec::new(),
            ws_security: false,
            saml: None,
            openid: String::new(),
        }
    }
}

/// A real authorisation CA, as its published configuration for the eIDAS middleware describes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum KnownCa {
    /// Its production system.
    DTrust,
    /// Its test system.
    Governikus,
}

impl KnownCa {
    /// Both hand out their TLS server's own certificate, which goes into this file.
    pub const TLS_FILE: &str = "ca-tls.pem";
}

impl Template {
    #[doc(hidden)]
    pub fn for_ca(ca: KnownCa) -> Self {
        let common = Self { ca_trust: KnownCa::TLS_FILE.to_owned(), ..Self::default() };
        match ca {
            KnownCa::DTrust => Self {
                first_chr: "DE000000000001".to_owned(),
                ca_url: "https://berca-p1.d-trust.net/ps/dvca-at/v1_4".to_owned(),
                ca_sector_url: Some("https://berca-p1.d-trust.net/ps/dvsd_v2/v1_4".to_owned()),
                ca_lists_url: Some("https://berca-p1.d-trust.net/ps/scs/v1_4".to_owned()),
                ..common
            },
            KnownCa::Governikus => Self {
                production: false,
                ca_url: "https://dvca-r1.governikus-eid.de/gov_dvca/ta-service-140".to_owned(),
                ca_sector_url: Some("https://dvca-r1.governikus-eid.de/gov_dvca/ri-service-140".to_owned()),
                ca_lists_url: Some("https://dvca-r1.governikus-eid.de/gov_dvca/pa-service-140".to_owned()),
                ..common
            },
        }
    }

    fn text(&self) -> String {
        let [interface, paos, monitoring, saml] = self.ports.map(|port| format!("127.0.0.1:{port}"));
        let values = json!({
            "mode": if self.production { "production" } else { "test" },
            "interface": interface,
            "paos": paos,
            "paos_url": format!("https://localhost:{}/paos", self.ports[1]),
            "monitoring": monitoring,
            "saml": saml,
            "name": self.provider,
            "first_chr": self.first_chr,
            "ca_url": self.ca_url,
            "ca_sector_url": self.ca_sector_url,
            "ca_lists_url": self.ca_lists_url,
            "ca_trust": self.ca_trust,
            "crl_url": Some(&self.crl_url).filter(|url| !url.is_empty()),
        });
        let ws_security = if self.ws_security { include_str!("template-ws-security.toml") } else { "" };
        let saml = self.saml.as_ref().map(|origin| {
            let values = json!({ "url": self.saml_url(), "issuer": origin, "consumer_url": format!("{origin}/saml") });
            fill(include_str!("template-saml.toml"), &values)
        });
        fill(include_str!("template.toml"), &values) + ws_security + &saml.unwrap_or_default() + &self.openid
    }

    /// Where the service sends its SAML requests.
    pub fn saml_url(&self) -> String {
        format!("https://localhost:{}/saml/{}", self.ports[3], self.provider)
    }

    /// Makes the provider an OpenID Connect issuer at `origin`, with a new signing key and one client.
    pub fn add_openid(&mut self, origin: &str, redirect_uri: &str) -> Result<()> {
        super::openid::check_redirect_uri(redirect_uri)?;
        let url = https_url(origin)?;
        let values = json!({
            "listen": format!("127.0.0.1:{}", url.port().unwrap_or(443)),
            "issuer": url.origin().ascii_serialization(),
            "redirect_uris": [redirect_uri],
        });
        self.openid = fill(include_str!("template-openid.toml"), &values);
        self.files
            .push(("openid-key.pem".to_owned(), PKey::from_rsa(Rsa::generate(3072)?)?.private_key_to_pem_pkcs8()?));
        self.files.push(("openid-client.secret".to_owned(), random_line()?));
        Ok(())
    }

    /// Fails if the directory has a configuration already.
    pub fn check_unused(directory: &Path) -> Result<()> {
        refuse_existing(&directory.join(FILE))
    }

    /// Also draws the database key. It replaces no file, and returns the configuration's path.
    pub fn write(&self, directory: &Path) -> Result<PathBuf> {
        let own = [("database.key".to_owned(), random_line()?), (FILE.to_owned(), self.text().into_bytes())];
        let files = || self.files.iter().chain(&own).map(|(name, content)| (directory.join(name), content));
        files().try_for_each(|(path, _)| refuse_existing(&path))?;
        for (path, content) in files() {
            let written = std::fs::create_dir_all(directory)
                .and_then(|()| create_private(&path))
                .and_then(|mut file| file.write_all(content).and(file.sync_all()));
            written.map_err(failed(&path))?;
        }
        Ok(directory.join(FILE))
    }
}

fn refuse_existing(path: &Path) -> Result<()> {
    match path.exists() {
        true => Err(Failure::InvalidInput.because(format!("{} exists already", path.display()))),
        false => Ok(()),
    }
}

fn random_line() -> Result<Vec<u8>> {
    Ok(format!("{}\n", hex::encode(SystemRandom.bytes(32)?)).into_bytes())
}

/// Fills each line `key = $key`, and comments it out if there is no value. JSON's strings and arrays are TOML too.
fn fill(template: &str, values: &Value) -> String {
    let line = |line: &str| match line.split_once(" = $") {
        None => format!("{line}\n"),
        Some((key, _)) if values[key].is_null() => format!("# {key} = \"\"\n"),
        Some((key, _)) => format!("{key} = {}\n", values[key]),
    };
    template.lines().map(line).collect()
}
