//! What a terminal commits to in Terminal Authentication, beyond the German card's three checks.

use std::collections::BTreeMap;

use eidwerk_eac::crypto::Hash;
use eidwerk_eac::der::{self, BIT_STRING};
use eidwerk_eac::oid::{self, Oid};
use eidwerk_eac::protocol::auxiliary::{AuxiliaryData, TAG};
use eidwerk_eac::tlv::{self, Tlv};
use eidwerk_eac::{Error, Result};

use crate::attribute::Selection;
use crate::command::{DATA, Mechanism, TEMPLATE};

/// The authenticated auxiliary data of the profile.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Auxiliary {
    /// Age, validity and place.
    pub checks: AuxiliaryData,
    /// The hash of the one message that may be signed (TR-03110-3, A.7.5.5).
    pub message_hash: Option<Vec<u8>>,
    /// What data groups are to be compared with (TR-03110-3, A.7.5.6).
    pub contents: BTreeMap<u8, Vec<u8>>,
    /// What CA-ABC discloses.
    pub disclose: Selection,
    /// What an ABC-based signature of credentials covers (7.6.4.5.2).
    pub sign: Selection,
}

fn message_oid() -> Oid {
    oid::AUXILIARY_DATA.child(4)
}

/// The identifier for comparing a whole data group.
pub fn content_oid(group: u8) -> Oid {
    oid::AUXILIARY_DATA.child(5).child(group)
}

/// The data group that such an identifier names.
pub fn content_group(oid: &Oid) -> Option<u8> {
    oid.arc_below(&oid::AUXILIARY_DATA.child(5)).filter(|group| (1..=22).contains(group))
}

impl Auxiliary {
    /// Announces a message, for a terminal whose key names SHA-256.
    pub fn for_message(message: &[u8]) -> Self {
        Self { message_hash: Some(Hash::Sha256.digest(message)), ..Self::default() }
    }

    /// Reads the `67` object, or nothing. Of two templates alike the last counts (7.4.4.4.2).
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        if bytes.is_empty() {
            return Ok(Self::default());
        }
        let mut data = Self { checks: AuxiliaryData::parse(bytes)?, ..Self::default() };
        for template in Tlv::parse_tagged(bytes, TAG)?.reader() {
            let mut fields = template?.reader();
            let kind = fields.oid()?;
            if kind == message_oid() {
                data.message_hash = Some(fields.expect(DATA)?.value.to_vec());
            } else if kind == Mechanism::AbcAuthentication.oid() {
                data.disclose = Selection::parse(fields.expect(DATA)?.inner()?)?;
            } else if kind == Mechanism::AbcCredentials.oid() {
                data.sign = Selection::parse(fields.expect(DATA)?.inner()?)?;
            } else if let Some(group) = content_group(&kind) {
                let given = fields.expect(DATA)?;
                // No data at all is a value that matches no group (TR-03105-3.3, U_4).
                let bits = if given.value.is_empty() { &[0][..] } else { given.inner()?.tagged(BIT_STRING)?.value };
                let [0, content @ ..] = bits else {
                    return Err(Error::malformed("the content to compare is not whole bytes"));
                };
                data.contents.insert(group, content.to_vec());
            }
        }
        Ok(data)
    }

    /// The `67` object.
    pub fn encode(&self) -> Result<Vec<u8>> {
        let selection = |selection: &Selection| (*selection != Selection::default()).then(|| selection.encode());
        let contents = self.contents.iter().map(|(group, content)| (content_oid(*group), Some(der::bits(content))));
        let values = [
            (message_oid(), self.message_hash.clone()),
            (Mechanism::AbcAuthentication.oid(), selection(&self.disclose)),
            (Mechanism::AbcCredentials.oid(), selection(&self.sign)),
        ];
        let mut templates = vec![Tlv::parse(&self.checks.encode())?.value.to_vec()];
        for (kind, value) in values.into_iter().chain(contents) {
            templates.extend(value.map(|value| tlv::nest(TEMPLATE, &[kind.encode(), tlv::encode(DATA, &value)])));
        }
        Ok(tlv::nest(TAG, &templates))
    }
}
