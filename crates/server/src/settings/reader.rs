//! From a configuration file to [`Settings`]: reads and checks every file that it names.

use std::cell::RefCell;
use std::num::NonZeroU32;
use std::path::Path;
use std::time::Duration;

use eidwerk_eac::crypto::{Curve, Hash, Secret};
use eidwerk_eac::trust::TrustStore;
use eidwerk_eac::{Failure, Result};
use eidwerk_net::http::{Proxies, https_url};
use eidwerk_net::tls::{Identity, parse_certificates};
use openssl::x509::X509;

use super::file::{File, Mode, invalid};
use super::listeners::refuse_shared_ports;
use super::problems::Problems;
use super::source::{Digests, Reading, Source, digest};
use super::{Endpoints, ProviderSettings, Settings, Socket};
use crate::database::Database;
use crate::providers::Token;
use crate::server::Config;

const DEFAULT_MARKER: &str = "database.used";
const MAX_FILE: u64 = 4 * 1024 * 1024;
const MIN_RSA_BITS: u32 = 2048;
const MIN_CURVE_BITS: u32 = 256;

pub(super) fn read(path: &Path) -> Result<Secret> {
    eidwerk_storage::files::read_file(path, MAX_FILE)
}

pub(super) fn seconds(number: NonZeroU32) -> Duration {
    Duration::from_secs(number.get().into())
}

/// Names the key that a value came from.
pub(super) fn at<T>(key: &str, value: impl FnOnce() -> Result<T>) -> Result<T> {
    value().map_err(|error| error.within(key))
}

pub(super) fn socket(key: &str, text: &str) -> Result<Socket> {
    text.parse()
        .map(Socket::Address)
        .map_err(|_| invalid(format!("{key}: write an IP address and a port, as in 127.0.0.1:8450")))
}

/// RSA-PSK and SAML's encryption both need it.
pub(super) fn require_rsa(certificate: &X509) -> Result<()> {
    let key = certificate.public_key()?;
    if key.rsa().is_err() || key.bits() < MIN_RSA_BITS {
        return Err(invalid(format!("the certificate needs an RSA key of at least {MIN_RSA_BITS} bits")));
    }
    Ok(())
}

/// TR-03116-4, 3.3.
pub(super) fn require_signing_key(certificate: &X509) -> Result<()> {
    let key = certificate.public_key()?;
    if key.ec_key().is_ok() && key.bits() >= MIN_CURVE_BITS {
        return Ok(());
    }
    require_rsa(certificate)
        .map_err(|error| invalid(format!("{}, or one on a curve of {MIN_CURVE_BITS}", error.detail())))
}

fn curves(names: &[String]) -> Result<Vec<Curve>> {
    let curve = |name: &String| {
        Curve::all().find(|curve| curve.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let known: Vec<_> = Curve::all().map(|curve| curve.name()).collect();
            invalid(format!("{name:?} is not one of {}", known.join(", ")))
        })
    };
    if names.is_empty() { Err(invalid("it is empty")) } else { names.iter().map(curve).collect() }
}

/// A limit that the parsers have too.
fn lowered(key: &str, value: Option<NonZeroU32>, most: usize) -> Result<usize> {
    let value = value.map_or(most, |value| value.get() as usize);
    if value <= most { Ok(value) } else { Err(invalid(format!("limits.{key}: it is at most {most}"))) }
}

/// Each login with a wrong PIN spends one of the token's tries.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum TokenAccess {
    LogIn,
    Leave,
}

pub(super) fn interpret(source: &Source, token_access: TokenAccess) -> Result<(Settings, Reading)> {
    at(&source.path.display().to_string(), || {
        let mut file = File::parse(source.text.expose())?;
        file.override_from(&source.environment)?;
        let directory = source.path.parent().unwrap_or(&source.path);
        let reader = Reader { directory, mode: file.mode, token_access, files: RefCell::default() };
        let settings = reader.settings(&file)?;
        let mut reading = Reading { files: reader.files.take(), ..Reading::default() };
        reading.token = file.pkcs11.map(|table| (table.module, table.token));
        for (provider, table) in settings.providers.iter().zip(provider_tables(&source.text)) {
            let digest = provider_digest(provider, &table, directory, &reading.files);
            reading.providers.insert(provider.subscription.provider.clone(), digest);
        }
        Ok((settings, reading))
    })
}

/// As they are written.
pub(super) fn provider_tables(text: &Secret) -> Vec<toml::Value> {
    let file = String::from_utf8_lossy(text.expose()).parse::<toml::Table>().unwrap_or_default();
    file.get("provider").and_then(toml::Value::as_array).cloned().unwrap_or_default()
}

