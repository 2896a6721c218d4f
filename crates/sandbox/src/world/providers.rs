//! The service providers of a world, each described once: for its licence, and for the eID-Server that serves it.

use eidwerk_authority::authorisation::{FieldOfUse, HASH};
use eidwerk_background::ca::Grant;
use eidwerk_background::{CRL_PATH, SERVICE_PATH, central, is_counter_terminal, service_path, smart_eid};
use eidwerk_eac::chat::{Rights, TerminalType};
use eidwerk_eac::field::Field;
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::pki::WebService;
use eidwerk_net::http::https_url;
use eidwerk_net::tls::{Connector, ServerTrust};
use eidwerk_server::{CaCredentials, Subscription};

use super::World;
use super::state::{Credential, State};

#[derive(Clone, Copy)]
pub(crate) struct Names<'a> {
    /// At its eID-Server, and in the names of its files.
    pub(crate) id: &'a str,
    /// With the country, as in its terminal certificates.
    pub(crate) mnemonic: &'a str,
    /// As the holder of a card sees it.
    pub(crate) display: &'a str,
}

pub(crate) const SHOP: Names = Names { id: "shop", mnemonic: "DETESTSHOP", display: "TEST Shop" };
pub(crate) const LIBRARY: Names = Names { id: "library", mnemonic: "DETESTLIB", display: "TEST Library" };
/// The Smart-eID's services are a provider at the shops' eID-Server.
pub(crate) const SMART_EID: Names = Names { id: "smart-eid", mnemonic: smart_eid::READER, display: "TEST Smart-eID" };

pub(crate) fn central_names(service: central::Service) -> Names<'static> {
    Names { id: service.id(), mnemonic: service.holder(), display: service.name() }
}

/// Whether the world itself has a licence under this mnemonic.
fn is_own(mnemonic: &str) -> bool {
    let mut providers = [SHOP, LIBRARY, SMART_EID].into_iter().chain(central::Service::ALL.map(central_names));
    providers.any(|names| names.mnemonic == mnemonic) || mnemonic == smart_eid::WRITER || is_counter_terminal(mnemonic)
}

pub(crate) struct TestProvider {
    pub(crate) id: String,
    pub(crate) grant: Grant,
    /// Of the origin where it gives out its TC Tokens.
    pub(crate) web: Credential,
    /// Of its eID-Server, unless that is attached.
    pub(crate) eid_server: Option<Credential>,
    /// What its service calls the eID-Interface with, unless the server is in the service's process.
    pub(crate) client: Option<Credential>,
    pub(crate) at_the_ca: Credential,
    trust: ServerTrust,
}

impl TestProvider {
    fn new(state: &mut State, names: Names, origin: &str, web: Credential, rights: Rights) -> Result<Self> {
        let mut grant = Grant::default();
        grant.holder = names.mnemonic.to_owned();
        grant.name = Some(names.display.to_owned());
        grant.url = Some(origin.to_owned());
        grant.rights = rights.names(TerminalType::AuthenticationTerminal);
        grant.first_reference()?;
        Ok(Self {
            id: names.id.to_owned(),
            grant,
            web,
            eid_server: None,
            client: None,
            at_the_ca: state.at_the_ca(names.id, names.mnemonic)?,
            trust: state.server_trust()?,
        })
    }

    /// With an origin of its own, a separate eID-Server, and the right to every field.
    fn online_service(
        state: &mut State,
        names: Names,
        origin: &str,
        web: Credential,
        client_party: &str,
    ) -> Result<Self> {
        let mut provider =
            Self::new(state, names, origin, web, Field::ALL.iter().map(|field| field.right()).collect())?;
        provider.eid_server = Some(state.eid_server()?);
        provider.client = Some(state.client(client_party, names.display)?);
        Ok(provider)
    }

    pub(crate) fn shop(state: &mut State, names: Names, origin: &str) -> Result<Self> {
        let web = state.server(names.id, names.display)?;
        Self::online_service(state, names, origin, web, names.id)
    }

