//! Recognises and decodes the files of the German eID system, as JSON with a `kind`.
//!
//! It reports what a file says. Whether to trust it is not its job.

mod apdu;
mod armour;
mod card_files;
mod certificates;
mod other_cards;
mod security;
mod signed;
mod trace;

use eidwerk_card::CardImage;
use eidwerk_eac::seal::Seal;
use eidwerk_eac::tlv::{Reader, Tlv};
use eidwerk_eac::{Error, Failure, Result, der, lds};
use serde_json::{Value, json};

pub use armour::to_binary;
pub use card_files::{portrait, virtual_card};
pub use trace::traced;

/// The largest file, in bytes.
pub const MAX_SIZE: u64 = 64 * 1024 * 1024;
/// Only signed lists and CRLs are larger. Decoding the rest takes many times its room.
const MAX_SMALL_FILE: usize = 1024 * 1024;

/// Recognises a file, in binary or as text, and decodes it.
pub fn inspect(file: &[u8]) -> Result<Value> {
    if file.len() as u64 > MAX_SIZE {
        return Err(Failure::LimitExceeded.because(format!("the file is larger than {MAX_SIZE} bytes")));
    }
    if file.len() > MAX_SMALL_FILE {
        return armour::only_block(file).and_then(|bytes| signed::list(&bytes)).unwrap_or_else(|| {
            let detail =
                format!("only a list may have more than {MAX_SMALL_FILE} bytes, and this is not one whole list");
            Err(Failure::LimitExceeded.because(detail))
        });
    }
    let Some(text) = armour::as_text(file) else {
        return binary(file);
    };
    match text.trim_start().as_bytes() {
        [] => Err(Failure::InvalidInput.because("the file is empty")),
        [b'{', ..] if text.contains("\"eidwerk-card\"") => {
            Ok(virtual_card(&CardImage::decode(text.as_bytes())?, false))
        }
        [b'{', ..] => other_cards::simulator(&text),
        [b'<', ..] => other_cards::persosim(&text),
        _ => match &armour::blocks(&text)[..] {
            [] => binary(file),
            [one] => structure(one).or_else(|error| apdu::trace(&text).or_else(|| apdu::describe(one)).ok_or(error)),
            several => Ok(
                json!({ "kind": "bundle", "entries": several.len(), "items": several.iter().map(|block| binary(block)).collect::<Result<Value>>()? }),
            ),
        },
    }
}

fn binary(bytes: &[u8]) -> Result<Value> {
    structure(bytes).or_else(|error| apdu::describe(bytes).ok_or(error))
}

/// By the first tag, and where types share one, by what is inside.
fn structure(bytes: &[u8]) -> Result<Value> {
    if let Ok((seal, signature)) = Seal::parse(bytes) {
        return Ok(signed::seal(&seal, signature));
    }
    let unknown = || Failure::InvalidInput.because("this is no certificate, card file, list or APDU that is known");
    if !matches!(bytes, [0x30 | 0x31 | 0x42 | 0x47 | 0x60..=0x77 | 0x7F, ..]) {
        return Err(unknown());
    }
    let mut reader = Reader::new(bytes);
    let object = reader.read()?;
    let first = object.reader().read().map_or(0, |first| first.tag);
    match (object.tag, first) {
        (0x42, _) => return card_files::trust_points(bytes),
        (0x47, _) => return card_files::capabilities(bytes),
        (0x61, 0x4F) => return card_files::directory(bytes),
        // Only the padding of a file may follow.
        _ if bytes[object.raw.len()..].iter().any(|byte| !matches!(byte, 0x00 | 0xFF)) => reader.finish()?,
        _ => {}
    }
    match (object.tag, first) {
        (0x7F21, _) | (0x67, 0x7F21) => certificates::card_verifiable(object.raw),
        (0x7F49, _) => certificates::public_key(object),
        (0x7F4C, _) => Ok(with_kind("chat", certificates::chat(eidwerk_eac::chat::Chat::parse(object.raw)?))),
        (0x67, 0x73) => card_files::auxiliary_data(object.raw),
        (der::SET, _) => Ok(with_kind(
            "card_access",
            security::infos(&eidwerk_eac::security_info::SecurityInfos::parse(object.raw)?),
        )),
        (der::SEQUENCE, der::OID) if is_description(object) => certificates::description(object.raw),
        (der::SEQUENCE, der::OID) => signed::describe(object.raw),
        (der::SEQUENCE, der::SEQUENCE) => signed::crl(object.raw).map_or_else(
            || certificates::x509(object.raw).map(|certificate| with_kind("x509_certificate", certificate)),
            Ok,
        ),
        (der::SEQUENCE, der::INTEGER) => certificates::private_key(object.raw),
        (lds::SOD, _) => signed::describe(object.value),
        (lds::COM, _) | (lds::DG1, 0x5F1F) | (lds::DG2 | lds::DG3, 0x7F61) | (lds::DG14, der::SET) => {
            card_files::biometric(object)
        }
        (0x61..=0x76, _) => card_files::eid_group(object),
        _ => Err(unknown()),
    }
}

fn is_description(object: Tlv) -> bool {
    object.reader().oid().is_ok_and(|format| format.arc_below(&eidwerk_eac::oid::DESCRIPTION).is_some())
}

/// The members of both objects, in order.
fn merged(mut first: Value, second: Value) -> Value {
    if let (Some(first), Value::Object(second)) = (first.as_object_mut(), second) {
        first.extend(second);
    }
    first
}

fn with_kind(kind: &str, members: Value) -> Value {
    merged(json!({ "kind": kind }), members)
}

fn hex(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(bytes)
}

fn unreadable(what: &str) -> Error {
    Failure::InvalidInput.because(format!("this is not {what}"))
}
