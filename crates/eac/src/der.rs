//! The universal ASN.1 types inside eID structures, on top of [`crate::tlv`].

use crate::date;
use crate::oid::Oid;
use crate::tlv::{self, Reader, Tlv};
use crate::{Error, Result};

pub const BOOLEAN: u32 = 0x01;
pub const INTEGER: u32 = 0x02;
pub const BIT_STRING: u32 = 0x03;
pub const OCTET_STRING: u32 = 0x04;
pub const NULL: u32 = 0x05;
pub const ENUMERATED: u32 = 0x0A;
pub const OID: u32 = 0x06;
pub(crate) const UTF8_STRING: u32 = 0x0C;
pub(crate) const NUMERIC_STRING: u32 = 0x12;
pub(crate) const PRINTABLE_STRING: u32 = 0x13;
pub(crate) const IA5_STRING: u32 = 0x16;
pub const SEQUENCE: u32 = 0x30;
pub const SET: u32 = 0x31;

pub(crate) const CONSTRUCTED_OCTET_STRING: u32 = 0x24;

pub fn integer(number: u32) -> Vec<u8> {
    let bytes = number.to_be_bytes();
    let bytes = tlv::trim_zeros(&bytes);
    let sign: &[u8] = if bytes[0] & 0x80 == 0 { &[] } else { &[0] };
    tlv::encode(INTEGER, &[sign, bytes].concat())
}

pub fn octets(bytes: &[u8]) -> Vec<u8> {
    tlv::encode(OCTET_STRING, bytes)
}

/// A BIT STRING of whole bytes.
pub fn bits(bytes: &[u8]) -> Vec<u8> {
    tlv::encode(BIT_STRING, &[&[0], bytes].concat())
}

pub fn utf8(text: &str) -> Vec<u8> {
    tlv::encode(UTF8_STRING, text.as_bytes())
}

pub fn printable(text: &str) -> Vec<u8> {
    tlv::encode(PRINTABLE_STRING, text.as_bytes())
}

/// In UTC: UTCTime until 2049, then GeneralizedTime (RFC 5280, 4.1.2.5). A date stands for its start.
pub fn time(time: impl Into<jiff::civil::DateTime>) -> Vec<u8> {
    let time = time.into();
    let text = format!("{}{:02}{:02}{:02}Z", date::digits(time.date()), time.hour(), time.minute(), time.second());
    if time.year() < 2050 { tlv::encode(0x17, &text.as_bytes()[2..]) } else { tlv::encode(0x18, text.as_bytes()) }
}

pub fn sequence(parts: &[Vec<u8>]) -> Vec<u8> {
    tlv::nest(SEQUENCE, parts)
}

/// A SET OF in DER order, which some readers insist on.
pub fn set(mut members: Vec<Vec<u8>>) -> Vec<u8> {
    members.sort();
    tlv::nest(SET, &members)
}

impl Tlv<'_> {
    /// The value as an unsigned number, whatever the tag.
    pub fn number(self) -> Result<u32> {
        match tlv::trim_zeros(self.value) {
            bytes if (1..=4).contains(&bytes.len()) => {
                Ok(bytes.iter().fold(0, |number, &byte| number << 8 | u32::from(byte)))
            }
            _ => Err(Error::malformed(format!("tag {:02X} holds no 32-bit number", self.tag))),
        }
    }

    /// The value as text, whatever the tag: real files mix up the string types.
    pub fn text(self) -> Result<String> {
        String::from_utf8(self.value.to_vec())
            .map_err(|_| Error::malformed(format!("tag {:02X} holds no UTF-8 text", self.tag)))
    }

    /// An OCTET STRING, which BER may split into pieces.
    pub fn octets(self) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(self.value.len());
        self.append_octets(&mut bytes, 0)?;
        Ok(bytes)
    }

    fn append_octets(self, bytes: &mut Vec<u8>, depth: usize) -> Result<()> {
        if self.tag != CONSTRUCTED_OCTET_STRING {
            bytes.extend(self.tagged(OCTET_STRING)?.value);
            return Ok(());
        }
        if depth >= tlv::MAX_DEPTH {
            return Err(tlv::too_deep());
        }
        self.reader().try_for_each(|piece| piece?.append_octets(bytes, depth + 1))
    }
}

impl<'a> Reader<'a> {
    pub fn oid(&mut self) -> Result<Oid> {
        Oid::from_bytes(self.expect(OID)?.value)
    }

    pub fn integer(&mut self) -> Result<u32> {
        self.expect(INTEGER)?.number()
    }

    pub(crate) fn optional_integer(&mut self) -> Result<Option<u32>> {
        self.optional(INTEGER)?.map(Tlv::number).transpose()
    }

    pub fn sequence(&mut self) -> Result<Reader<'a>> {
        Ok(self.expect(SEQUENCE)?.reader())
    }

    /// The text under an optional explicit tag.
    pub(crate) fn explicit_text(&mut self, tag: u32) -> Result<Option<String>> {
        self.optional(tag)?.map(|wrapper| wrapper.inner()?.text()).transpose()
    }
}
