//! The program as its users call it.

use serde_json::{Value, json};

use crate::support::*;

fn card<'a>(world: &'a Served, name: &str) -> [&'a str; 4] {
    ["--card", path(&world.manifest.cards[name].file), "--pin", "123456"]
}

#[test]
fn every_demo_checks_out() {
    let scenarios = eidwerk(&[&["demo", "--list"]]).succeeded().json();
    assert_eq!(scenarios.as_array().unwrap().len(), 27);
    for scenario in scenarios.as_array().unwrap() {
        let report = eidwerk(&[&["demo", text(&scenario["name"])]]).succeeded().json();
        assert!(report["status"] == "ok" && report["steps"].as_array().unwrap().len() > 3, "{report}");
    }
    let shown = run(EIDWERK, &["demo"]).succeeded().stdout;
    for expected in [
        "PACE",
        "Terminal Authentication",
        "Passive Authentication",
        "Chip Authentication",
        "block list",
        "HEIDESTRAẞE 17",
    ] {
        assert!(shown.contains(expected), "{shown}");
    }
}

#[test]
fn the_sandbox_cards_do_what_their_names_say() {
    let world = Served::start(&[]);
    let (urls, other) = (&world.manifest.tc_token_url, &world.manifest.second_service.tc_token_url);
    let (client, erika) = world.log_in(&urls.psk, &card(&world, "erika"));
    let client = client.succeeded().json();
    assert_eq!(
        (&client["status"], &erika["data"]["given_names"], &erika["data"]["age_verified"]),
        (&json!("ok"), &json!("ERIKA"), &json!(true))
    );
    assert_eq!(world.result(&client["refresh_url"]), json!({ "status": "error", "error": "invalid_session" }));
    assert_eq!(world.log_in(&urls.attached, &card(&world, "erika")).1, erika, "the pseudonym is stable");

    let pseudonym = |url, name| text(&world.log_in(url, &card(&world, name)).1["data"]["pseudonym"]).to_owned();
    assert_ne!(pseudonym(&other.psk, "erika"), erika["data"]["pseudonym"]);
    assert_eq!(pseudonym(&other.psk, "erika"), pseudonym(&other.attached, "erika"));
    assert_ne!(pseudonym(&urls.psk, "minor"), erika["data"]["pseudonym"]);
    assert_eq!(world.log_in(&urls.psk, &card(&world, "minor")).1["data"]["age_verified"], false);

    for (name, error) in [
        ("expired", "document_expired"),
        ("revoked", "document_revoked"),
        ("forged", "document_not_genuine"),
        ("cloned", "document_not_genuine"),
    ] {
        for url in [&urls.psk, &urls.attached, &other.psk] {
            let (client, result) = world.log_in(url, &card(&world, name));
            assert_eq!((&*client.error(), result), (error, json!({ "status": "error", "error": error })));
        }
    }
    let revoked = world.new_card(&["--fault", "revoked", "--pin", "123456"]);
    assert_eq!(
        world.log_in(&urls.psk, &["--card", text(&revoked["file"]), "--pin", "123456"]).0.error(),
        "document_revoked"
    );
}

#[test]
fn the_holder_decides_and_a_wrong_pin_costs_one_try() {
    let world = Served::start(&[]);
    let (url, erika) = (&world.manifest.tc_token_url.psk, card(&world, "erika"));
    let data = &world.log_in(url, &[&erika[..], &["--deny", "birth_name"]].concat()).1["data"];
    assert_eq!((data.get("birth_name"), &data["place_of_birth"]), (None, &json!("BERLIN")));
    let tries = || eidwerk(&[&["pin", "status"], &erika[..2]]).succeeded().json()["tries_left"].take();
    for (arguments, error, left) in [
        ([&erika[..], &["--deny", "address"]].concat(), "field_required", 3),
        ([&erika[..], &["--ca3"]].concat(), "missing_terminal_rights", 3),
        ([&erika[..3], &["000000"]].concat(), "wrong_pin", 2),
    ] {
        let (client, result) = world.log_in(url, &arguments);
        let told = if error == "missing_terminal_rights" { "client_error" } else { "cancelled" };
        assert_eq!(
            (&*client.error(), result, tries()),
            (error, json!({ "status": "error", "error": told }), json!(left))
        );
    }
    world.log_in(url, &[&erika[..3], &["000000"]].concat());
    assert_eq!(world.log_in(url, &erika).0.error(), "pin_suspended");
    world.log_in(url, &[&erika[..], &["--can", &world.manifest.cards["erika"].can]].concat()).0.succeeded();
    assert_eq!(tries(), 3);
}