/// Covers all that a subscription is made of: the table's own keys, the files that they name, and what other sections add.
fn provider_digest(provider: &ProviderSettings, table: &toml::Value, directory: &Path, files: &Digests) -> Vec<u8> {
    let subscription = &provider.subscription;
    let mut description = format!("{:?} {:?}", subscription.crl_url, subscription.service_certificates);
    for (key, value) in table.as_table().into_iter().flatten().filter(|(_, value)| !value.is_table()) {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let named: Vec<_> = items.iter().filter_map(|item| files.get(&directory.join(item.as_str()?))).collect();
        description += &format!("\n{key} {value:?} {named:?}");
    }
    Hash::Sha256.digest(description.as_bytes())
}

pub(super) struct Reader<'a> {
    directory: &'a Path,
    mode: Mode,
    token_access: TokenAccess,
    /// Those read so far.
    files: RefCell<Digests>,
}

impl Reader<'_> {
    pub(super) fn path(&self, path: &Path) -> std::path::PathBuf {
        self.directory.join(path)
    }

    pub(super) fn read(&self, path: &Path) -> Result<Secret> {
        let content = read(&self.path(path));
        self.files.borrow_mut().insert(self.path(path), digest(content.as_ref().ok()));
        content
    }

    /// A key, PIN or password, without the byte-order mark and the line break that an editor adds.
    pub(super) fn read_word(&self, path: &Path) -> Result<Secret> {
        let content = self.read(path)?;
        let text = content.expose().strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(content.expose());
        Ok(Secret::new(text.trim_ascii()))
    }

    pub(super) fn certificates(&self, path: &Path) -> Result<Vec<X509>> {
        parse_certificates(self.read(path)?.expose()).map_err(|error| error.within(path.display()))
    }

    pub(super) fn identity(&self, certificate: &Path, key: &Path) -> Result<Identity> {
        let identity = Identity::from_pem(self.read(certificate)?.expose(), self.read(key)?.expose())?;
        let (_, last_day) = eidwerk_eac::trust::validity(identity.certificate())?;
        if last_day < eidwerk_net::Clock::default().today() {
            return Err(Failure::CertificateExpired.because(format!("{} expired on {last_day}", certificate.display())));
        }
        Ok(identity)
    }

    /// In DER. Test PKIs, ours and BSI's, have the word TEST in their names.
    pub(super) fn anchors(&self, path: &Path) -> Result<Vec<Vec<u8>>> {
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

    fn database_key(&self, path: &Path) -> Result<Secret> {
        let key = hex::decode(self.read_word(path)?.expose()).ok().filter(|key| key.len() == 32);
        key.map(Secret::new).ok_or_else(|| invalid("the file must have 64 hex digits"))
    }

    fn config(&self, file: &File) -> Result<Config> {
        let mut trust = TrustStore::default();
        let mut problems = Problems::default();
        let anchors = problems.at("trust.cscas", || match &file.trust.cscas[..] {
            [] => Err(invalid("it is empty")),
            paths => paths.iter().try_for_each(|path| self.anchors(path)?.iter().try_for_each(|der| trust.add(der))),
        });
        let curves = problems.at("trust.curves", || file.trust.curves.as_deref().map(curves).transpose());
        let key = problems.at("database.key_file", || self.database_key(&file.database.key_file));
        let other_keys = problems.at("database.other_key_files", || {
            file.database.other_key_files.iter().map(|path| self.database_key(path)).collect()
        });
        let database = problems.at("database.url", || self.database(&file.database.url));
        problems.finish().and(anchors)?;
        let mut config = Config::new(database?, key?, trust);
        config.other_database_keys = other_keys?;
        let marker = file.database.marker_file.as_deref().unwrap_or(Path::new(DEFAULT_MARKER));
        config.database_marker = Some(self.directory.join(marker));
        config.curves = curves?.unwrap_or(config.curves);
        let limits = &file.limits;
        let visitors = &mut config.visitors;
        visitors.per_link = limits.sessions_per_link.map_or(visitors.per_link, NonZeroU32::get);
        visitors.per_address = limits.sessions_per_address.map_or(visitors.per_address, NonZeroU32::get);
        visitors.unstarted = limits.unstarted_seconds.map_or(visitors.unstarted, seconds);
        config.leave = Duration::from_secs(limits.leave_seconds.unwrap_or(0).into());
        config.limits.write = limits.write_seconds.map_or(config.limits.write, seconds);
        config.session_lifetime = limits.session_seconds.map_or(config.session_lifetime, seconds);
        config.max_block_list_age = limits.block_list_seconds.map_or(config.max_block_list_age, seconds);
        config.max_document_list_age = limits.document_list_seconds.map_or(config.max_document_list_age, seconds);
        config.max_open_sessions = limits.open_sessions.map_or(config.max_open_sessions, NonZeroU32::get);
        config.limits.connections = limits.connections.map_or(config.limits.connections, NonZeroU32::get);
        config.limits.per_second = limits.calls_per_second.map_or(config.limits.per_second, NonZeroU32::get);
        config.limits.handshake = limits.handshake_seconds.map_or(config.limits.handshake, seconds);
        config.limits.idle = limits.idle_seconds.map_or(config.limits.idle, seconds);
        config.limits.body = lowered("body_bytes", limits.body_bytes, config.limits.body)?;
        config.limits.xml_depth = lowered("xml_depth", limits.xml_depth, config.limits.xml_depth)?;
        config.tells_clients_why = file.tell_clients_why;
        let listen = &file.listen;
        config.monitoring_has_tls = listen.monitoring_tls.unwrap_or(true);
        config.saml_has_tls = listen.saml_proxy_certificate.is_none();
        config.passing_proxies =
            at("listen.proxy_protocol_from", || Proxies::with_proxy_protocol(&listen.proxy_protocol_from))?;
        config.terminating_proxies =
            at("listen.forwarded_for_from", || Proxies::with_forwarded_for(&listen.forwarded_for_from))?;
        if let Some(table) = file.pkcs11.as_ref().filter(|_| self.token_access == TokenAccess::LogIn) {
            let pin = at("pkcs11.pin_file", || self.read_word(&table.pin_file))?;
            config.token =
                Some(at("pkcs11", || Token::open(&self.directory.join(&table.module), &table.token, pin))?.into());
        }
        Ok(config)
    }

    fn endpoints(&self, file: &File) -> Result<Endpoints> {
        let tls = at("tls", || self.identity(&file.tls.certificate, &file.tls.key))?;
        at("tls", || require_rsa(tls.certificate()))?;
        let listen = &file.listen;
        let saml = match &listen.saml {
            _ if file.providers.iter().all(|provider| provider.saml.is_none()) => None,
            Some(text) => Some(socket("listen.saml", text)?),
            None => return Err(invalid("listen.saml: a provider has SAML, so this key is needed")),
        };
        Ok(Endpoints {
            tls,
            interface: socket("listen.interface", &listen.interface)?,
            paos: socket("listen.paos", &listen.paos)?,
            paos_url: at("listen.paos_url", || https_url(&listen.paos_url))?.into(),
            monitoring: listen.monitoring.as_ref().map(|text| socket("listen.monitoring", text)).transpose()?,
            saml,
        })
    }

    fn settings(&self, file: &File) -> Result<Settings> {
        if file.providers.is_empty() {
            return Err(invalid("there is no provider"));
        }
        let mut problems = Problems::default();
        let endpoints = problems.note(self.endpoints(file));
        let config = problems.note(self.config(file));
        let mut providers = Vec::new();
        for table in &file.providers {
            let provider = problems.at(&format!("provider {:?}", table.name), || self.provider(table, &providers));
            providers.extend(provider);
        }
        let of_proxy =
            problems.at("listen.saml_proxy_certificate", || self.leaves(&file.listen.saml_proxy_certificate));
        problems.finish()?;
        let endpoints = endpoints?;
        let of_proxy = of_proxy?;
        for provider in providers.iter_mut().filter(|provider| provider.saml.is_some()) {
            provider.subscription.service_certificates.extend(of_proxy.iter().cloned());
        }
        check_listeners(file, &endpoints, &providers)?;
        let mut settings = Settings::new(config?, providers, Some(endpoints));
        if self.mode == Mode::Production {
            settings = settings.in_production();
        }
        if let Some(seconds) = file.limits.shutdown_seconds {
            settings.grace = Duration::from_secs(seconds.into());
        }
        Ok(settings)
    }
}

fn check_listeners(file: &File, endpoints: &Endpoints, providers: &[ProviderSettings]) -> Result<()> {
    let mut addresses = Vec::new();
    let mut note = |key: &str, socket: Option<&Socket>| {
        if let Some(Socket::Address(address)) = socket {
            addresses.push((key.to_owned(), *address));
        }
    };
    note("listen.interface", Some(&endpoints.interface));
    note("listen.paos", Some(&endpoints.paos));
    note("listen.monitoring", endpoints.monitoring.as_ref());
    note("listen.saml", endpoints.saml.as_ref());
    for provider in providers {
        let key = format!("openid.listen of {:?}", provider.subscription.provider);
        note(&key, provider.openid.as_ref().map(|openid| &openid.socket));
    }
    refuse_shared_ports(&addresses)?;

    let has_plain_issuer = providers.iter().flat_map(|provider| &provider.openid).any(|openid| openid.tls.is_none());
    if (has_plain_issuer || file.listen.saml_proxy_certificate.is_some()) && file.listen.forwarded_for_from.is_empty() {
        return Err(invalid(
            "listen.forwarded_for_from: name the proxy that ends TLS, or all visitors share its limits",
        ));
    }
    Ok(())
}
