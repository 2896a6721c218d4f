//! The sandbox's console, through its JSON API.

use serde_json::{Value, json};

use crate::support::*;

#[track_caller]
fn change(world: &Served, route: &str, body: Value) -> Value {
    let reply = world.api(route, Some(body));
    assert_eq!(reply.status, 200, "{}", reply.body);
    reply.json()
}

/// Through the sandbox's own client, and what the shop received.
fn log_in(world: &Served, card: &str) -> Value {
    let page = activate(&world.manifest.client_url, &world.manifest.tc_token_url.psk).agree();
    let back = page.submit(&[("reader", card)]).enter("123456").leave();
    plain_http(&back, &[("accept", "application/json")], None).json()
}

#[test]
fn a_card_is_made_edited_blocked_and_broken() {
    let world = Served::start(&[]);
    let holder = json!({ "given_names": "<b>ZOË", "family_name": "BÄCKER", "date_of_birth": "17.05.1980" });
    let made = change(&world, "cards", json!({ "name": "zoe", "holder": holder }));
    let first = log_in(&world, "zoe")["data"].take();
    assert_eq!((text(&first["given_names"]), text(&first["date_of_birth"])), ("<b>ZOË", "1980-05-17"));
    for page in
        [open_page(&world.manifest.console_url).body, text(&world.api("cards/zoe/letter", None).json()["html"]).into()]
    {
        assert!(page.contains("&#60;b&#62;ZOË") && !page.contains("<b>"));
    }
    assert!(world.api("cards/zoe/letter", None).has(text(&made["puk"])));

    let address =
        json!({ "street": "WEG 1", "postal_code": "04109", "city": "LEIPZIG", "community_id": "02761407130000" });
    change(&world, "cards/zoe/edit", json!({ "holder": address }));
    let moved = log_in(&world, "zoe")["data"].take();
    assert_eq!((text(&moved["address"]["city"]), &moved["pseudonym"]), ("LEIPZIG", &first["pseudonym"]));
    change(&world, "cards/zoe/edit", json!({ "holder": { "family_name": "KOCH" } }));
    let married = log_in(&world, "zoe")["data"].take();
    assert!(married["family_name"] == "KOCH" && married["pseudonym"] != first["pseudonym"]);

    assert_eq!(change(&world, "cards/zoe/block", json!({}))["blocked"], true);
    assert_eq!(log_in(&world, "zoe")["error"], "document_revoked");
    change(&world, "cards/zoe/unblock", json!({}));
    assert_eq!(log_in(&world, "zoe")["status"], "ok");
    for (fault, error) in [("cloned", "document_not_genuine"), ("expired", "document_expired")] {
        change(&world, "cards/zoe/break", json!({ "fault": fault }));
        assert_eq!(log_in(&world, "zoe")["error"], error);
    }
    assert_eq!(change(&world, "cards/zoe/break", json!({ "fault": "pin-blocked" }))["pin_state"], "blocked");
    change(&world, "cards/zoe/remove", json!({}));
    let replaced = change(&world, "cards/erika/replace", json!({}));
    let published: Value = serde_json::from_slice(&std::fs::read(world.file("sandbox.json")).unwrap()).unwrap();
    assert_eq!(published["cards"]["erika"]["revocation_code"], replaced["revocation_code"]);
    assert_eq!(world.api("cards", None).json().as_array().unwrap().len(), 6);
}

