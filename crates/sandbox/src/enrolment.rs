//! Licenses somebody's own service in a running world, and gives its eID-Server all that it needs.

use eidwerk_authority::tls::TlsKey;
use eidwerk_background::ca::Grant;
use eidwerk_background::central::Service;
use eidwerk_card::storage::failed;
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::Clock;
use eidwerk_server::{Subscription, Template};

use crate::World;
use crate::state::Credential;
use crate::wiring::{SHOPS, Wiring};

impl World {
    /// Makes the keys and certificates that WS-Security and SAML need, for the service and for its server.
    pub fn add_message_keys(&self, template: &mut Template) -> Result<()> {
        let state = self.state()?.read()?;
        let has_saml = template.saml.is_some();
        let uses = [("signing", has_saml || template.ws_security), ("encryption", has_saml)];
        for (purpose, _) in uses.into_iter().filter(|(_, is_needed)| *is_needed) {
            for (party, key) in ["service", "server"].into_iter().zip(TlsKey::generate::<2>()?) {
                let certificate =
                    state.tls.issue_client(&format!("TEST {party} {purpose}"), &key, Clock::default().today())?;
                template.files.push((format!("{party}-{purpose}-cert.pem"), certificate.pem().to_vec()));
                template.files.push((format!("{party}-{purpose}-key.pem"), key.pem().to_vec()));
            }
        }
        Ok(())
    }

    /// `holder` is country and mnemonic, as in `DESHOP`; `origin` is where the service gives out its TC Tokens.
    /// Enrolling a holder again keeps its pseudonyms, and ends its earlier server's renewals.
    pub async fn enrol(&self, holder: &str, origin: &str) -> Result<Template> {
        let manifest = self
            .served()?
            .ok_or_else(|| Failure::InvalidInput.because("start `eidwerk sandbox` on this world first"))?;
        if self.state()?.read()?.guests.contains_key(holder) {
            return Err(Failure::InvalidInput.because(format!("the sandbox runs the eID-Server of {holder}")));
        }
        let (_, credentials) = self.license(holder, origin, &manifest.authority_url)?;
        let mut template = Template::default();
        for (name, path) in
            [("tls-ca.pem", &manifest.tls_ca), ("csca.der", &manifest.csca), ("list-signer.der", &manifest.list_signer)]
        {
            template.files.push((name.to_owned(), std::fs::read(path).map_err(failed(path))?));
        }
        template.files.extend(credentials.iter().flat_map(files));
        template.first_chr = self.background().start_over(holder).await?.to_string();
        (template.production, template.provider) = (false, holder.to_lowercase());
        (template.ca_url, template.crl_url) = (manifest.ca_url, manifest.crl_url);
        Ok(template)
    }

    pub(crate) fn license(
        &self,
        holder: &str,
        origin: &str,
        authority_url: &str,
    ) -> Result<(Subscription, [Named; 4])> {
        let mut own = SHOPS.map(|shop| shop.holder).into_iter().chain(Service::ALL.map(|service| service.holder()));
        if own.any(|taken| taken == holder) {
            return Err(Failure::InvalidInput.because(format!("{holder} is one of the sandbox's own services")));
        }
        self.state()?.update(|state| {
            let (party, name) = (format!("provider {holder}"), format!("TEST {holder}"));
            let mut grant = Grant::default();
            (grant.holder, grant.name, grant.url) = (holder.to_owned(), Some(name.clone()), Some(origin.to_owned()));
            grant.first_reference()?;
            let credentials = [
                ("service", state.server(&party, &name)?),
                ("service-client", state.client(&format!("{party} at its server"), &name)?),
                ("server", state.eid_server()?),
                ("ca-client", state.at_the_ca(&party, holder)?),
            ];
            let mut wiring = Wiring { world: self, state, authority_url };
            Ok((wiring.provider(&party, grant, [&credentials[0].1, &credentials[2].1])?, credentials))
        })
    }
}

/// A credential, and how the names of its files begin.
pub(crate) type Named = (&'static str, Credential);

pub(crate) fn files((name, credential): &Named) -> [(String, Vec<u8>); 2] {
    [("cert", credential.certificate.pem()), ("key", credential.key.pem())]
        .map(|(part, pem)| (format!("{name}-{part}.pem"), pem.to_vec()))
}
