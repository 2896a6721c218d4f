//! From a configuration file to what the server starts with.

mod file;
mod openid;
mod saml;
mod start;
mod template;

use std::collections::BTreeMap;
use std::io::Read;
use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::Path;
use std::time::Duration;

use eidwerk_eac::crypto::Secret;
use eidwerk_eac::cvc::Reference;
use eidwerk_eac::trust::TrustStore;
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::http::https_url;
use eidwerk_ecard::tls::{Connector, Identity, ServerTrust, parse_certificates};
use openssl::x509::X509;

use self::file::{File, Mode, invalid};
pub use self::template::Template;
use crate::config::Signers;
use crate::token::Token;
use crate::{Config, Database, Subscription};

const MAX_FILE: u64 = 4 * 1024 * 1024;
const DEFAULT_GRACE: u32 = 30;
const MIN_RSA_BITS: u32 = 2048;
const MIN_CURVE_BITS: u32 = 256;

/// A configuration, with every file that it names read and checked.
pub struct Settings {
    config: Config,
    tls: Identity,
    interface: SocketAddr,
    paos: SocketAddr,
    paos_url: String,
    monitoring: Option<SocketAddr>,
    subscriptions: Vec<Subscription>,
    sites: Vec<openid::Site>,
    saml: Option<(SocketAddr, crate::saml::Services)>,
    grace: Duration,
}

fn read(path: &Path) -> Result<Secret> {
    let mut bytes = Vec::with_capacity(16 * 1024);
    let outcome = std::fs::File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes));
    match outcome.map_err(|error| Failure::StorageFailed.because(format!("{}: {error}", path.display())))? as u64 {
        ..=MAX_FILE => Ok(Secret::new(bytes)),
        _ => Err(Failure::LimitExceeded.because(format!("{} is larger than {MAX_FILE} bytes", path.display()))),
    }
}

fn seconds(number: NonZeroU32) -> Duration {
    Duration::from_secs(number.get().into())
}

/// Names the key that a value came from.
fn at<T>(key: &str, value: impl FnOnce() -> Result<T>) -> Result<T> {
    value().map_err(|error| error.within(key))
}

fn address(key: &str, text: &str) -> Result<SocketAddr> {
    text.parse().map_err(|_| invalid(format!("{key}: write an IP address and a port, as in 127.0.0.1:8450")))
}

/// RSA-PSK and SAML's encryption both need it.
fn require_rsa(certificate: &X509) -> Result<()> {
    let key = certificate.public_key()?;
    if key.rsa().is_err() || key.bits() < MIN_RSA_BITS {
        return Err(invalid(format!("the certificate needs an RSA key of at least {MIN_RSA_BITS} bits")));
    }
    Ok(())
}

/// TR-03116-4, 3.3.
fn require_signing_key(certificate: &X509) -> Result<()> {
    let key = certificate.public_key()?;
    if key.ec_key().is_ok() && key.bits() >= MIN_CURVE_BITS {
        return Ok(());
    }
    require_rsa(certificate)
        .map_err(|error| invalid(format!("{}, or one on a curve of {MIN_CURVE_BITS}", error.detail())))
}

/// A limit that the parsers have too.
fn lowered(key: &str, value: Option<NonZeroU32>, most: usize) -> Result<usize> {
    let value = value.map_or(most, |value| value.get() as usize);
    if value <= most { Ok(value) } else { Err(invalid(format!("limits.{key}: it is at most {most}"))) }
}

impl Settings {
    /// `environment` has the process's variables, of which some override the file.
    pub fn load(path: &Path, environment: &BTreeMap<String, String>) -> Result<Self> {
        let bytes = read(path)?;
        at(&path.display().to_string(), || {
            let mut file = File::parse(bytes.expose())?;
            file.override_from(environment)?;
            Reader { directory: path.parent().unwrap_or(path), mode: file.mode }.settings(&file)
        })
    }

    /// For [`crate::Server::shut_down`].
    pub fn grace(&self) -> Duration {
        self.grace
    }
}

struct Reader<'a> {
    directory: &'a Path,
    mode: Mode,
}