#[test]
fn wrong_usage_has_status_2_and_shows_no_password() {
    for arguments in [
        &["demo", "nothing"][..],
        &["auth", "http://localhost/", "--card", "x", "--pin", "123456"],
        &["auth", "https://localhost/", "--pin", "123456"],
        &["auth", "https://localhost/", "--card", "x", "--pin", "1234567"],
        &["auth", "https://localhost/", "--card", "x", "--pin", "123456", "--deny", "shoe_size"],
        &["pin", "unblock", "--card", "x"],
        &["sandbox", "--dir", "x", "--cvca-name", "short"],
    ] {
        let finished = eidwerk(&[arguments]);
        assert!(
            finished.status == Some(2) && !finished.stderr.contains("123456"),
            "{arguments:?}: {}",
            finished.stderr
        );
    }
    assert_eq!(eidwerk(&[&["card", "show", "no such file"]]).error(), "storage_failed");
    assert_eq!(eidwerk(&[&["card", "show", "/dev/zero"]]).error(), "limit_exceeded");
}

#[test]
fn a_bad_row_leaves_no_card() {
    let directory = scratch();
    let [people, world, out] = ["people.csv", "world", "cards"].map(|name| directory.path().join(name));
    let issue = |rows: String| {
        std::fs::write(&people, format!("{HEADINGS}\n{rows}")).unwrap();
        eidwerk(&[&[
            "card",
            "new",
            "--sandbox",
            path(&world),
            "--from",
            path(&people),
            "--out",
            path(&out),
            "--pin",
            "246810",
        ]])
    };
    let refused = issue(format!("{NORA}\n{}", NORA.replace("-17", "-32")));
    assert!(
        refused.error() == "invalid_input"
            && refused.stderr.contains("line 3, column 4 (date_of_birth)")
            && !out.exists()
    );

    let letters = issue(format!("{NORA}\n{NORA}\n../../x,/,,1980-01-01,,,,,,")).succeeded().json();
    assert_eq!(std::fs::read_dir(&out).unwrap().count(), 3);
    let shown = eidwerk(&[&["card", "show", text(&letters[1]["file"])]]).succeeded();
    assert_eq!(
        (&shown.json()["holder"]["family_name"], &letters[1]["holder"]["postal_code"]),
        (&json!("BÄCKER"), &json!("04109"))
    );
    assert!(!shown.stdout.contains("\"246810\"") && !shown.stdout.contains(text(&letters[1]["puk"])));
}

