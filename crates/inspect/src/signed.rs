//! What is signed: security objects, lists, seals and detached signatures.

use eidwerk_eac::cms::{SignedData, parse_certificate};
use eidwerk_eac::list::{self, BlockList, DefectKind, DefectList, ListKind};
use eidwerk_eac::oid;
use eidwerk_eac::seal::Seal;
use eidwerk_eac::security_info::SecurityInfos;
use eidwerk_eac::{Result, lds};
use serde_json::{Value, json};

use crate::{certificates, hex, merged, security, with_kind};

/// How many identifiers of a sector are shown.
const SHOWN_ENTRIES: usize = 100;

pub(crate) fn describe(bytes: &[u8]) -> Result<Value> {
    let signed = SignedData::parse(bytes)?;
    let (kind, content) = (signed.content_type(), signed.unverified_content());
    let described = if *kind == oid::SECURITY_OBJECT {
        let infos = SecurityInfos::parse(content)?;
        // Both files have one content type; only EF.ChipSecurity shows the chip's own key.
        let is_individual = infos.privileged().is_some_and(|privileged| privileged.chip_key(None).is_some());
        with_kind(if is_individual { "chip_security" } else { "card_security" }, security::infos(&infos))
    } else if *kind == oid::LDS_SECURITY_OBJECT {
        with_kind("document_security", security::hashes(&lds::parse_security_object(content)?))
    } else if *kind == oid::MASTER_LIST {
        master_list(content)?
    } else if *kind == oid::DEFECT_LIST {
        defect_list(&DefectList::parse(content)?)
    } else if *kind == oid::BLOCK_LIST {
        block_list(&BlockList::parse(content)?)
    } else {
        json!({ "kind": "cms_signature", "content_type": kind.to_string(), "detached": content.is_empty() })
    };
    let signer = signed.signer();
    let shown = signer.or(signed.certificates().first());
    Ok(merged(
        described,
        json!({
            "hash": signed.hash().ok().map(|hash| hash.name()),
            // A detached signature cannot be judged without its content.
            "signature_valid": (!content.is_empty()).then_some(signer.is_some()),
            "signer": shown.map(|certificate| certificates::names(certificate)).transpose()?,
        }),
    ))
}

/// Nothing if it is neither a signed list nor a CRL.
pub(crate) fn list(bytes: &[u8]) -> Option<Result<Value>> {
    let Ok(signed) = SignedData::parse(bytes) else { return crl(bytes).map(Ok) };
    [oid::MASTER_LIST, oid::DEFECT_LIST, oid::BLOCK_LIST].contains(signed.content_type()).then(|| describe(bytes))
}

pub(crate) fn crl(bytes: &[u8]) -> Option<Value> {
    let crl = openssl::x509::X509Crl::from_der(bytes).ok()?;
    let serials: Vec<_> = crl
        .get_revoked()
        .into_iter()
        .flatten()
        .filter_map(|one| Some(hex(one.serial_number().to_bn().ok()?.to_vec())))
        .collect();
    Some(
        json!({ "kind": "crl", "issuer": eidwerk_eac::trust::common_name(crl.issuer_name()), "entries": serials.len(), "serials": serials }),
    )
}

pub(crate) fn seal(seal: &Seal, signature: &[u8]) -> Value {
    json!({
        "kind": "address_seal", "document_number": seal.document_number, "municipality": seal.municipality, "address": seal.address,
        "issued": seal.issued, "signer_name": seal.signer, "signer_serial": seal.serial, "signature": hex(signature),
    })
}

fn master_list(content: &[u8]) -> Result<Value> {
    let describe = |der| {
        parse_certificate(der)
            .and_then(|certificate| certificates::names(&certificate))
            .unwrap_or_else(|error| json!({ "error": error.failure(), "message": error.detail() }))
    };
    let certificates: Vec<_> = list::master_list(content)?.into_iter().map(describe).collect();
    Ok(json!({ "kind": "master_list", "entries": certificates.len(), "certificates": certificates }))
}

fn defect_list(list: &DefectList) -> Value {
    let name = |kind| DefectKind::of(kind).map(DefectKind::name);
    let defects = list.defects.iter().map(|defect| {
        let known = defect.known.iter().map(|(kind, _)| json!({ "type": kind.to_string(), "name": name(kind) }));
        json!({ "signer_id": hex(defect.signer), "certificate_hash": defect.certificate_hash.map(hex), "known_defects": known.collect::<Value>() })
    });
    json!({ "kind": "defect_list", "entries": list.defects.len(), "version": list.version, "hash_algorithm": list.hash.to_string(), "defects": defects.collect::<Value>() })
}

fn block_list(list: &BlockList) -> Value {
    let sectors = list.sectors.iter().map(|sector| {
        let first: Value = sector.entries.iter().take(SHOWN_ENTRIES).map(hex).collect();
        json!({ "sector_id": hex(sector.sector), "entries": sector.entries.len(), "first_entries": first })
    });
    let kind = match list.kind {
        ListKind::Complete => "complete",
        ListKind::Added => "added",
        ListKind::Removed => "removed",
    };
    json!({
        "kind": "block_list", "entries": list.sectors.iter().map(|sector| sector.entries.len()).sum::<usize>(),
        "version": list.version, "type": kind, "list_id": hex(list.id), "delta_base": list.base.map(hex),
        "final_entries": list.final_entries, "sectors": sectors.collect::<Value>(),
    })
}
