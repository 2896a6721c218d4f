//! The signature algorithms of certificates, CRLs and CMS (RFC 4055; RFC 5758).

use openssl::rsa::Padding;
use openssl::sign::{RsaPssSaltlen, Verifier};

use crate::crypto::Hash;
use crate::oid::Oid;
use crate::tlv::{self, Tlv};
use crate::{Failure, Result, der};

const ECDSA_WITH_SHA2: Oid = Oid::constant(b"\x2A\x86\x48\xCE\x3D\x04\x03");
const PKCS_1: Oid = Oid::constant(b"\x2A\x86\x48\x86\xF7\x0D\x01\x01");
const MGF_1: Oid = Oid::constant(b"\x2A\x86\x48\x86\xF7\x0D\x01\x01\x08");
const RSA_PSS: Oid = Oid::constant(b"\x2A\x86\x48\x86\xF7\x0D\x01\x01\x0A");

fn refuse_sha1(hash: Hash) -> Result<()> {
    if hash == Hash::Sha1 { Err(Failure::UnsupportedAlgorithm.because("signing with SHA-1")) } else { Ok(()) }
}

/// The AlgorithmIdentifier of ECDSA with a hash of the SHA-2 family.
pub fn ecdsa_algorithm(hash: Hash) -> Result<Vec<u8>> {
    refuse_sha1(hash)?;
    Ok(der::sequence(&[ECDSA_WITH_SHA2.child(hash as u8 - 1).encode()]))
}

/// The AlgorithmIdentifier of RSA-PSS, with a salt as long as the hash.
pub(super) fn pss_algorithm(hash: Hash) -> Result<Vec<u8>> {
    refuse_sha1(hash)?;
    let digest = der::sequence(&[hash.oid().encode(), tlv::encode(der::NULL, &[])]);
    let parameters = der::sequence(&[
        tlv::encode(0xA0, &digest),
        tlv::encode(0xA1, &der::sequence(&[MGF_1.encode(), digest.clone()])),
        tlv::encode(0xA2, &der::integer(hash.message_digest().size() as u32)),
    ]);
    Ok(der::sequence(&[RSA_PSS.encode(), parameters]))
}

/// Whether this AlgorithmIdentifier is ECDSA or RSA with a hash of the SHA-2 family.
pub(crate) fn uses_sha2(algorithm: Tlv) -> Result<bool> {
    if let Some(pss) = Pss::of(algorithm)? {
        return Ok(pss.hash != Hash::Sha1);
    }
    let kind = algorithm.reader().oid()?;
    Ok((1..=4).any(|arc| kind == ECDSA_WITH_SHA2.child(arc)) || (11..=14).any(|arc| kind == PKCS_1.child(arc)))
}

/// The parameters of RSA-PSS (RFC 4055, 3.1).
pub(super) struct Pss {
    pub(super) hash: Hash,
    mask_hash: Hash,
    salt_length: u16,
}

impl Pss {
    /// Nothing for another algorithm.
    pub(super) fn of(algorithm: Tlv) -> Result<Option<Self>> {
        let mut fields = algorithm.reader();
        if fields.oid()? != RSA_PSS {
            return Ok(None);
        }
        let mut parameters = fields.sequence()?;
        let mut pss = Self { hash: Hash::Sha1, mask_hash: Hash::Sha1, salt_length: 20 };
        if let Some(hash) = parameters.optional(0xA0)? {
            pss.hash = Hash::from_oid(&hash.reader().sequence()?.oid()?)?;
        }
        if let Some(mask) = parameters.optional(0xA1)? {
            let mut mask = mask.reader().sequence()?;
            if mask.oid()? != MGF_1 {
                return Err(Failure::UnsupportedAlgorithm.because("RSA-PSS with a mask other than MGF1"));
            }
            pss.mask_hash = Hash::from_oid(&mask.sequence()?.oid()?)?;
        }
        if let Some(length) = parameters.optional(0xA2)? {
            let length = u16::try_from(length.inner()?.number()?);
            pss.salt_length = length.map_err(|_| Failure::UnsupportedAlgorithm.because("the salt is too long"))?;
        }
        Ok(Some(pss))
    }

    pub(super) fn configure(&self, verifier: &mut Verifier) -> Result<()> {
        verifier.set_rsa_padding(Padding::PKCS1_PSS)?;
        verifier.set_rsa_mgf1_md(self.mask_hash.message_digest())?;
        Ok(verifier.set_rsa_pss_saltlen(RsaPssSaltlen::custom(self.salt_length.into()))?)
    }
}