#[test]
fn bad_calls_are_named_and_need_the_key() {
    let world = Served::start(&[]);
    let holder = json!({ "given_names": "A", "family_name": "B", "date_of_birth": "1980-05-17" });
    let calls = [
        ("cards", json!({ "name": "../x", "holder": holder }), 400, "a name has"),
        ("cards", json!({ "name": "erika", "holder": holder }), 400, "already"),
        ("cards", json!({ "name": "x", "holder": { "given_names": "A" } }), 400, "date_of_birth"),
        ("cards", json!({ "name": "x", "holder": holder, "colour": 1 }), 400, "colour"),
        ("cards/nobody/block", json!({}), 404, "no card"),
        ("cards/erika/remove", json!({}), 400, "replace it"),
        ("cards/revoked/edit", json!({ "holder": { "street": "WEG 2" } }), 409, "document_revoked"),
        ("date", json!({ "days": -1 }), 400, "must be from"),
        ("date", json!({ "date": "2100-01-01" }), 400, "2079"),
        ("providers", json!({ "holder": "../x", "url": "https://localhost:1" }), 400, "no holder"),
        ("providers", json!({ "holder": "DETESTSHOP", "url": "https://localhost:1" }), 400, "own services"),
        ("providers", json!({ "holder": "DETESTSEID", "url": "https://localhost:1" }), 400, "own services"),
        ("providers", json!({ "holder": "DETESTPERSO", "url": "https://localhost:1" }), 400, "own services"),
        ("providers", json!({ "holder": "DETESTSITE", "url": "https://localhost:1" }), 400, "own services"),
    ];
    for (route, body, status, cause) in calls {
        assert_eq!(world.api(route, Some(body)).shows(&[cause]).status, status, "{route}");
    }
    let api = &world.manifest.console_api_url;
    for url in [format!("{api}/world"), format!("{api}/world?key=00"), api.replace("api", "cards/erika")] {
        assert_eq!(open_page(&url).status, 401);
    }
    let foreign = [("origin", "https://shop.example")];
    assert_eq!(
        plain_http(&format!("{api}/cards/erika/block?key={}", world.manifest.console_key), &foreign, Some("")).status,
        403
    );
}

#[test]
fn the_date_and_a_provider_outlast_a_restart() {
    let world = Served::start(&[]);
    let provider = json!({ "holder": "DEMINE", "url": "https://localhost:1" });
    change(&world, "providers", provider);
    let added = change(&world, "providers", json!({ "holder": "DEMINE", "url": "https://localhost:2/x" }));
    assert_eq!(log_in(&world, "minor")["data"]["age_verified"], false);
    let moved = change(&world, "date", json!({ "days": 400 }));
    assert_eq!(log_in(&world, "minor")["data"]["age_verified"], true);
    let world = world.restart();
    assert_eq!((world.api("date", None).json(), log_in(&world, "erika")["status"].take()), (moved, "ok".into()));
    let kept = world.api("providers", None).json()[0].take();
    assert_eq!((text(&kept["url"]), &kept["tls_cert"]), ("https://localhost:2", &added["tls_cert"]));
}

#[test]
fn a_trace_has_every_party_and_marks_the_failure() {
    let world = Served::start(&[]);
    let latest = || world.api(&format!("traces/{}", world.api("traces", None).json()[0]["id"]), None).json();
    let steps = |trace: &Value| -> Vec<String> {
        let step = |message: &Value| ["from", "to", "name"].map(|key| text(&message[key])).join(" ");
        trace["messages"].as_array().unwrap().iter().map(step).collect()
    };
    log_in(&world, "erika");
    let trace = latest();
    let expected = [
        "browser client Activation",
        "service server useIDRequest",
        "service client TC Token",
        "client server StartPAOS",
        "client card READ BINARY: EF.CardAccess",
        "server card READ BINARY: DG4, Given name(s)",
        "server client StartPAOSResponse",
        "server service getResultResponse",
        "service browser Result",
    ];
    assert_eq!(steps(&trace).into_iter().filter(|step| expected.contains(&&**step)).collect::<Vec<_>>(), expected);
    let answer = steps(&trace).iter().position(|step| step == expected[5]).unwrap() + 1;
    assert!(trace["status"] == "ok" && trace["messages"][answer]["decoded"].to_string().contains("ERIKA"));
    assert!(!trace.to_string().contains(&hex::encode("123456")));

    let card = path(&world.manifest.cards["revoked"].file);
    let (client, _) = world.log_in(&world.manifest.tc_token_url.psk, &["--card", card, "--pin", "123456", "--trace"]);
    assert!(client.stderr.contains("EF.CardSecurity") && client.stderr.contains("document_revoked"));
    let trace = latest();
    let at = steps(&trace).iter().position(|step| step == "server server document_revoked").unwrap();
    assert_eq!(trace["messages"][at]["failure"]["remedy"], eidwerk_eac::Failure::DocumentRevoked.remedy());
    assert_eq!(world.api("traces", None).json().as_array().unwrap().len(), 2);
}
