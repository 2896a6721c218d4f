//! The parts of an X.509 certificate that OpenSSL's binding does not show.

use crate::cms::ecdsa_algorithm;
use crate::crypto::{Hash, Signer, der_signature};
use crate::der::{self, INTEGER, OCTET_STRING, SEQUENCE};
use crate::oid::Oid;
use crate::tlv::Tlv;
use crate::{Error, Result};

pub(crate) const KEY_IDENTIFIER: Oid = Oid::constant(&[0x55, 0x1D, 14]);
pub(crate) const KEY_USAGE: Oid = Oid::constant(&[0x55, 0x1D, 15]);
pub(crate) const ALTERNATIVE_NAME: Oid = Oid::constant(&[0x55, 0x1D, 17]);
pub(crate) const BASIC_CONSTRAINTS: Oid = Oid::constant(&[0x55, 0x1D, 19]);
pub const CRL_NUMBER: Oid = Oid::constant(&[0x55, 0x1D, 20]);
pub(crate) const POLICIES: Oid = Oid::constant(&[0x55, 0x1D, 32]);
pub const AUTHORITY_KEY_IDENTIFIER: Oid = Oid::constant(&[0x55, 0x1D, 35]);
pub(crate) const EXTENDED_KEY_USAGE: Oid = Oid::constant(&[0x55, 0x1D, 37]);
pub(crate) const DOCUMENT_TYPES: Oid = Oid::constant(&[0x67, 0x81, 0x08, 1, 1, 6, 2]);

/// Of a certificate or a CRL (RFC 5280, 4.2 and 5.2).
pub(crate) struct Extension<'a> {
    pub(crate) kind: Oid,
    pub(crate) is_critical: bool,
    pub(crate) value: &'a [u8],
}

impl<'a> Extension<'a> {
    pub(crate) fn parse_all(list: Option<Tlv<'a>>) -> Result<Vec<Self>> {
        list.into_iter().flat_map(Tlv::reader).map(|extension| Self::parse(extension?)).collect()
    }

    fn parse(extension: Tlv<'a>) -> Result<Self> {
        let mut fields = extension.tagged(SEQUENCE)?.reader();
        Ok(Self {
            kind: fields.oid()?,
            is_critical: fields.optional(der::BOOLEAN)?.is_some_and(|flag| flag.value != [0]),
            value: fields.expect(OCTET_STRING)?.value,
        })
    }
}

/// Each as it is encoded (RFC 5280, 4.1).
#[non_exhaustive]
pub struct Fields<'a> {
    pub serial: Tlv<'a>,
    pub issuer: Tlv<'a>,
    pub subject: Tlv<'a>,
    pub(crate) signature_algorithm: Tlv<'a>,
    extensions: Option<Tlv<'a>>,
}

impl<'a> Fields<'a> {
    pub fn of(certificate: &'a [u8]) -> Result<Self> {
        let mut fields = Tlv::parse_tagged(certificate, SEQUENCE)?.reader().sequence()?;
        fields.optional(0xA0)?;
        let serial = fields.expect(INTEGER)?;
        let signature_algorithm = fields.expect(SEQUENCE)?;
        let issuer = fields.expect(SEQUENCE)?;
        fields.sequence()?;
        let subject = fields.expect(SEQUENCE)?;
        let extensions = fields.map_while(Result::ok).find(|field| field.tag == 0xA3).map(Tlv::inner).transpose()?;
        Ok(Self { serial, issuer, subject, signature_algorithm, extensions })
    }

    pub fn issuer_and_serial(&self) -> Vec<u8> {
        der::sequence(&[self.issuer.raw.to_vec(), self.serial.raw.to_vec()])
    }

