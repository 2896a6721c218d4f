use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Extensions, PublicKey, Reference};
use crate::chat::Chat;
use crate::crypto::{Hash, Point, Signer};
use crate::date::{self, Date};
use crate::tlv::{self, Reader, Tlv};
use crate::{Error, Failure, Result};

pub(super) const BODY: u32 = 0x7F4E;
pub(super) const SIGNATURE: u32 = 0x5F37;
pub(super) const PROFILE: u32 = 0x5F29;
pub(super) const AUTHORITY: u32 = 0x42;
pub(super) const HOLDER: u32 = 0x5F20;
const VALID_FROM: u32 = 0x5F25;
const VALID_UNTIL: u32 = 0x5F24;

/// What a certificate says (TR-03110-3, C.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Body {
    /// Who issued it.
    pub authority: Reference,
    /// The holder's public key.
    pub key: PublicKey,
    /// Whom it is for.
    pub holder: Reference,
    /// The holder's role and rights.
    pub chat: Chat,
    /// Its first day.
    pub valid_from: Date,
    /// The last day on which it is valid.
    pub valid_until: Date,
    /// The hashes of its description and sectors.
    pub extensions: Extensions,
}

/// A certificate as received. Nothing about it is verified; see [`super::TrustedKey`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Certificate {
    body: Body,
    signed: Vec<u8>,
    signature: Vec<u8>,
}

impl Body {
    fn parse(body: Tlv) -> Result<Self> {
        let mut fields = body.reader();
        if fields.expect(PROFILE)?.number()? != 0 {
            return Err(Error::malformed("the certificate profile is not version 1"));
        }
        let mut body = Self {
            authority: Reference::from_bytes(fields.expect(AUTHORITY)?.value)?,
            key: PublicKey::from_content(fields.expect(PublicKey::TAG)?.value)?,
            holder: Reference::from_bytes(fields.expect(HOLDER)?.value)?,
            chat: Chat::parse(fields.expect(Chat::TAG)?.raw)?,
            valid_from: parse_date(fields.expect(VALID_FROM)?.value)?,
            valid_until: parse_date(fields.expect(VALID_UNTIL)?.value)?,
            extensions: Extensions::default(),
        };
        let extensions = fields.optional(Extensions::TAG)?;
        body.chat = body.chat.with_extensions(extensions)?;
        body.extensions = extensions.map(Extensions::parse).transpose()?.unwrap_or_default();
        fields.finish()?;
        Ok(body)
    }

    /// `hash` is the one that the issuer's own key names.
    pub fn sign(self, issuer: &dyn Signer, hash: Hash) -> Result<Certificate> {
        let signed = tlv::nest(
            BODY,
            &[
                tlv::encode(PROFILE, &[0]),
                tlv::encode(AUTHORITY, &self.authority.bytes()),
                self.key.encode()?,
                tlv::encode(HOLDER, &self.holder.bytes()),
                self.chat.encode(),
                tlv::encode(VALID_FROM, &encode_date(self.valid_from)?),
                tlv::encode(VALID_UNTIL, &encode_date(self.valid_until)?),
                self.extensions.encode(self.chat.extension_templates()),
            ],
        );
        Ok(Certificate { body: self, signature: issuer.sign(&hash.digest(&signed))?, signed })
    }
}

impl Certificate {
    /// Of its data object.
    pub const TAG: u32 = 0x7F21;

    /// Its holder reference and its last day, as commands and routes report them.
    #[doc(hidden)]
    pub fn summary(&self) -> serde_json::Value {
        serde_json::json!({ "chr": self.body().holder, "valid_until": self.body().valid_until })
    }

    /// Reads the whole data object, and verifies nothing.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        Tlv::parse_tagged(bytes, Self::TAG)
            .and_then(|certificate| Self::from_content(certificate.value))
            .map_err(|error| error.within("CV certificate"))
    }

    /// Reads body and signature without the outer tag, as the card gets them.
    pub fn from_content(content: &[u8]) -> Result<Self> {
        let mut parts = Reader::new(content);
        let (body, signature) = (parts.expect(BODY)?, parts.expect(SIGNATURE)?);
        parts.finish()?;
        Ok(Self { body: Body::parse(body)?, signed: body.raw.to_vec(), signature: signature.value.to_vec() })
    }

    /// Body and signature, as a card takes them.
    pub fn content(&self) -> Vec<u8> {
        [&self.signed[..], &tlv::encode(SIGNATURE, &self.signature)].concat()
    }

    /// The whole data object.
    pub fn encode(&self) -> Vec<u8> {
        tlv::encode(Self::TAG, &self.content())
    }

    /// What it says.
    pub fn body(&self) -> &Body {
        &self.body
    }

    /// Checks the signature alone.
    pub fn is_signed_by(&self, key: &Point, hash: Hash) -> bool {
        key.verifies(&hash.digest(&self.signed), &self.signature)
    }
}

/// Six bytes with one digit each, `YYMMDD` (TR-03110-3, D.2.1.3).
fn parse_date(bytes: &[u8]) -> Result<Date> {
    let digits = bytes.iter().map(|digit| digit.saturating_add(b'0'));
    date::from_digits(&b"20".iter().copied().chain(digits).collect::<Vec<_>>())
}

fn encode_date(day: Date) -> Result<Vec<u8>> {
    match date::digits(day).strip_prefix("20") {
        Some(digits) => Ok(digits.bytes().map(|digit| digit - b'0').collect()),
        None => Err(Failure::InvalidInput.because(format!("a CV certificate cannot hold the date {day}"))),
    }
}

impl Serialize for Certificate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        hex::serde::serialize(self.encode(), serializer)
    }
}

impl<'de> Deserialize<'de> for Certificate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&hex::serde::deserialize::<D, Vec<u8>>(deserializer)?).map_err(serde::de::Error::custom)
    }
}
