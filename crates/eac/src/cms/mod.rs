//! CMS SignedData (RFC 5652), the envelope of security files and lists.
//!
//! OpenSSL verifies it. Its Rust binding can neither show nor set the content type, nor sign with
//! a key behind a handle, so the envelope is taken apart and put together here.

mod algorithm;

use jiff::civil::DateTime;
use openssl::cms::{CMSOptions, CmsContentInfo};
use openssl::sign::Verifier;
use openssl::stack::Stack;
use openssl::x509::{X509, X509Ref};

pub use algorithm::ecdsa_algorithm;
pub(crate) use algorithm::uses_sha2;

use crate::crypto::{Hash, Signer, der_signature};
use crate::der::{self, SEQUENCE, SET};
use crate::oid::{self, Oid};
use crate::tlv::{self, Reader, Tlv};
use crate::{Error, Failure, Result, x509};

pub(crate) const SIGNED_DATA: Oid = Oid::constant(b"\x2A\x86\x48\x86\xF7\x0D\x01\x07\x02");
pub const CONTENT_TYPE: Oid = Oid::constant(b"\x2A\x86\x48\x86\xF7\x0D\x01\x09\x03");
pub const MESSAGE_DIGEST: Oid = Oid::constant(b"\x2A\x86\x48\x86\xF7\x0D\x01\x09\x04");
const SIGNING_TIME: Oid = Oid::constant(b"\x2A\x86\x48\x86\xF7\x0D\x01\x09\x05");
pub const CONTEXT_0: u32 = 0xA0;
const MAX_CERTIFICATES: usize = 8;

/// A signed object with one signer, read but not yet verified.
pub struct SignedData<'a> {
    encoded: &'a [u8],
    content_type: Oid,
    content: Vec<u8>,
    encoded_certificates: Vec<&'a [u8]>,
    /// Those that can be decoded. The defect list may have a replacement for another.
    certificates: Vec<X509>,
    signer: SignerInfo<'a>,
}

impl<'a> SignedData<'a> {
    /// What follows the object is the padding of the file.
    pub fn parse(file: &'a [u8]) -> Result<Self> {
        Self::read(file).map_err(|error| error.within("CMS"))
    }

    pub(crate) fn parse_typed(file: &'a [u8], content_type: &Oid) -> Result<Self> {
        let object = Self::parse(file)?;
        if object.content_type != *content_type {
            return Err(Error::malformed(format!("the content type is {}, not {content_type}", object.content_type)));
        }
        Ok(object)
    }

    fn read(file: &'a [u8]) -> Result<Self> {
        let envelope = Reader::new(file).expect(SEQUENCE)?;
        let mut outer = envelope.reader();
        if outer.oid()? != SIGNED_DATA {
            return Err(Error::malformed("the content is not SignedData"));
        }
        let mut fields = outer.expect(CONTEXT_0)?.reader().sequence()?;
        fields.integer()?;
        fields.expect(SET)?;
        let mut encapsulated = fields.sequence()?;
        let content_type = encapsulated.oid()?;
        let content = encapsulated.optional(CONTEXT_0)?.map(|content| content.inner()?.octets()).transpose()?;
        let encoded_certificates = enclosed_certificates(&mut fields)?;
        Ok(Self {
            encoded: envelope.raw,
            signer: SignerInfo::parse(fields.expect(SET)?.inner()?, &content_type)?,
            content_type,
            content: content.unwrap_or_default(),
            certificates: encoded_certificates.iter().copied().flat_map(parse_certificate).collect(),
            encoded_certificates,
        })
    }

    pub fn content_type(&self) -> &Oid {
        &self.content_type
    }

    /// For display and for steps that are verified later.
    pub fn unverified_content(&self) -> &[u8] {
        &self.content
    }

    pub fn certificates(&self) -> &[X509] {
        &self.certificates
    }

    pub(crate) fn encoded_certificates(&self) -> &[&'a [u8]] {
        &self.encoded_certificates
    }