    pub(crate) fn extensions(&self) -> Result<Vec<Extension<'a>>> {
        Extension::parse_all(self.extensions)
    }

    /// An extension that cannot be read is an error: taken as absent, it would restrict nothing.
    pub(crate) fn extension(&self, kind: &Oid) -> Result<Option<Tlv<'a>>> {
        let found = self.extensions()?.into_iter().find(|extension| extension.kind == *kind);
        found.map(|extension| Tlv::parse(extension.value)).transpose()
    }

    pub fn key_identifier(&self) -> Option<&'a [u8]> {
        Some(self.extension(&KEY_IDENTIFIER).ok()??.value)
    }

    pub(crate) fn is_authority(&self) -> bool {
        let flag = || self.extension(&BASIC_CONSTRAINTS).ok()??.children().ok()?.get(der::BOOLEAN);
        flag().is_some_and(|flag| flag.value != [0])
    }

    /// The types that a document signer may sign (ICAO 9303-12, 7.1.1.6).
    pub fn document_types(&self) -> Vec<String> {
        let list = || self.extension(&DOCUMENT_TYPES).ok()??.children().ok()?.get(der::SET);
        list().into_iter().flat_map(Tlv::reader).filter_map(|code| code.ok()?.text().ok()).collect()
    }

    /// The extended key usages.
    pub(crate) fn purposes(&self) -> Result<Vec<Oid>> {
        let purposes = self.extension(&EXTENDED_KEY_USAGE)?.into_iter().flat_map(Tlv::reader);
        purposes.map(|purpose| Oid::from_bytes(purpose?.value)).collect()
    }
}

/// How lists and signatures name a certificate: by issuer and serial number, by key identifier, or both.
#[derive(Clone, Copy)]
pub(crate) struct Identifier<'a> {
    pub(crate) issued: Option<IssuerAndSerial<'a>>,
    pub(crate) key: Option<&'a [u8]>,
}

#[derive(Clone, Copy)]
pub(crate) struct IssuerAndSerial<'a> {
    /// The encoded name.
    pub(crate) issuer: &'a [u8],
    pub(crate) serial: &'a [u8],
}

impl<'a> Identifier<'a> {
    pub(crate) fn of(certificate: &'a [u8]) -> Result<Self> {
        let fields = Fields::of(certificate)?;
        let issued = IssuerAndSerial { issuer: fields.issuer.raw, serial: fields.serial.value };
        Ok(Self { issued: Some(issued), key: fields.key_identifier() })
    }

    /// Reads a SignerIdentifier (RFC 5652, 5.3).
    pub(crate) fn parse(identifier: Tlv<'a>) -> Result<Self> {
        if identifier.tag != SEQUENCE {
            return Ok(Self { issued: None, key: Some(identifier.value) });
        }
        let mut fields = identifier.reader();
        let issued = IssuerAndSerial { issuer: fields.expect(SEQUENCE)?.raw, serial: fields.expect(INTEGER)?.value };
        Ok(Self { issued: Some(issued), key: None })
    }
}

/// A certificate or a CRL from its `body`, which must name ECDSA with this `hash`.
pub fn signed(body: Vec<u8>, hash: Hash, key: &dyn Signer) -> Result<Vec<u8>> {
    let signature = der::bits(&der_signature(&key.sign(&hash.digest(&body))?)?);
    Ok(der::sequence(&[body, ecdsa_algorithm(hash)?, signature]))
}

/// A UTCTime or GeneralizedTime (RFC 5280, 4.1.2.5), in seconds since 1970.
pub(crate) fn seconds(time: Tlv) -> Result<i64> {
    let century = match (time.tag, time.value) {
        (0x17, [b'0'..=b'4', ..]) => "20",
        (0x17, _) => "19",
        _ => time.tagged(0x18).map(|_| "")?,
    };
    let parsed = jiff::civil::DateTime::strptime("%Y%m%d%H%M%SZ", [century.as_bytes(), time.value].concat());
    let parsed = parsed.map_err(|_| Error::malformed("a time is not written as RFC 5280 asks"))?;
    Ok(parsed.duration_since(jiff::civil::date(1970, 1, 1).into()).as_secs())
}