    /// A tester's own service, whether the sandbox runs its eID-Server or the tester does.
    pub(crate) fn of_tester(state: &mut State, mnemonic: &str, origin: &str) -> Result<Self> {
        // Version 0.1 let a tester add some of these, and such a world must still open.
        if is_own(mnemonic) && !state.added.contains_key(mnemonic) {
            return Err(Failure::InvalidInput.because(format!("{mnemonic} is one of the sandbox's own services")));
        }
        let id = format!("provider {mnemonic}");
        let names = Names { id: &id, mnemonic, display: &format!("TEST {mnemonic}") };
        let web = state.server_at(&id, names.display, https_url(origin)?.host_str().unwrap_or_default())?;
        Self::online_service(state, names, origin, web, &format!("{id} at its server"))
    }

    pub(crate) fn central(state: &mut State, service: central::Service, origin: &str) -> Result<Self> {
        let web = state.central_services()?;
        let mut provider = Self::new(state, central_names(service), origin, web, service.rights())?;
        provider.grant.field_of_use = Some(FieldOfUse::Authorities);
        Ok(provider)
    }

    /// It shares the central services' listener.
    pub(crate) fn smart_eid(state: &mut State, origin: &str) -> Result<Self> {
        let web = state.central_services()?;
        let rights = eidwerk_phone::FIELDS.iter().map(|field| field.right()).collect();
        let mut provider = Self::new(state, SMART_EID, origin, web, rights)?;
        provider.client = Some(state.client(SMART_EID.id, SMART_EID.display)?);
        Ok(provider)
    }

    pub(crate) fn client(&self) -> Result<&Credential> {
        Ok(self.client.as_ref().ok_or(Failure::Internal)?)
    }

    pub(crate) fn connector(&self, client: &Credential) -> Result<Connector> {
        Connector::mutual(&self.trust, &client.identity()?)
    }

    /// The service's certificates and keys, as its developer gets them.
    pub(crate) fn service_files(&self) -> Result<Vec<(String, Vec<u8>)>> {
        Ok([self.web.files("service"), self.client()?.files("service-client")].concat())
    }
}

impl World {
    /// A CA that is not strict has one address for all its services.
    pub(crate) fn ca_path(&self, service: WebService) -> Result<&'static str> {
        Ok(if self.background.is_strict()? { service_path(service) } else { SERVICE_PATH })
    }

    /// Has the authorisation CA grant the licence, and returns how the provider's eID-Server reaches that CA.
    pub(crate) fn license(&self, provider: &TestProvider, authority_url: &str) -> Result<Subscription> {
        let mut grant = provider.grant.clone();
        grant.client_certificate = provider.at_the_ca.certificate.der()?;
        for server in [&provider.web].into_iter().chain(&provider.eid_server) {
            grant.tls_certificate_hashes.push(hex::encode(HASH.digest(&server.certificate.der()?)));
        }
        self.background.grant(&grant)?;
        let service_url = |service| https_url(&format!("{authority_url}{}", self.ca_path(service)?));
        let mut subscription = Subscription::new(
            &provider.id,
            grant.first_reference()?,
            service_url(WebService::TerminalAuthentication)?,
            provider.connector(&provider.at_the_ca)?,
            self.background.list_signer()?,
        );
        subscription.sector_url = Some(service_url(WebService::RestrictedIdentification)?);
        subscription.lists_url = Some(service_url(WebService::PassiveAuthentication)?);
        subscription.credentials =
            Some(CaCredentials { trust: provider.trust.clone(), identity: provider.at_the_ca.identity()? });
        subscription.crl_url = Some(format!("{authority_url}{CRL_PATH}"));
        subscription.client_certificate =
            provider.client.as_ref().map(|client| client.certificate.der()).transpose()?;
        Ok(subscription)
    }
}