impl Reader<'_> {
    fn read(&self, path: &Path) -> Result<Secret> {
        read(&self.directory.join(path))
    }

    fn certificates(&self, path: &Path) -> Result<Vec<X509>> {
        parse_certificates(self.read(path)?.expose()).map_err(|error| error.within(path.display()))
    }

    fn identity(&self, certificate: &Path, key: &Path) -> Result<Identity> {
        let identity = Identity::from_pem(self.read(certificate)?.expose(), self.read(key)?.expose())?;
        let (_, last_day) = eidwerk_eac::trust::validity(identity.certificate())?;
        if last_day < eidwerk_ecard::Clock::default().today() {
            return Err(Failure::CertificateExpired.because(format!("{} expired on {last_day}", certificate.display())));
        }
        Ok(identity)
    }

    /// In DER. Test PKIs, ours and BSI's, have the word TEST in their names.
    fn anchors(&self, path: &Path) -> Result<Vec<Vec<u8>>> {
        let anchor = |certificate: X509| {
            let mut parts = certificate.subject_name().entries().filter_map(|entry| entry.data().to_string().ok());
            let says_test =
                |part: String| part.split(|c: char| !c.is_alphanumeric()).any(|word| word.eq_ignore_ascii_case("test"));
            if self.mode == Mode::Production && parts.any(says_test) {
                return Err(invalid(format!("{} is from a test PKI, and the mode is \"production\"", path.display())));
            }
            Ok(certificate.to_der()?)
        };
        self.certificates(path)?.into_iter().map(anchor).collect()
    }

    fn database(&self, url: &str) -> Result<Database> {
        match url.split_once("://") {
            None if url.is_empty() => Err(invalid("it is empty")),
            None => Ok(Database::Sqlite(self.directory.join(url))),
            Some(("postgres" | "postgresql", _))
                if self.mode == Mode::Production && !eidwerk_storage::postgres::is_private(url)? =>
            {
                Err(invalid("the mode \"production\" needs sslmode=verify-full for a database on another host"))
            }
            Some(("postgres" | "postgresql", _)) => Ok(Database::Postgres(url.to_owned())),
            Some(_) => Err(invalid("write the path of a SQLite file, or postgres://…")),
        }
    }

    fn signers(&self, table: &file::WsSecurity) -> Result<Signers> {
        let service = self.certificates(&table.service_certificate)?.swap_remove(0);
        let server = self.identity(&table.certificate, &table.key)?;
        [&service, server.certificate()].into_iter().try_for_each(require_signing_key)?;
        Ok(Signers { service, server })
    }

    fn config(&self, file: &File) -> Result<Config> {
        let mut trust = TrustStore::default();
        at("trust.cscas", || match &file.trust.cscas[..] {
            [] => Err(invalid("it is empty")),
            paths => paths.iter().try_for_each(|path| self.anchors(path)?.iter().try_for_each(|der| trust.add(der))),
        })?;
        let key = at("database.key_file", || {
            let key = hex::decode(self.read(&file.database.key_file)?.expose().trim_ascii())
                .ok()
                .filter(|key| key.len() == 32);
            key.map(Secret::new).ok_or_else(|| invalid("the file must have 64 hex digits"))
        })?;
        let (mut config, limits) =
            (Config::new(at("database.url", || self.database(&file.database.url))?, key, trust), &file.limits);
        config.session_lifetime = limits.session_seconds.map_or(config.session_lifetime, seconds);
        config.max_block_list_age = limits.block_list_seconds.map_or(config.max_block_list_age, seconds);
        config.max_open_sessions = limits.open_sessions.map_or(config.max_open_sessions, NonZeroU32::get);
        config.session_quotas =
            file.providers.iter().filter_map(|one| Some((one.name.clone(), one.open_sessions?.get()))).collect();
        config.limits.connections = limits.connections.map_or(config.limits.connections, NonZeroU32::get);
        config.limits.per_second = limits.calls_per_second.map_or(config.limits.per_second, NonZeroU32::get);
        config.limits.handshake = limits.handshake_seconds.map_or(config.limits.handshake, seconds);
        config.limits.idle = limits.idle_seconds.map_or(config.limits.idle, seconds);
        config.limits.body = lowered("body_bytes", limits.body_bytes, config.limits.body)?;
        config.limits.xml_depth = lowered("xml_depth", limits.xml_depth, config.limits.xml_depth)?;
        config.tells_clients_why = file.tell_clients_why;
        for (name, table) in file.providers.iter().filter_map(|one| Some((&one.name, one.ws_security.as_ref()?))) {
            config
                .signers
                .insert(name.clone(), at(&format!("provider {name:?}: ws_security"), || self.signers(table))?);
        }
        if let Some(table) = &file.pkcs11 {
            let pin = Secret::new(at("pkcs11.pin_file", || self.read(&table.pin_file))?.expose().trim_ascii());
            config.token =
                Some(at("pkcs11", || Token::open(&self.directory.join(&table.module), &table.token, pin))?.into());
        }
        Ok(config)
    }

    fn subscription(&self, provider: &file::Provider, earlier: &[Subscription]) -> Result<Subscription> {
        let name = &provider.name;
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)) {
            return Err(invalid("a name has ASCII letters, digits, and - _ . only"));
        }
        let trust = at("ca_trust", || ServerTrust::issued_by(self.read(&provider.ca_trust)?.expose()))?;
        let identity = at("ca_client_certificate and ca_client_key", || {
            self.identity(&provider.ca_client_certificate, &provider.ca_client_key)
        })?;
        let mut own = Subscription::new(
            name,
            at("first_chr", || Reference::new(&provider.first_chr))?,
            at("ca_url", || https_url(&provider.ca_url))?,
            Connector::mutual(&trust, &identity)?,
            at("list_signer", || self.anchors(&provider.list_signer))?.swap_remove(0),
        );
        let client = |path| Ok(self.certificates(path)?[0].to_der()?);
        own.client_certificate =
            at("client_certificate", || provider.client_certificate.as_deref().map(client).transpose())?;
        own.sector_name =
            at("sector_name", || provider.sector_name.as_ref().map(hex::decode).transpose().map_err(invalid))?;
        own.crl_url = at("crl_url", || provider.crl_url.as_deref().map(https_url).transpose())?.map(String::from);
        own.interval = provider.ca_interval_seconds.map_or(own.interval, seconds);
        own.document_lists = earlier.is_empty();
        for other in earlier {
            let shared = [
                ("name", other.provider == own.provider),
                (
                    "client_certificate",
                    own.client_certificate.is_some() && other.client_certificate == own.client_certificate,
                ),
                ("holder", other.first_chr.holder() == own.first_chr.holder()),
            ];
            if let Some((what, _)) = shared.iter().find(|(_, is_shared)| *is_shared) {
                return Err(invalid(format!("provider {:?} has the same {what}", other.provider)));
            }
        }
        Ok(own)
    }

    fn settings(&self, file: &File) -> Result<Settings> {
        let tls = at("tls", || self.identity(&file.tls.certificate, &file.tls.key))?;
        at("tls", || require_rsa(tls.certificate()))?;
        let (mut subscriptions, mut sites) = (Vec::new(), Vec::new());
        for provider in &file.providers {
            if let Some(table) = &provider.openid {
                sites.push(at(&format!("provider {:?}: openid", provider.name), || self.site(&provider.name, table))?);
            }
            subscriptions
                .push(at(&format!("provider {:?}", provider.name), || self.subscription(provider, &subscriptions))?);
        }
        if subscriptions.is_empty() {
            return Err(invalid("there is no provider"));
        }
        let listen = &file.listen;
        Ok(Settings {
            config: self.config(file)?,
            tls,
            interface: address("listen.interface", &listen.interface)?,
            paos: address("listen.paos", &listen.paos)?,
            paos_url: at("listen.paos_url", || https_url(&listen.paos_url))?.into(),
            monitoring: listen.monitoring.as_ref().map(|text| address("listen.monitoring", text)).transpose()?,
            subscriptions,
            sites,
            saml: self.saml(file)?,
            grace: Duration::from_secs(file.limits.shutdown_seconds.unwrap_or(DEFAULT_GRACE).into()),
        })
    }
}
