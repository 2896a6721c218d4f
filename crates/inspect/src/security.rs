//! SecurityInfos.

use eidwerk_eac::security_info::{DataGroupHashes, SecurityInfo, SecurityInfos};
use serde_json::{Value, json};

use crate::{hex, merged};

pub(crate) fn infos(infos: &SecurityInfos) -> Value {
    json!({ "security_infos": list(infos) })
}

fn list(infos: &SecurityInfos) -> Value {
    infos.0.iter().map(info).collect()
}

pub(crate) fn hashes(hashes: &DataGroupHashes) -> Value {
    let values = hashes.values.iter().map(|(number, hash)| (format!("dg{number}"), Value::from(hex(hash))));
    json!({ "data_group_hash": hashes.hash.name(), "data_group_hashes": values.collect::<Value>() })
}

fn info(info: &SecurityInfo) -> Value {
    let (name, fields) = match info {
        SecurityInfo::Pace(pace) => {
            let mapping = if pace.authenticates_chip { "chip_authentication" } else { "generic" };
            (
                "PACEInfo",
                json!({ "version": 2, "parameter_id": pace.curve, "curve": pace.curve.name(), "mapping": mapping, "cipher": pace.cipher.name() }),
            )
        }
        SecurityInfo::TerminalAuthentication { version } => {
            ("TerminalAuthenticationInfo", json!({ "version": version }))
        }
        SecurityInfo::Chip(chip) => (
            "ChipAuthenticationInfo",
            json!({ "version": chip.version, "key_id": chip.key_id, "cipher": chip.cipher.name() }),
        ),
        SecurityInfo::ChipParameters { curve, key_id } => {
            ("ChipAuthenticationDomainParameterInfo", json!({ "key_id": key_id, "curve": curve.name() }))
        }
        SecurityInfo::ChipKey { key, key_id } => (
            "ChipAuthenticationPublicKeyInfo",
            json!({ "key_id": key_id, "curve": key.curve().name(), "point": hex(key.bytes()) }),
        ),
        SecurityInfo::RestrictedId(id) => (
            "RestrictedIdentificationInfo",
            json!({ "key_id": id.key_id, "authorized_only": id.authorized_only, "hash": id.hash.name() }),
        ),
        SecurityInfo::RestrictedIdParameters(curve) => {
            ("RestrictedIdentificationDomainParameterInfo", json!({ "curve": curve.name() }))
        }
        SecurityInfo::Pseudonymous(psa) => {
            ("PSAInfo", json!({ "key_id": psa.key_id, "pseudonym_access": psa.access, "hash": psa.hash.name() }))
        }
        SecurityInfo::GroupKey { key, key_id } => (
            "PSPublicKeyInfo",
            json!({ "key_id": key_id, "curve": key.chip.curve().name(), "point": hex(key.chip.bytes()), "manager_point": hex(key.manager.bytes()) }),
        ),
        SecurityInfo::CardInfo { url } => ("CardInfo", json!({ "url": url })),
        SecurityInfo::DataGroupHashes(values) => ("EIDSecurityInfo", hashes(values)),
        SecurityInfo::Privileged(inner) => ("PrivilegedTerminalInfo", infos(inner)),
        SecurityInfo::Mobile(kind) => ("MobileEIDTypeInfo", json!({ "eid_type": kind })),
        _ => ("unknown", Value::Null),
    };
    merged(json!({ "type": name, "protocol": info.protocol().to_string() }), fields)
}
