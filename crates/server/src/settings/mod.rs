//! The one description of a server and its providers. A file makes it for `serve`, and a test world for its own servers.

mod addition;
mod backup;
mod check;
mod file;
mod listeners;
mod openid;
mod problems;
mod provider;
mod reader;
mod reload;
mod saml;
mod source;
mod staged;
mod start;
mod template;
mod wording;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use axum::Router;
use eidwerk_eac::Result;
use eidwerk_eac::trace::Tracer;
use eidwerk_net::tls::Identity;
use tokio::net::TcpListener;

pub use self::addition::NewProvider;
pub use self::check::Finding;
pub use self::reload::Reloader;
use self::source::{Reading, Source};
pub use self::template::{KnownCa, Template};
use crate::interfaces::Signers;
use crate::interfaces::openid::Issuer;
use crate::interfaces::saml::SamlService;
use crate::providers::Subscription;
use crate::server::Config;

const DEFAULT_GRACE: Duration = Duration::from_secs(30);

/// A configuration, with every file that it names read and checked.
pub struct Settings {
    config: Config,
    providers: Vec<ProviderSettings>,
    /// A server inside its service's process needs none.
    endpoints: Option<Endpoints>,
    grace: Duration,
    is_production: bool,
    /// For those that come from a file.
    origin: Option<(Source, Reading)>,
}

/// A service provider, and the interfaces that it uses.
#[doc(hidden)]
pub struct ProviderSettings {
    pub subscription: Subscription,
    pub openid: Option<IssuerSettings>,
    /// Its eID-Clients talk to its own origin alone, and never meet the server's certificate.
    pub attached_only: bool,
    open_sessions: Option<u32>,
    has_older_schema: bool,
    ws_security: Option<Signers>,
    saml: Option<SamlService>,
}

/// An OpenID Connect issuer on a listener of its own.
#[doc(hidden)]
pub struct IssuerSettings {
    pub socket: Socket,
    /// Nothing behind a proxy that ends TLS.
    pub tls: Option<Identity>,
    pub issuer: Issuer,
    /// Other routes of the same origin, such as a test world's shop.
    pub beside: Router,
}

/// The listeners that all providers share.
#[doc(hidden)]
pub struct Endpoints {
    pub tls: Identity,
    pub interface: Socket,
    pub paos: Socket,
    pub paos_url: String,
    pub monitoring: Option<Socket>,
    pub saml: Option<Socket>,
}

/// Where to listen. A test world binds first, since its certificates name the ports that it got.
#[doc(hidden)]
pub enum Socket {
    Address(SocketAddr),
    Bound(TcpListener),
}

impl From<Subscription> for ProviderSettings {
    fn from(subscription: Subscription) -> Self {
        Self {
            subscription,
            openid: None,
            attached_only: false,
            open_sessions: None,
            has_older_schema: false,
            ws_security: None,
            saml: None,
        }
    }
}

impl Settings {
    #[doc(hidden)]
    pub fn new(mut config: Config, providers: Vec<ProviderSettings>, endpoints: Option<Endpoints>) -> Self {
        for provider in &providers {
            let name = &provider.subscription.provider;
            config.session_quotas.extend(provider.open_sessions.map(|quota| (name.clone(), quota)));
            config.with_older_schema.extend(provider.has_older_schema.then(|| name.clone()));
            config.signers.extend(provider.ws_security.clone().map(|signers| (name.clone(), signers)));
        }
        Self { config, providers, endpoints, grace: DEFAULT_GRACE, is_production: false, origin: None }
    }

    /// Demands a CRL, by default from the CSCA's distribution point, and guards the CA's one first request.
    #[doc(hidden)]
    pub fn in_production(mut self) -> Self {
        self.is_production = true;
        self.config.demands_crl = true;
        if self.providers.iter().all(|provider| provider.subscription.crl_url.is_none()) {
            for provider in &mut self.providers {
                provider.subscription.crl_url = self.config.trust.crl_distribution_point();
            }
        }
        self
    }

    /// `environment` has the process's variables, of which some override the file.
    pub fn load(path: &Path, environment: &BTreeMap<String, String>) -> Result<Self> {
        let source = Source { path: path.to_owned(), text: reader::read(path)?, environment: environment.clone() };
        let (settings, reading) = reader::interpret(&source, reader::TokenAccess::LogIn)?;
        Ok(Self { origin: Some((source, reading)), ..settings })
    }

    /// Traces hold personal data, so the mode "production" refuses a tracer that is on.
    #[doc(hidden)]
    pub fn trace(&mut self, tracer: Tracer) -> Result<()> {
        if self.is_production && tracer.is_on() {
            return Err(file::invalid("--trace logs personal data, so it needs the mode \"test\""));
        }
        self.config.tracer = tracer;
        Ok(())
    }

    /// For [`crate::Server::shut_down`].
    pub fn grace(&self) -> Duration {
        self.grace
    }
}
