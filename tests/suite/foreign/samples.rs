//! `inspect` on real files. Each fact is put into the words of the samples' own index, and looked up there.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{read_shared, shared};
use crate::support::*;

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn start(hash: &Value) -> String {
    format!("{}…", text(hash)[..8].to_uppercase())
}

fn period(certificate: &Value) -> String {
    format!("{} to {}", text(&certificate["valid_from"]), text(&certificate["valid_until"]))
}

fn name(certificate: &Value) -> String {
    let number = certificate["subject_serial_number"].as_str().map_or(String::new(), |number| format!(" #{number}"));
    format!("\"{}{number}\"", text(&certificate["subject"]))
}

fn signature(file: &Value) -> String {
    assert_eq!(file["signature_valid"], true);
    format!(
        "signer {} ({}), {}, CMS signature verifies",
        name(&file["signer"]),
        period(&file["signer"]),
        text(&file["hash"])
    )
}

fn infos(file: &Value) -> String {
    let short = |info: &Value| {
        let Some(arcs) = text(&info["protocol"]).strip_prefix("0.4.0.127.0.7.2.2.") else {
            let kind: eidwerk_eac::field::EidType = serde_json::from_value(info["eid_type"].clone()).unwrap();
            return format!("mobileEID-{}", kind.name());
        };
        let names: &[_] = match arcs {
            "8" => return format!("8({{{}}})", infos(info)),
            _ if arcs.starts_with("5.2") || arcs.starts_with("1.3") => &[],
            _ => &["version", "key_id", "parameter_id"],
        };
        let numbers: Vec<_> = names.iter().filter_map(|name| Some(info[name].as_u64()?.to_string())).collect();
        if numbers.is_empty() { arcs.to_owned() } else { format!("{arcs}({})", numbers.join(",")) }
    };
    list(&file["security_infos"]).iter().map(short).collect::<Vec<_>>().join(" ")
}

fn cv_certificate(file: &Value) -> Vec<String> {
    let kind = match text(&file["terminal_type"]) {
        "authentication_terminal" => "AT",
        "inspection_system" => "IS",
        _ => "ST",
    };
    let role = match text(&file["role"]) {
        "cvca" => "CVCA",
        "terminal" => "terminal",
        "dv_official_domestic" => "DV official domestic",
        _ => "DV non-official/foreign",
    };
    let (holder, issuer, chat) = (text(&file["chr"]), text(&file["car"]), text(&file["chat"]).to_uppercase());
    assert_eq!(file["self_signature_valid"] == true, holder == issuer);
    let mut facts = vec![format!("CHR {holder}, CAR {issuer}, {kind} {role}, CHAT {chat}, {}", period(file))];
    if role == "terminal" && kind == "AT" {
        facts.push(format!("description hash {}", start(&file["description_hash"])));
        facts.push(format!(
            "sector hash {};",
            list(&file["sector_hashes"]).iter().map(start).collect::<Vec<_>>().join(" and ")
        ));
    }
    let sectors = list(&file["signature_sectors"]).iter();
    facts.extend(
        sectors.map(|sector| format!("(parameter id {}) hash {}", sector["parameter_id"], start(&sector["hash"]))),
    );
    facts
}

fn block_list(file: &Value) -> Vec<String> {
    let kind = ["complete", "added", "removed"].iter().position(|kind| file["type"] == *kind).unwrap();
    let upper = |name: &str| file[name].as_str().map(str::to_uppercase);
    let base = upper("delta_base").map_or(String::new(), |base| format!("deltaBase {base}, "));
    let last = file["final_entries"].as_u64().map_or(String::new(), |count| format!("finalEntries {count}, "));
    let sector = |one: &Value| {
        format!("{} ({} ids, first {})", start(&one["sector_id"]), one["entries"], start(&one["first_entries"][0]))
    };
    let sectors: Vec<_> = list(&file["sectors"]).iter().map(sector).collect();
    assert_eq!(file["entries"], list(&file["sectors"]).iter().filter_map(|one| one["entries"].as_u64()).sum::<u64>());
    let (version, id) = (&file["version"], upper("list_id").unwrap());
    vec![format!(
        "version {version}, type {kind}, listID {id}, {base}{last}sectors {}; {}",
        sectors.join(", "),
        signature(file)
    )]
}

fn persosim(file: &Value) -> Vec<String> {
    let holder = &file["holder"];
    let groups = [
        (1, "document_type"),
        (3, "date_of_expiry"),
        (4, "given_names"),
        (5, "family_name"),
        (8, "date_of_birth"),
        (9, "place_of_birth"),
        (13, "birth_name"),
        (18, "community_id"),
    ];
    let value = |name: &str| {
        if name.starts_with("date") { text(&holder[name]).replace('-', "") } else { text(&holder[name]).to_owned() }
    };
    let mut facts: Vec<_> = groups.map(|(number, name)| format!("DG{number} \"{}\"", value(name))).into();
    facts.push(format!(
        "DG17 \"{}\"",
        ["street", "city", "country", "postal_code"].map(|part| text(&holder["address"][part])).join("/")
    ));
    facts.push(format!("passwords {}", list(&file["passwords"]).iter().map(text).collect::<Vec<_>>().join(", ")));
    facts
}

