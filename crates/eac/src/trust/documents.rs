//! The security objects of a document: EF.CardSecurity, EF.ChipSecurity and EF.SOD.

use openssl::x509::{X509, X509Ref};

use super::defects::{Application, Corrections};
use super::{TrustStore, certificate};
use crate::cms::{SignedData, parse_certificate};
use crate::crypto::{Hash, RecurringKey};
use crate::date::Date;
use crate::field::{EidType, MOBILE_DOCUMENT_TYPE};
use crate::oid::{self, Oid};
use crate::security_info::SecurityInfos;
use crate::x509::{Fields, Identifier};
use crate::{Error, Failure, Result};

/// SecurityInfos whose signature led to a trusted CSCA. Only [`TrustStore`] makes them.
pub struct VerifiedInfos {
    infos: SecurityInfos,
    chip_key: Option<RecurringKey>,
    malformed_groups: Vec<u8>,
}

impl VerifiedInfos {
    #[doc(hidden)]
    pub fn infos(&self) -> &SecurityInfos {
        &self.infos
    }

    /// The key for Chip Authentication 2. A generation of cards shares it, with its EF.CardSecurity (TR-03127, 3.4.5).
    #[doc(hidden)]
    pub fn chip_key(&self) -> Option<&RecurringKey> {
        self.chip_key.as_ref()
    }

    /// The data groups that the defect list says to ignore.
    pub fn malformed_groups(&self) -> &[u8] {
        &self.malformed_groups
    }
}

/// A document signer's object that passed.
struct Verified {
    content: Vec<u8>,
    /// The enclosed certificate, or its replacement from the defect list.
    signer: X509,
    malformed_groups: Vec<u8>,
}

impl TrustStore {
    /// Verifies EF.CardSecurity or EF.ChipSecurity of an eID.
    pub fn security_object(&self, file: &[u8], today: Date) -> Result<VerifiedInfos> {
        self.security_infos(file, today, certificate::check_signs_eids)
    }

    /// The same for an inspection system, which also takes passports.
    #[doc(hidden)]
    pub fn inspected_security_object(&self, file: &[u8], today: Date) -> Result<VerifiedInfos> {
        self.security_infos(file, today, |_| Ok(()))
    }

    /// The content of a document signer's object of this type.
    pub fn verify(&self, file: &[u8], content_type: &Oid, today: Date) -> Result<Vec<u8>> {
        self.check_crls(today)?;
        let verified = self.verify_document(file, content_type, today)?;
        if *content_type != oid::LDS_SECURITY_OBJECT {
            certificate::check_signs_eids(&verified.signer)?;
        }
        Ok(verified.content)
    }

    fn security_infos(
        &self,
        file: &[u8],
        today: Date,
        check_types: fn(&X509Ref) -> Result<()>,
    ) -> Result<VerifiedInfos> {
        // This is no fault of the document, so it keeps its name.
        self.check_crls(today)?;
        let verify = || {
            let verified = self.verify_document(file, &oid::SECURITY_OBJECT, today)?;
            check_types(&verified.signer)?;
            let infos = SecurityInfos::parse(&verified.content)?;
            if infos.eid_type() == Some(EidType::CardCertified) && has_mobile_signer(file, &verified.signer)? {
                return Err(
                    Failure::CertificateInvalid.because("a signer of mobile identities cannot vouch for a card")
                );
            }
            let chip_key = infos.chip(2).and_then(|info| infos.chip_key(info.key_id)).cloned().map(RecurringKey::new);
            Ok(VerifiedInfos { infos, chip_key, malformed_groups: verified.malformed_groups })
        };
        verify().map_err(|error: Error| error.renamed(Failure::DocumentNotGenuine))
    }

    fn verify_document(&self, file: &[u8], content_type: &Oid, today: Date) -> Result<Verified> {
        let application = Application::of(content_type);
        let mut object = SignedData::parse_typed(file, content_type)?;
        let mut enclosed = object.signer().cloned();
        let corrections = self.consult_lists(&object, enclosed.as_ref(), application)?;
        if let Some(corrected) = corrections.card_security {
            object = SignedData::parse_typed(corrected, content_type)?;
            enclosed = object.signer().cloned();
            self.consult_lists(&object, enclosed.as_ref(), application)?;
        }
        if object.hash()? == Hash::Sha1 {
            return Err(Failure::CertificateInvalid.because("the document is signed with SHA-1"));
        }
        let signer = match corrections.certificate.map(parse_certificate).transpose()? {
            Some(replacement) if object.is_signed_with_key_of(&replacement) => {
                self.check_replacement(&replacement, &object, application, today)?;
                replacement
            }
            _ => {
                let signer = enclosed.ok_or_else(|| object.why_unsigned())?;
                self.check_issuer(&signer, today)?;
                signer
            }
        };
        certificate::check_document_signer(&signer)?;
        let content = object.unverified_content().to_vec();
        Ok(Verified { content, signer, malformed_groups: corrections.malformed_groups })
    }

    /// The defect list may repair what keeps a signature from verifying. Without a `signer`, it is
    /// therefore asked about every certificate that the object encloses or names.
    fn consult_lists(
        &self,
        object: &SignedData,
        signer: Option<&X509>,
        application: Application,
    ) -> Result<Corrections<'_>> {
        if let Some(signer) = signer {
            let encoded = signer.to_der()?;
            return self.judge(&[Identifier::of(&encoded)?], &[&encoded], application);
        }
        let enclosed = object.encoded_certificates();
        let readable = enclosed.iter().filter_map(|certificate| Identifier::of(certificate).ok());
        let names: Vec<_> = readable.chain([object.signer_identifier()]).collect();
        self.judge(&names, enclosed, application)
    }

    fn judge(&self, names: &[Identifier], certificates: &[&[u8]], application: Application) -> Result<Corrections<'_>> {
        let corrections = self.defect_list.as_ref().map(|list| list.judge(names, certificates, application));
        let corrections = corrections.transpose()?.unwrap_or_default();
        names.iter().try_for_each(|name| self.check_signer_not_revoked(name))?;
        Ok(corrections)
    }

    /// The defect list's signature vouches for a replacement, which may be self-signed (TR-03129-3, A.2.1.2).
    fn check_replacement(
        &self,
        replacement: &X509,
        object: &SignedData,
        application: Application,
        today: Date,
    ) -> Result<()> {
        self.consult_lists(object, Some(replacement), application)?;
        for issued in object.certificates().iter().chain([replacement]) {
            let mut issuers = self.roots().filter(|root| certificate::has_issued(root, issued));
            issuers.try_for_each(|root| self.check_csca_not_revoked(root))?;
        }
        certificate::check_validity(replacement, today)
    }
}

/// TR-03110, amendment for the Smart-eID, 2.1. A replacement does not lift what the enclosed certificate says.
fn has_mobile_signer(file: &[u8], signer: &X509) -> Result<bool> {
    let is_mobile = |certificate: &[u8]| {
        Fields::of(certificate)
            .is_ok_and(|fields| fields.document_types().iter().any(|code| code == MOBILE_DOCUMENT_TYPE))
    };
    Ok(is_mobile(&signer.to_der()?) || SignedData::parse(file)?.encoded_certificates().iter().copied().any(is_mobile))
}
