use eidwerk_authority::authorisation::FieldOfUse;
use eidwerk_authority::revocation::ListSignature;
use eidwerk_eac::chat::TerminalType;
use eidwerk_eac::cvc::{Certificate, Description};
use eidwerk_eac::date::Date;
use eidwerk_eac::{Failure, Result, cms, trust, x509};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::keys::Keys;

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
    /// The root of the documents, which also takes a new name.
    CscaName,
    /// The signer of a strict CA's block lists.
    ListSigner,
    /// The same, and from now on it signs with RSA-PSS.
    ListSignerRsaPss,
}

pub(super) fn describe(keys: &Keys, mnemonic: &str) -> Result<Value> {
    let licence = keys.licence(mnemonic)?;
    let account = keys.account(mnemonic);
    let description =
        (!licence.description.is_empty()).then(|| Description::parse(&licence.description)).transpose()?;
    Ok(json!({
        "holder": mnemonic,
        "active": licence.active,
        "field_of_use": licence.field_of_use,
        "name": description.map(|description| description.subject_name),
        "rights": licence.rights.names(licence.field_of_use.terminal()),
        "days": licence.days,
        "list_format": licence.list_format,
        "request_signer": account.request_signer()?.map(|signer| json!({ "name": signer.reference(), "valid_until": signer.valid_until() })),
        "callback_url": account.callback_url,
    }))
}

pub(super) fn roll_over(keys: &mut Keys, key: Key, today: Date) -> Result<()> {
    match key {
        Key::Csca => keys.documents.roll_over(today),
        Key::CscaName => keys.documents.roll_over_to_new_name(today),
        Key::ListSigner | Key::ListSignerRsaPss => match &mut keys.anchored_list_signer {
            Some(signer) if keys.strict && key == Key::ListSignerRsaPss => {
                signer.roll_over_to(ListSignature::RsaPss, today)
            }
            Some(signer) if keys.strict => signer.roll_over(today),
            _ => Err(Failure::InvalidInput.because("only a strict CA has a list signer under an anchor")),
        },
        Key::DocumentSigners => {
            keys.documents.retire_signers();
            Ok(())
        }
        Key::Cvca => {
            TerminalType::ALL.into_iter().try_for_each(|terminal| keys.authorisation.roll_over_cvca(terminal, today))
        }
        Key::DocumentVerifiers => {
            FieldOfUse::ALL.into_iter().try_for_each(|field| keys.authorisation.roll_over_verifier(field, today))
        }
    }
}

pub(super) fn status(keys: &Keys) -> Result<Value> {
    let root = |der| {
        let (from, until) = trust::validity(&*cms::parse_certificate(der)?)?;
        let serial = hex::encode(x509::Fields::of(der)?.serial.value);
        let revoked = keys.documents.csca_revoked(&serial);
        Ok(json!({ "serial": serial, "valid_from": from, "valid_until": until, "revoked": revoked }))
    };
    let cvca = |terminal| keys.authorisation.root(terminal).map(Certificate::summary);
    let verifier = |field: FieldOfUse| {
        Ok((field.name(), json!(keys.authorisation.chain(field)?.last().map(Certificate::summary))))
    };
    let signers = keys.documents.signers().iter().map(|signer| {
                json!({ "serial": signer.serial, "profile": signer.series, "revoked": signer.revoked, "defects": signer.defects })
            });
    Ok(json!({
        "cscas": keys.documents.roots().map(root).collect::<Result<Value>>()?,
        "document_signers": signers.collect::<Value>(),
        "cvcas": TerminalType::ALL.into_iter().map(cvca).collect::<Result<Value>>()?,
        "document_verifiers": FieldOfUse::ALL.into_iter().map(verifier).collect::<Result<Value>>()?,
        "licences": keys.licences.keys().map(|mnemonic| describe(keys, mnemonic)).collect::<Result<Value>>()?,
        "strict": keys.strict,
        "pace": keys.pace,
    }))
}