#[test]
fn the_terminal_commands_work_on_one_card() {
    let world = Served::start(&[]);
    let letter = world.new_card(&["--profile", "permit-2015", "--fault", "pin-blocked"]);
    let card = ["--card", text(&letter["file"])];
    let at = [&card[..], &["--sandbox", world.directory(), "--can", text(&letter["can"])]].concat();
    let terminal = |arguments: &[&str]| eidwerk(&[&["terminal"], arguments, &at]).succeeded().json();
    let state = || eidwerk(&[&["pin", "status"], &card]).succeeded().json()["state"].take();

    assert_eq!(state(), "blocked");
    eidwerk(&[&["pin", "unblock", "--puk", text(&letter["puk"])], &card]).succeeded();
    terminal(&["deactivate"]);
    assert_eq!(state(), "deactivated");
    terminal(&["activate"]);
    terminal(&["set-pin", "--new-pin", "111222"]);
    eidwerk(&[&["pin", "change", "--pin", "111222", "--new-pin", "333444"], &card]).succeeded();

    let conditions = "ERWERBSTÄTIGKEIT GESTATTET ".repeat(20);
    terminal(&[
        "write",
        "--city",
        "ULM",
        "--postal-code",
        "89073",
        "--community-id",
        "02760804210000",
        "--auxiliary-conditions",
        &conditions,
        "--auxiliary-conditions-2",
        "B",
    ]);
    let read =
        terminal(&["read", "--fields", "address,auxiliary_conditions", "--age", "18", "--community-id", "027608"]);
    let address = json!({ "postal_code": "89073", "city": "ULM", "country": "D" });
    assert_eq!(
        read["data"],
        json!({ "address": address, "auxiliary_conditions": conditions, "age_verified": true, "place_verified": true })
    );

    let portrait = world.file("portrait.jpg");
    let report = terminal(&[
        "inspect",
        "--procedure",
        "advanced",
        "--access",
        "bac",
        "--mrz",
        text(&letter["mrz"]),
        "--portrait",
        path(&portrait),
    ]);
    assert!(report["checks"].as_array().unwrap().iter().all(|check| check["passed"] == true));
    assert_eq!((&report["checks"][0]["name"], &report["fingerprints"]), (&json!("bac"), &Value::from(2)));
    assert!(std::fs::read(portrait).unwrap().starts_with(b"\xFF\xD8"));
}

#[test]
fn inspect_reads_every_armour_and_survives_damage() {
    let image = LAB.image("id-2021", &[]);
    let terminal = LAB.terminal(AT, AT.all_rights()).credentials;
    let certificate = terminal.certificate.encode();
    let (plain, base64) = (hex::encode_upper(&certificate), openssl::base64::encode_block(&certificate));
    let spaced: String = certificate.iter().map(|byte| format!("0x{byte:02x}, ")).collect();
    let utf16: Vec<u8> = format!("\u{FEFF}{plain}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let pem = format!("text before\n-----BEGIN CV CERTIFICATE-----\r\n{base64}\r\n-----END CV CERTIFICATE-----\r\n");
    for form in [
        &certificate[..],
        plain.as_bytes(),
        spaced.as_bytes(),
        &utf16,
        base64.trim_end_matches('=').as_bytes(),
        pem.as_bytes(),
    ] {
        assert_eq!(eidwerk_inspect::inspect(form).unwrap()["chr"], "DELABTERM00001");
    }
    let kind = |text: &str| eidwerk_inspect::inspect(text.as_bytes()).map(|described| described["kind"].clone()).ok();
    assert_eq!(
        ["00 A4 04 0C 09 E80704007F00070302", "63C2", "00B09C0000\n6B00", "hello world"].map(kind),
        [Some(json!("command_apdu")), Some(json!("response_apdu")), Some(json!("apdus")), None]
    );

    let mut files =
        vec![certificate, LAB.signed_list(&[]), terminal.sectors[0].encode(), LAB.documents.csca().to_vec()];
    for application in image.files.applications() {
        files.extend(
            (0x0101..=0x011E)
                .chain([0x2F00, 0x2F01])
                .filter_map(|id| Some(image.files.get(application, eidwerk_eac::file::FileId(id))?.to_vec())),
        );
    }
    let mut random = Seeded(1);
    for file in files {
        eidwerk_inspect::inspect(&file).unwrap_or_else(|error| panic!("{}: {error}", hex::encode(&file)));
        // An error is fine here; a panic is not.
        (0..150).for_each(|_| drop(eidwerk_inspect::inspect(&random.damage(&file))));
    }
}
