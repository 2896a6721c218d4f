//! The content of `keys.json`: every key and licence of the state's side.

mod account;
mod roles;
mod store;

use std::collections::BTreeMap;

use eidwerk_authority::authorisation::{AuthorisationPki, ClientAuthority, Licence};
use eidwerk_authority::issuing::Manufacturer;
use eidwerk_authority::mobile::DerivationSecret;
use eidwerk_authority::revocation::{AnchoredListSigner, ListSigner, RevocationSector};
use eidwerk_authority::{Correspondent, DocumentPki, TrustService};
use eidwerk_eac::cms::parse_certificate;
use eidwerk_eac::crypto::Hash;
use eidwerk_eac::cvc::Reference;
use eidwerk_eac::date::Date;
use eidwerk_eac::{Failure, Result, trust};
use eidwerk_storage::Sealer;
use serde::{Deserialize, Serialize};

pub use account::Contact;
pub(crate) use account::{Account, ClientCertificate, listed_hashes};
pub use roles::{Role, TerminalRole, WRITER, is_counter_terminal};
pub(crate) use store::KeyStore;

/// How the CA answers, until it is told otherwise.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Pace {
    /// How long each answer takes, by the world's clock.
    pub delay_seconds: u32,
    /// Every operation that has a callback is answered by it.
    pub asynchronous: bool,
}

/// Where each party's key is among the stored sealers. The second is the revocation service's, which needs none.
#[derive(Clone, Copy)]
pub(crate) enum Party {
    IssuingAuthority = 0,
    AuthorisationCa = 2,
    CentralServices = 3,
}

/// Those of the Smart-eID's services.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct MobileKeys {
    pub(crate) sealer: Sealer,
    pub(crate) derivation: DerivationSecret,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Keys {
    pub(crate) documents: DocumentPki,
    pub(crate) manufacturer: Manufacturer,
    pub(crate) authorisation: AuthorisationPki,
    /// By mnemonic.
    pub(crate) licences: BTreeMap<String, Licence>,
    /// What the CA knows of a licensee beside the terms, by the same names.
    #[serde(default)]
    pub(crate) accounts: BTreeMap<String, Account>,
    /// Whether the CA is as strict as the real ones.
    #[serde(default)]
    pub(crate) strict: bool,
    #[serde(default)]
    pub(crate) pace: Pace,
    /// Made when the CA is first strict.
    #[serde(default)]
    pub(crate) anchored_list_signer: Option<AnchoredListSigner>,
    /// Made for the first TLS client certificate that the CA issues.
    #[serde(default)]
    pub(crate) client_authority: Option<ClientAuthority>,
    pub(crate) revocation: RevocationSector,
    pub(crate) list_signer: ListSigner,
    pub(crate) trust_service: TrustService,
    /// The issuing authority signs; the manufacturer and the write service decrypt.
    pub(crate) issuing_office: Correspondent,
    pub(crate) manufacturing_office: Correspondent,
    pub(crate) writing_office: Correspondent,
    /// The SHA-256 of each office's TLS client certificate, in hex.
    offices: BTreeMap<Role, String>,
    sealers: [Sealer; 4],
    #[serde(default)]
    mobile: Option<MobileKeys>,
    /// The last day for which the roll-overs have been done.
    renewed: Date,
}

impl Keys {
    fn create(cvca_name: Option<Reference>, today: Date) -> Result<Self> {
        let revocation = RevocationSector::create()?;
        Ok(Self {
            documents: DocumentPki::create(today)?,
            manufacturer: Manufacturer::default(),
            authorisation: AuthorisationPki::create(cvca_name, today)?,
            licences: roles::counter_licences(&revocation)?,
            accounts: BTreeMap::new(),
            strict: false,
            pace: Pace::default(),
            anchored_list_signer: None,
            client_authority: None,
            revocation,
            list_signer: ListSigner::create(today)?,
            trust_service: TrustService::create(today)?,
            issuing_office: Correspondent::create("TEST Issuing Authority", today)?,
            manufacturing_office: Correspondent::create("TEST Manufacturer", today)?,
            writing_office: Correspondent::create("TEST Central Write Service", today)?,
            offices: BTreeMap::new(),
            mobile: None,
            renewed: today,
            sealers: [Sealer::generate()?, Sealer::generate()?, Sealer::generate()?, Sealer::generate()?],
        })
    }

    fn renew(&mut self, today: Date) -> Result<()> {
        self.renewed = self.renewed.max(today);
        self.documents.renew(today)?;
        self.anchored_list_signer.iter_mut().try_for_each(|signer| signer.renew(today))?;
        self.authorisation.renew(today)
    }

    pub(crate) fn sealer(&self, party: Party) -> Sealer {
        self.sealers[party as usize].clone()
    }

    pub(crate) fn set_strict(&mut self, strict: bool, today: Date) -> Result<()> {
        self.strict = strict;
        if strict && self.anchored_list_signer.is_none() {
            self.anchored_list_signer = Some(AnchoredListSigner::create(today)?);
        }
        Ok(())
    }

    /// Only while the CA is strict.
    pub(crate) fn strict_list_signer(&self) -> Option<&AnchoredListSigner> {
        self.anchored_list_signer.as_ref().filter(|_| self.strict)
    }

    pub(crate) fn account(&self, mnemonic: &str) -> Account {
        self.accounts.get(mnemonic).cloned().unwrap_or_default()
    }

    pub(crate) fn licence(&self, mnemonic: &str) -> Result<&Licence> {
        self.licences
            .get(mnemonic)
            .ok_or_else(|| Failure::NotRegistered.because(format!("{mnemonic:?} has no licence")))
    }

    /// The mnemonic of the licence that has this TLS client certificate.
    pub(crate) fn subscriber(&self, certificate: &[u8], today: Date) -> Result<String> {
        let has_it = |(mnemonic, licence): &(&String, &Licence)| {
            licence.client_certificate == certificate
                || self.accounts.get(*mnemonic).is_some_and(|account| account.has_client_certificate(certificate))
        };
        let Some((mnemonic, _)) = self.licences.iter().find(has_it).filter(|_| !certificate.is_empty()) else {
            return Err(Failure::NotPermitted.because("the client certificate belongs to no licence"));
        };
        if self.strict && trust::validity(&*parse_certificate(certificate)?)?.1 < today {
            return Err(Failure::NotPermitted.because("the client certificate has expired"));
        }
        Ok(mnemonic.clone())
    }

    pub(crate) fn set_office(&mut self, role: Role, certificate: &[u8]) {
        self.offices.insert(role, fingerprint(certificate));
    }

    /// The office that has this TLS client certificate.
    pub(crate) fn office(&self, certificate: &[u8]) -> Result<Role> {
        let shown = fingerprint(certificate);
        let office = self.offices.iter().find(|(_, known)| **known == shown).map(|(role, _)| *role);
        office.ok_or_else(|| Failure::NotPermitted.because("the client certificate is not that of an office"))
    }
}

fn fingerprint(certificate: &[u8]) -> String {
    hex::encode(Hash::Sha256.digest(certificate))
}
