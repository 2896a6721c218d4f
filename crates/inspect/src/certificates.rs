//! CV and X.509 certificates, and what belongs to them.

use eidwerk_eac::chat::{Chat, Role};
use eidwerk_eac::cms::parse_certificate;
use eidwerk_eac::crypto::Hash;
use eidwerk_eac::cvc::{Certificate, Description, Extensions, PublicKey, Request, Terms, TrustedKey};
use eidwerk_eac::protocol::SectorKey;
use eidwerk_eac::tlv::Tlv;
use eidwerk_eac::{Result, trust};
use openssl::bn::BigNumContext;
use openssl::ec::PointConversionForm;
use openssl::pkey::PKey;
use openssl::x509::X509Ref;
use serde_json::{Value, json};

use crate::{hex, merged, unreadable, with_kind};

pub(crate) fn chat(chat: Chat) -> Value {
    let role = match chat.role {
        Role::Cvca => "cvca",
        Role::OfficialVerifier => "dv_official_domestic",
        Role::Verifier => "dv_non_official_or_foreign",
        Role::Terminal => "terminal",
    };
    json!({ "terminal_type": chat.terminal, "role": role, "chat": hex(chat.bits()), "rights": chat.rights.names(chat.terminal) })
}

fn key(key: &PublicKey) -> Value {
    json!({ "protocol": key.protocol.to_string(), "curve": key.curve.map(|curve| curve.name()), "point": hex(&key.point) })
}

fn extensions(extensions: &Extensions) -> Value {
    let signature_sectors =
        extensions.signature_sectors.iter().map(|(id, hash)| json!({ "parameter_id": id, "hash": hex(hash) }));
    json!({
        "description_hash": extensions.description.as_ref().map(hex),
        "sector_hashes": extensions.sectors.iter().flatten().map(hex).collect::<Value>(),
        "signature_sectors": signature_sectors.collect::<Value>(),
        "personalisation": extensions.personalisation.then_some(true),
    })
}

/// A certificate, or a request, which has the same tags but no rights.
pub(crate) fn card_verifiable(bytes: &[u8]) -> Result<Value> {
    let certificate = match Certificate::parse(bytes) {
        Ok(certificate) => certificate,
        Err(error) => return Request::parse(bytes).map(|request| describe_request(&request)).map_err(|_| error),
    };
    let body = certificate.body();
    let is_root = body.holder == body.authority;
    let verifies = || TrustedKey::anchor(body).and_then(|own| own.validate(&certificate, body.valid_from)).is_ok();
    let names = json!({ "kind": "cv_certificate", "chr": body.holder, "car": body.authority, "valid_from": body.valid_from, "valid_until": body.valid_until });
    let rest = json!({ "public_key": key(&body.key), "self_signature_valid": is_root.then(verifies) });
    Ok([chat(body.chat), extensions(&body.extensions), rest].into_iter().fold(names, merged))
}

fn describe_request(request: &Request) -> Value {
    let head = json!({
        "kind": "cv_request", "chr": request.holder, "car": request.authority, "outer_car": request.outer_authority,
        "public_key": key(&request.key), "self_signature_valid": request.is_self_signed(),
    });
    merged(head, extensions(&request.extensions))
}

pub(crate) fn public_key(object: Tlv) -> Result<Value> {
    let kind = if SectorKey::parse(object.raw).is_ok() { "sector_key" } else { "public_key" };
    Ok(with_kind(
        kind,
        merged(key(&PublicKey::from_content(object.value)?), json!({ "sha256": hex(Hash::Sha256.digest(object.raw)) })),
    ))
}

pub(crate) fn description(bytes: &[u8]) -> Result<Value> {
    let description = Description::parse(bytes)?;
    let (format, terms) = match description.terms {
        Terms::Plain(text) => ("plain", Some(text)),
        Terms::Html(text) => ("html", Some(text)),
        Terms::Pdf(_) => ("pdf", None),
    };
    Ok(json!({
        "kind": "certificate_description",
        "subject_name": description.subject_name, "subject_url": description.subject_url,
        "issuer_name": description.issuer_name, "issuer_url": description.issuer_url,
        "redirect_url": description.redirect_url,
        "terms_format": format, "terms_of_usage": terms,
        "tls_certificate_hashes": description.tls_certificates.iter().map(hex).collect::<Value>(),
        "sha256": hex(Hash::Sha256.digest(bytes)),
    }))
}

pub(crate) fn x509(der: &[u8]) -> Result<Value> {
    let certificate = parse_certificate(der)?;
    let key = certificate.public_key().ok();
    let self_signed = key.as_ref().is_some_and(|key| certificate.verify(key).unwrap_or(false));
    let details = json!({
        "key_bits": key.map(|key| key.bits()),
        "signature_algorithm": certificate.signature_algorithm().object().to_string(),
        "self_signature_valid": self_signed,
    });
    Ok(merged(names(&certificate)?, details))
}

/// Whose certificate it is, and for when.
pub(crate) fn names(certificate: &X509Ref) -> Result<Value> {
    let (valid_from, valid_until) = trust::validity(certificate)?;
    let entry =
        |nid| certificate.subject_name().entries_by_nid(nid).next().and_then(|entry| entry.data().to_string().ok());
    Ok(json!({
        "subject": trust::common_name(certificate.subject_name()),
        "subject_serial_number": entry(openssl::nid::Nid::SERIALNUMBER),
        "country": entry(openssl::nid::Nid::COUNTRYNAME),
        "issuer": trust::common_name(certificate.issuer_name()),
        "serial": certificate.serial_number().to_bn()?.to_hex_str()?.to_lowercase(),
        "valid_from": valid_from, "valid_until": valid_until,
    }))
}

/// Only its public half is shown.
pub(crate) fn private_key(der: &[u8]) -> Result<Value> {
    let key = PKey::private_key_from_der(der)
        .map_err(|_| unreadable("a private key or any other structure that is known"))?;
    let point = key.ec_key().and_then(|key| {
        key.public_key().to_bytes(key.group(), PointConversionForm::UNCOMPRESSED, &mut *BigNumContext::new()?)
    });
    Ok(json!({ "kind": "private_key", "key_bits": key.bits(), "point": point.ok().map(hex) }))
}
