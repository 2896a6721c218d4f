//! The document PKI: a CSCA and the signers under it (TR-03127, 5.1).

mod lists;
mod replacement;
mod sticker;

use std::collections::BTreeMap;

use eidwerk_eac::crypto::Curve;
use eidwerk_eac::date::{Date, add_years};
use eidwerk_eac::list::DefectKind;
use eidwerk_eac::trust::TrustStore;
use eidwerk_eac::{Failure, Result, x509};
use serde::{Deserialize, Serialize};

pub use lists::Edition;
pub use replacement::Replacement;

use crate::x509::{Certified, Encoded, Template, Usage};

/// A signer is used for a year, and must outlast the last document that it signed.
const SIGNER_YEARS: i16 = 11;
/// A CSCA key is used for four years, and must outlast its last signer.
const CSCA_YEARS: i16 = 4 + SIGNER_YEARS;

/// Something that is wrong with all documents of one signer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KnownDefect {
    /// What is wrong.
    pub kind: DefectKind,
    /// For the kinds that are about data groups.
    #[serde(default)]
    pub data_groups: Vec<u8>,
}

/// A document signer, past or present.
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SignerRecord {
    /// In hex.
    pub serial: String,
    /// The profile of its documents.
    pub series: String,
    /// The day on which it was put on the CRL.
    pub revoked: Option<Date>,
    /// What the defect list says of it.
    pub defects: Vec<KnownDefect>,
    certificate: Encoded,
    /// What the defect list gives in place of the certificate.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    replacement: Option<Encoded>,
    /// Its further documents enclose the certificate in a form that cannot be decoded.
    #[serde(default)]
    malformed: bool,
}

/// The CSCAs and document signers of a world.
#[derive(Clone, Serialize, Deserialize)]
pub struct DocumentPki {
    csca: Certified,
    /// The earlier roots, and for each the link certificate to the next key; the oldest first.
    earlier: Vec<(Encoded, Encoded)>,
    list_signer: Certified,
    /// Those in use, by series. Annex D names the defects of a generation by its signers, so each has its own.
    signers: BTreeMap<String, Certified>,
    records: Vec<SignerRecord>,
    /// The last is in use.
    seal_signers: Vec<Certified>,
    /// Counts the changes to the CRL.
    crl_changes: u32,
    /// How often the CSCA has changed its name.
    #[serde(default)]
    name_number: u16,
    /// The day of revocation, by the serial number in hex.
    #[serde(default)]
    revoked_cscas: BTreeMap<String, Date>,
}

fn csca_template(name_number: u16, today: Date) -> Template<'static> {
    let usage = Usage::Csca { name_number, changes_name: false };
    Template { name: "TEST CSCA", usage, today, last_day: add_years(today, CSCA_YEARS) }
}

fn serial_of(certificate: &[u8]) -> Result<String> {
    Ok(hex::encode(x509::Fields::of(certificate)?.serial.value))
}

fn signer_profile(series: &str) -> (&'static str, Usage<'static>) {
    match series {
        eidwerk_card::applet::PROFILE => ("TEST Document Signer Mobile Identity", Usage::MobileSigner),
        _ => ("TEST Document Signer", Usage::DocumentSigner),
    }
}

fn new_signer(csca: &Certified, name: &str, usage: Usage, curve: Curve, today: Date) -> Result<Certified> {
    csca.subordinate(&Template { name, usage, today, last_day: add_years(today, SIGNER_YEARS) }, curve)
}

fn new_list_signer(csca: &Certified, today: Date) -> Result<Certified> {
    new_signer(csca, "TEST Master and Defect List Signer", Usage::DocumentListSigner, Curve::BRAINPOOL_P256, today)
}

fn is_due(signer: &Certified, today: Date) -> Result<bool> {
    Ok(signer.last_day()? < add_years(today, SIGNER_YEARS - 1))
}

impl DocumentPki {
    /// With its first CSCA.
    pub fn create(today: Date) -> Result<Self> {
        let csca = Certified::root(&csca_template(0, today), Curve::BRAINPOOL_P512)?;
        Ok(Self {
            list_signer: new_list_signer(&csca, today)?,
            csca,
            earlier: Vec::new(),
            signers: BTreeMap::new(),
            records: Vec::new(),
            seal_signers: Vec::new(),
            crl_changes: 0,
            name_number: 0,
            revoked_cscas: BTreeMap::new(),
        })
    }

    /// Rolls the CSCA over when its years of use have passed.
    pub fn renew(&mut self, today: Date) -> Result<()> {
        if self.csca.last_day()? < add_years(today, SIGNER_YEARS) { self.roll_over(today) } else { Ok(()) }
    }

    /// A new CSCA key, with a link certificate from the old one. All signers start anew under it.
    pub fn roll_over(&mut self, today: Date) -> Result<()> {
        self.roll_over_to(self.name_number, today)
    }

    /// The same under a new name. The new CSCA's one CRL covers the earlier names too (ICAO 9303-12, 7.1.1.5).
    #[doc(hidden)]
    pub fn roll_over_to_new_name(&mut self, today: Date) -> Result<()> {
        self.roll_over_to(self.name_number.checked_add(1).ok_or(Failure::LimitExceeded)?, today)
    }

