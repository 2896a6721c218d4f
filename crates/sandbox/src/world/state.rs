//! The content of `world.json`: what a world needs to be served on this computer.

use std::collections::BTreeMap;

use eidwerk_authority::tls::{LOOPBACK, TlsAuthority, TlsCertificate, TlsKey};
use eidwerk_eac::Result;
use eidwerk_eac::crypto::{Random, Secret, SystemRandom};
use eidwerk_eac::date::Date;
use eidwerk_eac::versioned::Format;
use eidwerk_ecard::Clock;
use eidwerk_ecard::tls::{Identity, ServerTrust};
use serde::{Deserialize, Serialize};

pub(crate) const FORMAT: Format = Format { name: "eidwerk-world", version: 1 };

#[derive(Serialize, Deserialize)]
pub(crate) struct State {
    pub(crate) tls: TlsAuthority,
    /// By party.
    keys: BTreeMap<String, TlsKey>,
    /// By party and use.
    certificates: BTreeMap<String, TlsCertificate>,
    pub(crate) database_key: Secret,
    /// Those of the last run, so that addresses stay the same where they can.
    pub(crate) ports: Vec<u16>,
    /// The name under which the last run was reached from other machines, as a URL has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) host: Option<String>,
    pub(crate) console_key: Secret,
    /// The providers that testers added, by mnemonic.
    #[serde(rename = "guests")]
    pub(crate) added: BTreeMap<String, AddedProvider>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct AddedProvider {
    pub(crate) origin: String,
    /// Of its eID-Interface and of PAOS.
    pub(crate) ports: [u16; 2],
}

#[derive(Clone)]
pub(crate) struct Credential {
    pub(crate) key: TlsKey,
    pub(crate) certificate: TlsCertificate,
}

impl Credential {
    pub(crate) fn identity(&self) -> Result<Identity> {
        Identity::from_pem(self.certificate.pem(), self.key.pem())
    }

    /// `NAME-cert.pem` and `NAME-key.pem`, with their contents.
    pub(crate) fn files(&self, name: &str) -> [(String, Vec<u8>); 2] {
        [
            (format!("{name}-cert.pem"), self.certificate.pem().to_vec()),
            (format!("{name}-key.pem"), self.key.pem().to_vec()),
        ]
    }
}

/// TLS peers go by the real date, wherever the world's clock stands.
fn real_today() -> Date {
    Clock::default().today()
}

impl State {
    /// The eID-Server needs RSA for its pre-shared keys, and the shops for their ID Tokens. Within one world they
    /// share a key, since finding one takes most of a start.
    pub(crate) fn create() -> Result<Self> {
        let [rsa] = TlsKey::generate()?;
        Ok(Self {
            tls: TlsAuthority::create(TlsKey::elliptic()?, real_today())?,
            keys: ["server", "shop", "library"].map(|party| (party.to_owned(), rsa.clone())).into(),
            certificates: BTreeMap::new(),
            database_key: Secret::new(SystemRandom.bytes(32)?),
            ports: Vec::new(),
            host: None,
            console_key: Secret::new(SystemRandom.bytes(16)?),
            added: BTreeMap::new(),
        })
    }

    /// A party's TLS server certificate. Like the next, it is only for the start: listeners keep what they began with.
    pub(crate) fn server(&mut self, party: &str, name: &str) -> Result<Credential> {
        let host = self.host.clone();
        self.server_for(party, name, host.as_deref(), &LOOPBACK)
    }

    /// The same for a service that runs at `host`, wherever the sandbox does.
    pub(crate) fn server_at(&mut self, party: &str, name: &str, host: &str) -> Result<Credential> {
        self.server_for(party, name, Some(host), &[])
    }

