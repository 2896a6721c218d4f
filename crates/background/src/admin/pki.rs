use eidwerk_authority::authorisation::{FieldOfUse, Licence};
use eidwerk_eac::chat::TerminalType;
use eidwerk_eac::cvc::{Certificate, Description};
use eidwerk_eac::{Result, cms, trust};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::Background;

/// What to replace before its time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Key {
    /// The root of the documents.
    Csca,
    /// Those of every profile.
    DocumentSigners,
    /// Those of all three terminal types.
    Cvca,
    /// Those of every field of use.
    DocumentVerifiers,
}

pub(super) fn describe(holder: &str, licence: &Licence) -> Result<Value> {
    let description =
        (!licence.description.is_empty()).then(|| Description::parse(&licence.description)).transpose()?;
    Ok(json!({
        "holder": holder,
        "active": licence.active,
        "field_of_use": licence.field_of_use,
        "name": description.map(|description| description.subject_name),
        "rights": licence.rights.names(licence.field_of_use.terminal()),
        "days": licence.days,
        "list_format": licence.list_format,
    }))
}

impl Background {
    pub(super) fn roll_over(&self, key: Key) -> Result<()> {
        let today = self.today();
        self.update(|keys| match key {
            Key::Csca => keys.documents.roll_over(today),
            Key::DocumentSigners => {
                keys.documents.retire_signers();
                Ok(())
            }
            Key::Cvca => TerminalType::ALL
                .into_iter()
                .try_for_each(|terminal| keys.authorisation.roll_over_cvca(terminal, today)),
            Key::DocumentVerifiers => {
                FieldOfUse::ALL.into_iter().try_for_each(|field| keys.authorisation.roll_over_verifier(field, today))
            }
        })
    }

    pub(super) fn pki_status(&self) -> Result<Value> {
        let keys = self.current()?;
        let root = |der| {
            trust::validity(&*cms::parse_certificate(der)?)
                .map(|(from, until)| json!({ "valid_from": from, "valid_until": until }))
        };
        let name = |one: &Certificate| json!({ "chr": one.body().holder, "valid_until": one.body().valid_until });
        let cvca = |terminal| keys.authorisation.root(terminal).map(name);
        let verifier = |field: FieldOfUse| Ok((field.name(), json!(keys.authorisation.chain(field)?.last().map(name))));
        let signers = keys.documents.signers().iter().map(|signer| {
                json!({ "serial": signer.serial, "profile": signer.series, "revoked": signer.revoked, "defects": signer.defects })
            });
        Ok(json!({
            "cscas": keys.documents.roots().map(root).collect::<Result<Value>>()?,
            "document_signers": signers.collect::<Value>(),
            "cvcas": TerminalType::ALL.into_iter().map(cvca).collect::<Result<Value>>()?,
            "document_verifiers": FieldOfUse::ALL.into_iter().map(verifier).collect::<Result<Value>>()?,
            "licences": keys.licences.iter().map(|(holder, licence)| describe(holder, licence)).collect::<Result<Value>>()?,
        }))
    }
}