    fn roll_over_to(&mut self, name_number: u16, today: Date) -> Result<()> {
        let root = csca_template(name_number, today);
        let next = Certified::root(&root, Curve::BRAINPOOL_P512)?;
        let usage = Usage::Csca { name_number, changes_name: name_number != self.name_number };
        let last_day = self.csca.last_day()?.max(today);
        let link = self.csca.certify(&Template { usage, last_day, ..root }, &*next.key().pkey()?)?;
        self.name_number = name_number;
        self.list_signer = new_list_signer(&next, today)?;
        self.earlier.push((Encoded(std::mem::replace(&mut self.csca, next).certificate), Encoded(link)));
        self.retire_signers();
        Ok(())
    }

    /// The next document of each series gets a new signer.
    pub fn retire_signers(&mut self) {
        self.signers.clear();
    }

    /// The current root, in DER.
    pub fn csca(&self) -> &[u8] {
        &self.csca.certificate
    }

    /// Every root that documents may be under, the oldest first.
    pub fn roots(&self) -> impl Iterator<Item = &[u8]> {
        self.earlier.iter().map(|(root, _)| &root.0[..]).chain([self.csca()])
    }

    /// What a terminal with all current lists trusts.
    pub fn trust(&self, today: Date) -> Result<TrustStore> {
        let mut trust = TrustStore::default();
        self.roots().try_for_each(|root| trust.add(root))?;
        trust.set_crl(&self.crl(today)?)?;
        trust.set_defect_list(&self.defect_list(today)?, today)?;
        Ok(trust)
    }

    /// Signs SecurityInfos as EF.CardSecurity, for a profile that is made outside this crate.
    pub fn sign_security_object(&mut self, series: &str, infos: &[u8], today: Date) -> Result<Vec<u8>> {
        self.signer(series, Vec::new(), today)?.sign(eidwerk_eac::oid::SECURITY_OBJECT, infos)
    }

    /// Every document signer so far.
    pub fn signers(&self) -> &[SignerRecord] {
        &self.records
    }

    /// The signer of a series, which is new if there was none or its year is over.
    pub(crate) fn signer(&mut self, series: &str, defects: Vec<KnownDefect>, today: Date) -> Result<Certified> {
        if let Some(signer) = self.signers.get(series)
            && !is_due(signer, today)?
        {
            return self.as_enclosed(signer);
        }
        let (name, usage) = signer_profile(series);
        let signer = new_signer(&self.csca, name, usage, Curve::BRAINPOOL_P384, today)?;
        self.records.push(SignerRecord {
            serial: serial_of(&signer.certificate)?,
            series: series.to_owned(),
            revoked: None,
            defects,
            certificate: Encoded(signer.certificate.clone()),
            replacement: None,
            malformed: false,
        });
        self.signers.insert(series.to_owned(), signer.clone());
        Ok(signer)
    }

    /// Where a signer is in the records.
    fn position(&self, serial: &str) -> Result<usize> {
        let found = self.records.iter().position(|record| record.serial.eq_ignore_ascii_case(serial));
        found.ok_or_else(|| {
            Failure::NotRegistered.because(format!("no document signer has the serial number {serial:?}"))
        })
    }

    /// Takes a signer out of use, since what is wrong with its documents must not hit new ones.
    fn withdraw(&mut self, serial: &str) -> Result<&mut SignerRecord> {
        let position = self.position(serial)?;
        let record = &mut self.records[position];
        self.signers.retain(|_, signer| signer.certificate != record.certificate.0);
        Ok(record)
    }

    /// Puts a signer on the CRL.
    pub fn revoke_signer(&mut self, serial: &str, today: Date) -> Result<()> {
        self.withdraw(serial)?.revoked.get_or_insert(today);
        self.crl_changes += 1;
        Ok(())
    }

    /// Puts an earlier CSCA key on the CRL: its root, and the link certificate that leads to it.
    #[doc(hidden)]
    pub fn revoke_csca(&mut self, serial: &str, today: Date) -> Result<()> {
        let serials = self.roots().map(serial_of).collect::<Result<Vec<_>>>()?;
        let index = serials.iter().position(|own| own.eq_ignore_ascii_case(serial));
        let index =
            index.ok_or_else(|| Failure::NotRegistered.because(format!("no CSCA has the serial number {serial:?}")))?;
        if index == self.earlier.len() {
            return Err(Failure::InvalidInput.because("this CSCA signs the CRL; roll it over first"));
        }
        self.revoked_cscas.entry(serials[index].clone()).or_insert(today);
        if let Some((_, link)) = self.earlier[..index].last() {
            self.revoked_cscas.entry(serial_of(&link.0)?).or_insert(today);
        }
        self.crl_changes += 1;
        Ok(())
    }

    /// The day on which the CSCA certificate with this serial number was put on the CRL.
    #[doc(hidden)]
    pub fn csca_revoked(&self, serial: &str) -> Option<Date> {
        self.revoked_cscas.get(serial).copied()
    }

    /// Puts a document signer on the defect list.
    pub fn add_defect(&mut self, serial: &str, defect: KnownDefect) -> Result<()> {
        if defect.kind == DefectKind::CertificateReplaced && defect.data_groups.is_empty() {
            return self.replace_certificate(serial, Replacement::default());
        }
        lists::parameters(&defect)?;
        let record = self.withdraw(serial)?;
        record.defects.retain(|known| *known != defect);
        record.defects.push(defect);
        Ok(())
    }
}