    /// Without a host of its own, or with one of loopback, the certificate has loopback's names.
    fn server_for(&mut self, party: &str, name: &str, host: Option<&str>, besides: &[&str]) -> Result<Credential> {
        let Some(host) = beyond_loopback(host) else {
            let issue = |tls: &TlsAuthority, key: &TlsKey, today| tls.issue_server(name, key, today);
            return self.credential(party, &server_usage(None), real_today(), issue);
        };
        let hosts = [&[host][..], besides].concat();
        let issue = |tls: &TlsAuthority, key: &TlsKey, today| tls.issue_server_for(name, &hosts, key, today);
        self.credential(party, &server_usage(Some(host)), real_today(), issue)
    }

    /// What [`Self::server`] gave last.
    pub(crate) fn issued_server(&self, party: &str) -> Option<&TlsCertificate> {
        let usage = server_usage(beyond_loopback(self.host.as_deref()));
        self.certificates.get(&format!("{party} {usage}"))
    }

    pub(crate) fn client(&mut self, party: &str, name: &str) -> Result<Credential> {
        self.credential(party, "client", real_today(), |tls, key, today| tls.issue_client(name, key, today))
    }

    pub(crate) fn eid_server(&mut self) -> Result<Credential> {
        self.server("server", "TEST eID-Server")
    }

    pub(crate) fn central_services(&mut self) -> Result<Credential> {
        self.server("central", "TEST Central Services")
    }

    /// What a party's eID-Server calls the authorisation CA with.
    pub(crate) fn at_the_ca(&mut self, party: &str, mnemonic: &str) -> Result<Credential> {
        self.client(&format!("{party} at the CA"), mnemonic)
    }

    fn credential(
        &mut self,
        party: &str,
        usage: &str,
        today: Date,
        issue: impl FnOnce(&TlsAuthority, &TlsKey, Date) -> Result<TlsCertificate>,
    ) -> Result<Credential> {
        let key = self.keys.get(party).cloned().map_or_else(TlsKey::elliptic, Ok)?;
        let name = format!("{party} {usage}");
        let certificate = match self.certificates.get(&name) {
            Some(kept) if !kept.is_due(today)? => kept.clone(),
            _ => issue(&self.tls, &key, today)?,
        };
        self.keys.insert(party.to_owned(), key.clone());
        self.certificates.insert(name, certificate.clone());
        Ok(Credential { key, certificate })
    }

    pub(crate) fn server_trust(&self) -> Result<ServerTrust> {
        ServerTrust::issued_by(self.tls.certificate().pem())
    }
}

fn beyond_loopback(host: Option<&str>) -> Option<&str> {
    host.map(|host| host.trim_matches(['[', ']'])).filter(|host| !LOOPBACK.contains(host))
}

/// The part after the party in the name that a server's certificate is kept under.
fn server_usage(host: Option<&str>) -> String {
    host.map_or("server".to_owned(), |host| format!("server at {host}"))
}

#[cfg(test)]
mod tests {
    use eidwerk_eac::date::add_days;

    use super::*;

    #[test]
    fn the_issued_certificate_is_that_of_the_current_host() {
        let mut state = State::create().unwrap();
        for host in [Some("eid.example"), None, Some("localhost"), Some("[2001:db8::1]")] {
            state.host = host.map(str::to_owned);
            let served = state.server("authorities", "CA").unwrap().certificate;
            assert_eq!(state.issued_server("authorities").map(TlsCertificate::pem), Some(served.pem()), "{host:?}");
        }
    }

    #[test]
    fn a_certificate_is_kept_for_a_year_and_its_key_for_good() {
        let mut state = State::create().unwrap();
        let [first, later, renewed] = [0, 300, 400].map(|days| {
            state
                .credential("ca", "server", add_days(real_today(), days), |tls, key, today| {
                    tls.issue_server("CA", key, today)
                })
                .unwrap()
        });
        assert_eq!(first.certificate.pem(), later.certificate.pem());
        assert_ne!(first.certificate.pem(), renewed.certificate.pem());
        assert_eq!(first.key.pem(), renewed.key.pem());
    }
}