    pub(crate) fn signer_identifier(&self) -> x509::Identifier<'a> {
        self.signer.identifier
    }

    /// In seconds since 1970.
    pub(crate) fn signing_time(&self) -> Option<i64> {
        self.signer.time
    }

    pub fn hash(&self) -> Result<Hash> {
        Hash::from_oid(&self.signer.hash)
    }

    /// The enclosed certificate whose key made the signature. Whether to trust it is still open.
    pub fn signer(&self) -> Option<&X509> {
        self.certificates.iter().find(|certificate| self.is_signed_by(certificate))
    }

    /// For an object that has no [`Self::signer`].
    pub(crate) fn why_unsigned(&self) -> Error {
        Failure::CertificateInvalid.because(match self.encoded_certificates.len() {
            0 => "the signer's certificate is missing",
            enclosed if enclosed > self.certificates.len() => "an enclosed certificate cannot be decoded",
            _ => "the signature does not verify",
        })
    }

    /// Whatever certificate the object names or encloses.
    pub(crate) fn is_signed_with_key_of(&self, certificate: &X509Ref) -> bool {
        self.hash().is_ok_and(|hash| self.signer.covers(hash, &hash.digest(&self.content), certificate))
    }

    pub fn is_signed_by(&self, certificate: &X509Ref) -> bool {
        let verify = || {
            let mut signers = Stack::new()?;
            signers.push(certificate.to_owned())?;
            // Path validation is the caller's: OpenSSL's refuses the explicit curves of German CSCAs.
            let options = CMSOptions::NO_SIGNER_CERT_VERIFY | CMSOptions::NOINTERN | CMSOptions::BINARY;
            CmsContentInfo::from_der(self.encoded)?.verify(Some(&signers), None, None, None, options)
        };
        verify().is_ok()
    }
}

/// Reads the certificates of a SignedData, and passes over its CRLs.
pub(crate) fn enclosed_certificates<'a>(fields: &mut Reader<'a>) -> Result<Vec<&'a [u8]>> {
    let enclosed = fields.optional(CONTEXT_0)?.into_iter().flat_map(Tlv::reader).take(MAX_CERTIFICATES + 1);
    let enclosed = enclosed.map(|certificate| Ok(certificate?.raw)).collect::<Result<Vec<_>>>()?;
    if enclosed.len() > MAX_CERTIFICATES {
        return Err(Failure::LimitExceeded.because(format!("more than {MAX_CERTIFICATES} certificates")));
    }
    fields.optional(0xA1)?;
    Ok(enclosed)
}

/// A SignerInfo whose signed content type agrees with the unsigned one.
pub(crate) struct SignerInfo<'a> {
    identifier: x509::Identifier<'a>,
    hash: Oid,
    attributes: &'a [u8],
    digest: Option<&'a [u8]>,
    /// Of signing, in seconds since 1970.
    pub(crate) time: Option<i64>,
    algorithm: Tlv<'a>,
    signature: &'a [u8],
}

impl<'a> SignerInfo<'a> {
    pub(crate) fn parse(signer: Tlv<'a>, content_type: &Oid) -> Result<Self> {
        let mut fields = signer.tagged(SEQUENCE)?.reader();
        fields.integer()?;
        let identifier = x509::Identifier::parse(fields.read()?)?;
        let hash = fields.sequence()?.oid()?;
        let attributes = fields.optional(CONTEXT_0)?.map_or(&[][..], |attributes| attributes.value);
        let mut signed_type = oid::DATA;
        let mut digest = None;
        let mut time = None;
        for attribute in Reader::new(attributes) {
            let mut attribute = attribute?.reader();
            let kind = attribute.oid()?;
            if kind == CONTENT_TYPE {
                signed_type = attribute.expect(SET)?.reader().oid()?;
            } else if kind == MESSAGE_DIGEST {
                digest = Some(attribute.expect(SET)?.inner()?.value);
            } else if kind == SIGNING_TIME {
                time = x509::seconds(attribute.expect(SET)?.inner()?).ok();
            }
        }
        if signed_type != *content_type {
            return Err(Error::malformed("the content type is not the signed one"));
        }
        let algorithm = fields.expect(SEQUENCE)?;
        let signature = fields.expect(der::OCTET_STRING)?.value;
        Ok(Self { identifier, hash, attributes, digest, time, algorithm, signature })
    }