fn facts(file: &Value) -> Vec<String> {
    let upper = |name: &str| text(&file[name]).to_uppercase();
    match text(&file["kind"]) {
        "cv_certificate" => cv_certificate(file),
        "block_list" => block_list(file),
        "persosim_profile" => persosim(file),
        "cv_request" => vec![
            format!("CHR {}, inner CAR {}", text(&file["chr"]), file["car"].as_str().unwrap_or("absent")),
            format!(
                "inner signature {}; outer CAR {}",
                if file["self_signature_valid"] == true { "verifies" } else { "fails" },
                text(&file["outer_car"])
            ),
            format!(
                "extension 1 hash {}; extension 2 hash {}",
                start(&file["description_hash"]),
                start(&file["sector_hashes"][0])
            ),
        ],
        "certificate_description" => vec![
            format!(
                "SHA-256 {}; issuerName {}, subjectName {}",
                start(&file["sha256"]),
                file["issuer_name"],
                file["subject_name"]
            ),
            file["subject_url"].as_str().map_or(String::new(), |url| format!("subjectURL `{url}`")),
            format!(" {} commCertificates", list(&file["tls_certificate_hashes"]).len()),
        ],
        "sector_key" => vec![format!("OID {}, SHA-256 of the file {}", text(&file["protocol"]), upper("sha256"))],
        "x509_certificate" => vec![
            format!("{}, serial {}, {}, {} bit key", name(file), upper("serial"), period(file), file["key_bits"]),
            format!(
                "{}; {}",
                text(&file["signature_algorithm"]),
                if file["self_signature_valid"] == true { "self-signed" } else { "signed by" }
            ),
        ],
        "card_access" => vec![format!("`{}`", infos(file))],
        "card_security" | "chip_security" => vec![format!("`{}`; {}", infos(file), signature(file))],
        "master_list" => vec![format!(" {} certificates; {}", file["entries"], signature(file))],
        "defect_list" => vec![
            format!(
                "version {}, hashAlg {}, {} Defect entries",
                file["version"],
                text(&file["hash_algorithm"]),
                file["entries"]
            ),
            signature(file),
        ],
        "data_group" if file["number"] == 1 => vec![format!("MRZ `{}`", text(&file["mrz"]))],
        "data_group" => vec![format!("`{}`", infos(file))],
        "ef_com" => vec![format!("tag list {}", upper("tag_list"))],
        "document_security" => vec![signature(file)],
        other => panic!("no facts for {other}"),
    }
}

fn inspect(name: &str) -> Value {
    eidwerk(&[&["inspect", path(&shared(&format!("reference/samples/{name}")))]]).succeeded().json()
}

fn files_under(directory: &std::path::Path) -> usize {
    let entries = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    entries.map(|entry| if entry.is_dir() { files_under(&entry) } else { 1 }).sum()
}

#[test]
#[ignore = "needs the reference data"]
fn every_sample_decodes_to_the_facts_of_its_index() {
    let index = String::from_utf8(read_shared("reference/SOURCES.md")).unwrap();
    let rows = index.split_once("## samples/").unwrap().1.lines().filter_map(|row| row.strip_prefix("| "));
    // Their rows have no literal facts; the next test has them.
    let apart = [
        "data-groups/ausweisapp-simulator-card.json",
        "data-groups/persosim-profiles.json",
        "epassport/DG14-test-key.pkcs8",
    ];
    let mut checked = BTreeSet::from(apart);
    for row in rows.skip(1) {
        let name = row.split_once(' ').unwrap().0;
        if checked.insert(name) {
            for fact in facts(&inspect(name)) {
                assert!(row.contains(&fact), "{fact}\nis not in\n{row}");
            }
        }
    }
    assert_eq!(checked.len(), files_under(&shared("reference/samples")));
}

#[test]
#[ignore = "needs the reference data"]
fn the_data_groups_of_other_cards_decode() {
    assert_eq!(
        inspect("epassport/DG14-test-key.pkcs8")["point"],
        inspect("epassport/DG14.bin")["security_infos"][0]["point"]
    );
    let hashes = &inspect("epassport/EF.SOD.bin")["data_group_hashes"];
    for number in [1, 14] {
        let file = read_shared(&format!("reference/samples/epassport/DG{number}.bin"));
        assert_eq!(hashes[format!("dg{number}")], hex::encode(openssl::sha::sha256(&file)));
    }
    assert_eq!(inspect("data-groups/ausweisapp-simulator-card.json")["holder"]["address"]["street"], "HEIDESTRAẞE 17");

    let samples: Value =
        serde_json::from_slice(&read_shared("reference/samples/data-groups/persosim-profiles.json")).unwrap();
    let profiles = samples["profiles"].as_object().unwrap();
    assert_eq!(profiles.len(), 10);
    for (group, sample) in profiles.values().flat_map(|profile| profile.as_object().unwrap()) {
        let decoded = eidwerk_inspect::inspect(text(&sample["der"]).as_bytes()).unwrap();
        assert_eq!(format!("DG{}", decoded["number"]), *group);
        // Dates come out with dashes, and with X for their blanks.
        let shown = decoded.to_string().replace('-', "");
        for part in text(&sample["text"]).split('/') {
            assert!(shown.contains(part.replace('-', "").trim()), "{sample} as {decoded}");
        }
    }
}
