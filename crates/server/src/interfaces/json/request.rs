//! The body that opens a session. An unknown or repeated member is refused.

use eidwerk_eac::crypto::Secret;
use eidwerk_eac::data_group::check_community_id;
use eidwerk_eac::field::{EidType, Field, Fields};
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_ecard::http::https_url;
use eidwerk_ecard::interface::{Psk, UseId};
use serde::Deserialize;

use crate::interfaces::LEVELS;

pub(super) const TYPES: [(&str, EidType); 4] = [
    ("card_certified", EidType::CardCertified),
    ("se_certified", EidType::SeCertified),
    ("se_endorsed", EidType::SeEndorsed),
    ("hw_key_store", EidType::HwKeyStore),
];
/// As in the SOAP schema.
const MIN_PSK: usize = 16;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct NewSession {
    required: Fields,
    optional: Fields,
    age: Option<u16>,
    community_id: Option<String>,
    transaction_info: Option<String>,
    level: Option<String>,
    eid_types: Option<Vec<String>>,
    psk: Option<OwnPsk>,
    pub(super) refresh_url: Option<String>,
    pub(super) error_url: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OwnPsk {
    id: String,
    key: Secret,
}

fn invalid(detail: impl std::fmt::Display) -> Error {
    Failure::InvalidInput.because(detail)
}

pub(super) fn name_of<T: PartialEq>(table: &[(&'static str, T)], value: &T) -> Option<&'static str> {
    table.iter().find(|(_, known)| known == value).map(|(name, _)| *name)
}

fn named<T: Copy>(table: &[(&str, T)], name: &str) -> Result<T> {
    let names: Vec<_> = table.iter().map(|(name, _)| *name).collect();
    let found = table.iter().find(|(known, _)| *known == name);
    found.map(|(_, value)| *value).ok_or_else(|| invalid(format!("{name:?} is not one of {}", names.join(", "))))
}

impl NewSession {
    pub(super) fn parse(body: &[u8]) -> Result<Self> {
        let body = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(body);
        // Serde would take an array's items for the members in their order.
        if !body.trim_ascii_start().starts_with(b"{") {
            return Err(invalid("the body must be a JSON object in UTF-8"));
        }
        serde_json::from_slice(body).map_err(invalid)
    }

    pub(super) fn use_id(&self) -> Result<UseId> {
        self.check()?;
        let mut request = UseId::default();
        request.required = self.required.clone();
        request.optional = self.optional.clone();
        request.age = self.age.map(u32::from);
        request.community_id = self.community_id.clone();
        request.transaction_info = self.transaction_info.clone().filter(|text| !text.is_empty());
        request.level = self.level.as_ref().map(|name| named(&LEVELS, name)).transpose()?;
        if let Some(names) = &self.eid_types {
            let allowed = names.iter().map(|name| named(&TYPES, name)).collect::<Result<Vec<_>>>()?;
            request.eid_types = Some(TYPES.map(|(_, kind)| (kind, allowed.contains(&kind))).into());
        }
        request.psk = self.psk.as_ref().map(|psk| Psk { id: psk.id.clone(), key: psk.key.clone() });
        Ok(request)
    }

    fn check(&self) -> Result<()> {
        if let Some(field) = self.required.intersection(&self.optional).next() {
            return Err(invalid(format!("{} is both required and optional", field.name())));
        }
        // Ignoring it would let a service believe that the check was made.
        for (name, is_given, field) in [
            ("age", self.age.is_some(), Field::AgeVerification),
            ("community_id", self.community_id.is_some(), Field::PlaceVerification),
        ] {
            if is_given && !self.required.contains(&field) && !self.optional.contains(&field) {
                return Err(invalid(format!("{name} needs the field {}", field.name())));
            }
        }
        self.community_id.as_deref().map(check_community_id).transpose().map_err(|error| invalid(error.detail()))?;
        if self.psk.as_ref().is_some_and(|psk| psk.id.len().min(psk.key.expose().len()) < MIN_PSK) {
            return Err(Failure::InvalidPsk.because(format!("identity and key have at least {MIN_PSK} bytes each")));
        }
        if self.error_url.is_some() && self.refresh_url.is_none() {
            return Err(invalid("error_url needs refresh_url"));
        }
        self.refresh_url.iter().chain(&self.error_url).try_for_each(|url| https_url(url).map(drop))
    }
}
