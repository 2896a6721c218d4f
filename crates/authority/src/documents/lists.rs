//! The master list, the defect list and the CRL (TR-03129-3, 1.1.1 and annex A; RFC 5280, 5).

use eidwerk_eac::cms::{Envelope, ecdsa_algorithm};
use eidwerk_eac::crypto::Hash;
use eidwerk_eac::date::{Date, add_days};
use eidwerk_eac::list::DefectKind;
use eidwerk_eac::oid::{self, Oid};
use eidwerk_eac::x509::{self, AUTHORITY_KEY_IDENTIFIER, CRL_NUMBER, Fields};
use eidwerk_eac::{Failure, Result, der, tlv};

use jiff::civil::DateTime;
use openssl::bn::BigNum;

use super::{DocumentPki, KnownDefect};

/// With the signer's own, a list may enclose eight certificates.
const ENCLOSED_LINKS: usize = 6;
const CRL_DAYS: i16 = 90;
/// The status "the Defect List Signer has revoked the certificate" (A.2.1.1).
const REVOKED_BY_LIST_SIGNER: u8 = 4;

pub(super) fn parameters(defect: &KnownDefect) -> Result<Vec<u8>> {
    use DefectKind::*;
    let refuse = |problem| Err(Failure::InvalidInput.because(format!("the defect {} {problem}", defect.kind.name())));
    match (defect.kind, &defect.data_groups[..]) {
        (CardSecurityMalformed, _) => refuse("needs a corrected file, and this CSCA issues none that need one"),
        (PassportGroupMalformed | EidGroupMalformed | EidGroupMissing, []) => refuse("needs its data groups"),
        (PassportGroupMalformed | EidGroupMalformed | EidGroupMissing, groups) => {
            Ok(der::set(groups.iter().map(|group| der::integer((*group).into())).collect()))
        }
        (_, [_, ..]) => refuse("takes no data groups"),
        (CertificateRevoked, []) => Ok(tlv::encode(der::ENUMERATED, &[REVOKED_BY_LIST_SIGNER])),
        (_, []) => Ok(Vec::new()),
    }
}

/// When and how a list is signed.
#[derive(Clone, Copy, Debug)]
pub struct Edition {
    /// In UTC.
    pub time: DateTime,
    /// The links let a reader who knows only an earlier root reach the signer. The real lists enclose none.
    pub encloses_links: bool,
}

impl From<Date> for Edition {
    fn from(day: Date) -> Self {
        Self { time: day.into(), encloses_links: true }
    }
}

impl DocumentPki {
    fn sign_list(&self, content_type: Oid, description: &str, content: &[u8], edition: Edition) -> Result<Vec<u8>> {
        let count = if edition.encloses_links { ENCLOSED_LINKS } else { 0 };
        let links = self.earlier.iter().rev().take(count).map(|(_, link)| &link.0[..]);
        let certificates: Vec<_> = [&self.list_signer.certificate[..], self.csca()].into_iter().chain(links).collect();
        let envelope = Envelope {
            content_type,
            hash: self.list_signer.hash(),
            certificates: &certificates,
            list: Some((edition.time, description)),
        };
        envelope.sign(content, self.list_signer.key())
    }

    /// The signed list of every CSCA so far.
    pub fn master_list(&self, today: Date) -> Result<Vec<u8>> {
        self.master_list_in(today.into())
    }

    #[doc(hidden)]
    pub fn master_list_in(&self, edition: Edition) -> Result<Vec<u8>> {
        let certificates = self.roots().chain(self.earlier.iter().map(|(_, link)| &link.0[..]));
        let content = der::sequence(&[der::integer(0), der::set(certificates.map(<[u8]>::to_vec).collect())]);
        self.sign_list(oid::MASTER_LIST, "TEST master list", &content, edition)
    }

    /// A signer on the CRL is here too, for terminals that get no CRL.
    pub fn defect_list(&self, today: Date) -> Result<Vec<u8>> {
        self.defect_list_in(today.into())
    }

    #[doc(hidden)]
    pub fn defect_list_in(&self, edition: Edition) -> Result<Vec<u8>> {
        self.sign_list(oid::DEFECT_LIST, "TEST commercial defect list", &self.defects()?, edition)
    }

    /// The content of the defect list.
    #[doc(hidden)]
    pub fn defects(&self) -> Result<Vec<u8>> {
        let mut entries = Vec::new();
        for record in &self.records {
            let encode = |defect: &KnownDefect| {
                let replacement =
                    record.replacement.as_ref().filter(|_| defect.kind == DefectKind::CertificateReplaced);
                let parameters = replacement.map_or_else(|| parameters(defect), |given| Ok(given.0.clone()))?;
                Ok(der::sequence(&[defect.kind.oid().encode(), parameters]))
            };
            let revoked =
                record.revoked.map(|_| KnownDefect { kind: DefectKind::CertificateRevoked, data_groups: Vec::new() });
            let known = record.defects.iter().chain(revoked.iter().filter(|revoked| !record.defects.contains(revoked)));
            let known = known.map(encode).collect::<Result<Vec<_>>>()?;
            if !known.is_empty() {
                entries.push(der::sequence(&[Fields::of(&record.certificate.0)?.issuer_and_serial(), der::set(known)]));
            }
        }
        Ok(der::sequence(&[der::integer(0), Hash::Sha256.oid().encode(), der::set(entries)]))
    }

    /// In DER. The current key signs for the earlier ones too, whatever their names.
    pub fn crl(&self, today: Date) -> Result<Vec<u8>> {
        self.crl_at(today.into())
    }

    #[doc(hidden)]
    pub fn crl_at(&self, time: DateTime) -> Result<Vec<u8>> {
        let own = Fields::of(self.csca())?;
        let hash = self.csca.hash();
        let signers = self.records.iter().filter_map(|record| Some((&record.serial, record.revoked.as_ref()?)));
        let mut revoked = Vec::new();
        for (serial, day) in signers.chain(&self.revoked_cscas) {
            let serial = hex::decode(serial).map_err(|error| Failure::InvalidInput.because(error))?;
            revoked.push(der::sequence(&[tlv::encode(der::INTEGER, &serial), der::time(*day)]));
        }
        let extension = |kind: Oid, value: Vec<u8>| der::sequence(&[kind.encode(), der::octets(&value)]);
        // It grows with each second and with each change.
        let seconds = time.duration_since(DateTime::constant(1970, 1, 1, 0, 0, 0, 0)).as_secs();
        let number = BigNum::from_slice(&(seconds.max(0) * 1000 + i64::from(self.crl_changes)).to_be_bytes())?;
        let number = number.to_vec_padded(number.num_bits() / 8 + 1)?;
        let extensions = [
            extension(AUTHORITY_KEY_IDENTIFIER, der::sequence(&[tlv::optional(0x80, own.key_identifier())])),
            extension(CRL_NUMBER, tlv::encode(der::INTEGER, &number)),
        ];
        let body = der::sequence(&[
            der::integer(1),
            ecdsa_algorithm(hash)?,
            own.subject.raw.to_vec(),
            der::time(time),
            der::time(add_days(time.date(), CRL_DAYS)),
            if revoked.is_empty() { Vec::new() } else { der::sequence(&revoked) },
            tlv::encode(0xA0, &der::sequence(&extensions)),
        ]);
        x509::signed(body, hash, self.csca.key())
    }
}
