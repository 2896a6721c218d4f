//! The configuration as it is written. `template.toml` explains each key.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::str::FromStr;

use eidwerk_eac::{Error, Failure, Result};
use serde::Deserialize;

use super::wording::from_toml;

const FORMAT: u32 = 1;

#[derive(Deserialize)]
struct Version {
    format: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    #[serde(rename = "format")]
    _format: u32,
    pub(super) mode: Mode,
    #[serde(default)]
    pub(super) tell_clients_why: bool,
    pub(super) listen: Listen,
    pub(super) tls: Tls,
    pub(super) database: Database,
    pub(super) trust: Trust,
    pub(super) pkcs11: Option<Pkcs11>,
    #[serde(default)]
    pub(super) limits: Limits,
    #[serde(rename = "provider")]
    pub(super) providers: Vec<super::provider::Table>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Mode {
    Test,
    Production,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Listen {
    pub(super) interface: String,
    pub(super) paos: String,
    pub(super) paos_url: String,
    pub(super) monitoring: Option<String>,
    pub(super) saml: Option<String>,
    pub(super) monitoring_tls: Option<bool>,
    pub(super) saml_proxy_certificate: Option<PathBuf>,
    #[serde(default)]
    pub(super) proxy_protocol_from: Vec<String>,
    #[serde(default)]
    pub(super) forwarded_for_from: Vec<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Tls {
    pub(super) certificate: PathBuf,
    pub(super) key: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Database {
    pub(super) url: String,
    pub(super) key_file: PathBuf,
    #[serde(default)]
    pub(super) other_key_files: Vec<PathBuf>,
    pub(super) marker_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Trust {
    pub(super) cscas: Vec<PathBuf>,
    pub(super) curves: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pkcs11 {
    pub(super) module: PathBuf,
    pub(super) token: String,
    pub(super) pin_file: PathBuf,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Limits {
    pub(super) session_seconds: Option<NonZeroU32>,
    pub(super) open_sessions: Option<NonZeroU32>,
    pub(super) block_list_seconds: Option<NonZeroU32>,
    pub(super) document_list_seconds: Option<NonZeroU32>,
    pub(super) connections: Option<NonZeroU32>,
    pub(super) calls_per_second: Option<NonZeroU32>,
    pub(super) handshake_seconds: Option<NonZeroU32>,
    pub(super) idle_seconds: Option<NonZeroU32>,
    pub(super) body_bytes: Option<NonZeroU32>,
    pub(super) xml_depth: Option<NonZeroU32>,
    pub(super) shutdown_seconds: Option<u32>,
    pub(super) leave_seconds: Option<u32>,
    pub(super) write_seconds: Option<NonZeroU32>,
    pub(super) sessions_per_link: Option<NonZeroU32>,
    pub(super) sessions_per_address: Option<NonZeroU32>,
    pub(super) unstarted_seconds: Option<NonZeroU32>,
}

pub(super) fn invalid(detail: impl std::fmt::Display) -> Error {
    Failure::InvalidInput.because(detail)
}

/// A variable has its items between commas.
fn list<T: for<'a> From<&'a str>>(value: &str) -> Vec<T> {
    value.split_terminator(',').map(|item| item.trim().into()).collect()
}

impl File {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self> {
        let text = std::str::from_utf8(bytes).map_err(|_| invalid("the file is not UTF-8, as TOML demands"))?;
        if text.trim_start_matches('\u{FEFF}').trim().is_empty() {
            return Err(invalid("the file is empty; `eidwerk init` writes one"));
        }
        match from_toml::<Version>(text)?.format {
            FORMAT => from_toml(text),
            later @ FORMAT.. => Err(Failure::FormatTooNew.because(format!("it has format {later}"))),
            _ => Err(invalid(format!("format must be {FORMAT}"))),
        }
    }

    pub(super) fn override_from(&mut self, environment: &BTreeMap<String, String>) -> Result<()> {
        fn parse<T: FromStr>(name: &str, value: &str) -> Result<T> {
            value.parse().map_err(|_| invalid(format!("{name} must be a whole number from 1 to 4294967295")))
        }
        for (name, value) in environment {
            match name.strip_prefix("EIDWERK_").and_then(|key| key.split_once('_')).unwrap_or_default() {
                ("LISTEN", "INTERFACE") => self.listen.interface.clone_from(value),
                ("LISTEN", "PAOS") => self.listen.paos.clone_from(value),
                ("LISTEN", "PAOS_URL") => self.listen.paos_url.clone_from(value),
                ("LISTEN", "MONITORING") => self.listen.monitoring = Some(value.clone()),
                ("LISTEN", "SAML") => self.listen.saml = Some(value.clone()),
                ("LISTEN", "MONITORING_TLS") => {
                    let has_tls = value.parse().map_err(|_| invalid(format!("{name} must be true or false")))?;
                    self.listen.monitoring_tls = Some(has_tls);
                }
                ("LISTEN", "SAML_PROXY_CERTIFICATE") => self.listen.saml_proxy_certificate = Some(value.into()),
                ("LISTEN", "PROXY_PROTOCOL_FROM") => self.listen.proxy_protocol_from = list(value),
                ("LISTEN", "FORWARDED_FOR_FROM") => self.listen.forwarded_for_from = list(value),
                ("TLS", "CERTIFICATE") => self.tls.certificate = value.into(),
                ("TLS", "KEY") => self.tls.key = value.into(),
                ("DATABASE", "URL") => self.database.url.clone_from(value),
                ("DATABASE", "KEY_FILE") => self.database.key_file = value.into(),
                ("DATABASE", "OTHER_KEY_FILES") => self.database.other_key_files = list(value),
                ("DATABASE", "MARKER_FILE") => self.database.marker_file = Some(value.into()),
                ("LIMITS", "SESSION_SECONDS") => self.limits.session_seconds = Some(parse(name, value)?),
                ("LIMITS", "OPEN_SESSIONS") => self.limits.open_sessions = Some(parse(name, value)?),
                ("LIMITS", "BLOCK_LIST_SECONDS") => self.limits.block_list_seconds = Some(parse(name, value)?),
                ("LIMITS", "DOCUMENT_LIST_SECONDS") => self.limits.document_list_seconds = Some(parse(name, value)?),
                ("LIMITS", "CONNECTIONS") => self.limits.connections = Some(parse(name, value)?),
                ("LIMITS", "CALLS_PER_SECOND") => self.limits.calls_per_second = Some(parse(name, value)?),
                ("LIMITS", "HANDSHAKE_SECONDS") => self.limits.handshake_seconds = Some(parse(name, value)?),
                ("LIMITS", "IDLE_SECONDS") => self.limits.idle_seconds = Some(parse(name, value)?),
                ("LIMITS", "BODY_BYTES") => self.limits.body_bytes = Some(parse(name, value)?),
                ("LIMITS", "XML_DEPTH") => self.limits.xml_depth = Some(parse(name, value)?),
                ("LIMITS", "SHUTDOWN_SECONDS") => self.limits.shutdown_seconds = Some(parse(name, value)?),
                ("LIMITS", "LEAVE_SECONDS") => self.limits.leave_seconds = Some(parse(name, value)?),
                ("LIMITS", "WRITE_SECONDS") => self.limits.write_seconds = Some(parse(name, value)?),
                ("LIMITS", "SESSIONS_PER_LINK") => self.limits.sessions_per_link = Some(parse(name, value)?),
                ("LIMITS", "SESSIONS_PER_ADDRESS") => self.limits.sessions_per_address = Some(parse(name, value)?),
                ("LIMITS", "UNSTARTED_SECONDS") => self.limits.unstarted_seconds = Some(parse(name, value)?),
                ("LISTEN" | "TLS" | "DATABASE" | "LIMITS", _) => return Err(invalid(format!("{name} names no key"))),
                _ => {}
            }
        }
        Ok(())
    }
}