    /// For what OpenSSL's binding cannot take: content that was hashed as it streamed past, or a replaced certificate.
    pub(crate) fn covers(&self, hash: Hash, digest: &[u8], certificate: &X509Ref) -> bool {
        let verify = || -> Result<bool> {
            let key = certificate.public_key()?;
            let mut verifier = Verifier::new(hash.message_digest(), &key)?;
            match algorithm::Pss::of(self.algorithm)? {
                Some(pss) if pss.hash != hash => return Ok(false),
                Some(pss) => pss.configure(&mut verifier)?,
                None => {}
            }
            Ok(verifier.verify_oneshot(self.signature, &tlv::encode(SET, self.attributes))?)
        };
        self.hash == hash.oid() && self.digest == Some(digest) && verify().unwrap_or(false)
    }
}

pub fn parse_certificate(der: &[u8]) -> Result<X509> {
    X509::from_der(der).map_err(|_| Error::malformed("not an X.509 certificate"))
}

/// Makes SignedData with ECDSA. If the certificate has an RSA key, the signer returns a finished RSA-PSS signature.
pub struct Envelope<'a> {
    pub content_type: Oid,
    /// SHA-224 or stronger.
    pub hash: Hash,
    /// In DER: the signer's certificate, then any others to enclose.
    pub certificates: &'a [&'a [u8]],
    /// For a list: the time of signing in UTC, and what it is (TR-03129-3, annex C).
    pub list: Option<(DateTime, &'a str)>,
}

impl Envelope<'_> {
    pub fn sign(&self, content: &[u8], signer: &dyn Signer) -> Result<Vec<u8>> {
        self.build(Some(content), &self.hash.digest(content), |digest| signer.sign(digest))
    }

    /// A signature that travels apart from the content with this `digest`.
    pub fn sign_detached(&self, digest: &[u8], sign: impl FnOnce(&[u8]) -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        self.build(None, digest, sign)
    }

    fn build(
        &self,
        content: Option<&[u8]>,
        digest: &[u8],
        sign: impl FnOnce(&[u8]) -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        let encapsulated =
            der::sequence(&[self.content_type.encode(), tlv::optional(CONTEXT_0, content.map(der::octets))]);
        let signed_data = der::sequence(&[self.before_content(), encapsulated, self.after_content(digest, sign)?]);
        Ok(der::sequence(&[SIGNED_DATA.encode(), tlv::encode(CONTEXT_0, &signed_data)]))
    }

    /// The version and the digest algorithms.
    pub(crate) fn before_content(&self) -> Vec<u8> {
        let version = der::integer(if self.content_type == oid::DATA { 1 } else { 3 });
        [version, der::set(vec![der::sequence(&[self.hash.oid().encode()])])].concat()
    }

    /// The certificates and the SignerInfo.
    pub(crate) fn after_content(&self, digest: &[u8], sign: impl FnOnce(&[u8]) -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        let own = self.certificates.first().copied().unwrap_or_default();
        let is_rsa = parse_certificate(own).is_ok_and(|own| own.public_key().is_ok_and(|key| key.rsa().is_ok()));
        let algorithm = if is_rsa { algorithm::pss_algorithm(self.hash)? } else { ecdsa_algorithm(self.hash)? };
        let attribute = |kind: Oid, value| der::sequence(&[kind.encode(), der::set(vec![value])]);
        let mut attributes =
            vec![attribute(CONTENT_TYPE, self.content_type.encode()), attribute(MESSAGE_DIGEST, der::octets(digest))];
        if let Some((time, description)) = self.list {
            attributes.push(attribute(SIGNING_TIME, der::time(time)));
            attributes.push(attribute(oid::LIST_CONTENT_DESCRIPTION, der::utf8(description)));
        }
        let attributes = der::set(attributes);
        let signature = sign(&self.hash.digest(&attributes))?;
        let signer = der::sequence(&[
            der::integer(1),
            x509::Fields::of(own)?.issuer_and_serial(),
            der::sequence(&[self.hash.oid().encode()]),
            tlv::encode(CONTEXT_0, Tlv::parse(&attributes)?.value),
            algorithm,
            der::octets(&if is_rsa { signature } else { der_signature(&signature)? }),
        ]);
        let certificates = der::set(self.certificates.iter().map(|certificate| certificate.to_vec()).collect());
        Ok([tlv::encode(CONTEXT_0, Tlv::parse(&certificates)?.value), der::set(vec![signer])].concat())
    }
}
