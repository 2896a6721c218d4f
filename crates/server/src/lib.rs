//! The eID-Server (BSI TR-03130-1): it tells a service who holds a card.
//!
//! It depends on neither the card nor the authorities, so nothing in it can forge an identity.
//! `docs/architecture.md` has the order of the modules; each uses only those below it.

mod authentication;
mod backup;
mod database;
mod interfaces;
mod providers;
mod server;
mod sessions;
mod settings;

pub use authentication::Purpose;
pub use backup::BackupSummary;
pub use database::Database;
pub use interfaces::json::API_PATH;
pub use interfaces::openid::{DevelopmentIssuer, DevelopmentSite, Issuer, PendingLogin};
pub use interfaces::saml::SamlService;
pub use interfaces::soap::INTERFACE_PATH;
pub use providers::{CaCredentials, Refresh, Status, Subscription};
pub use server::{Config, Listeners, Server};
pub use sessions::{AUDIT_TARGET, SHOWN_DIGITS};
pub use settings::{
    Endpoints, Finding, IssuerSettings, KnownCa, NewProvider, ProviderSettings, Reloader, Settings, Socket, Template,
};
