//! The life of a card, and of a world.

use eidwerk_authority::issuing::Order;
use eidwerk_authority::people::People;
use eidwerk_background::admin::{Command, Key, Role};
use eidwerk_card::{Card, storage};
use eidwerk_eac::password::Password;
use eidwerk_ecard::Clock;
use eidwerk_sandbox::{Options, Sandbox};
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_card_from_its_application_to_its_loss_and_back() {
    let mut world = Served::start(&[]);
    let out = world.file("out");
    let out = ["--out", path(&out)];
    let person =
        ["--given-names", "Karl Theodor", "--family-name", "Möller", "--date-of-birth", "13.07.1964", "--city", "Köln"];
    let application = world.command(&[&["issuing", "apply"], &person, &out]).succeeded().json()[0].take();
    assert!(!contains(&std::fs::read(text(&application)).unwrap(), b"Karl"));
    let made = world.command(&[&["issuing", "produce", text(&application)], &out]).succeeded().json()[0].take();
    let letter = std::fs::read_to_string(text(&made["pin_letter"])).unwrap();
    assert!(["transport_pin", "puk", "revocation_password"].iter().all(|secret| letter.contains(text(&made[secret]))));
    let (card, can, number) =
        (["--card", text(&made["file"])], ["--can", text(&made["can"])], text(&made["document_number"]));
    let register = |world: &Served| world.command(&[&["issuing", "show", number]]).succeeded().json();
    assert_eq!(register(&world)["handed_over"], false);
    world.command(&[&["issuing", "check"], &card, &can]).succeeded();
    assert_eq!(register(&world)["handed_over"], true);

    let both_shops = |world: &Served, pin: &str| {
        let urls = [&world.manifest.tc_token_url.psk, &world.manifest.second_service.tc_token_url.attached];
        urls.map(|url| world.log_in(url, &[card[0], card[1], "--pin", pin]).1)
    };
    assert_eq!(both_shops(&world, text(&made["transport_pin"]))[0]["error"], "cancelled");
    eidwerk(&[&["pin", "change", "--pin", text(&made["transport_pin"]), "--new-pin", "246810"], &card]).succeeded();
    let first = both_shops(&world, "246810");
    assert_eq!(first[0]["data"]["address"]["city"], "Köln");
    assert_ne!(text(&first[0]["data"]["pseudonym"]), text(&first[1]["data"]["pseudonym"]));

    // He moves twice: once at the counter, once online.
    let ulm = ["--street", "Weg 1", "--postal-code", "89073", "--city", "Ulm", "--community-id", "02760804210000"];
    let amended = world.command(&[&["amend", "address"], &ulm, &card, &can, &out]).succeeded().json();
    assert_eq!(eidwerk(&[&["inspect", text(&amended["seal"])]]).json()["address"], "89073WEG1");
    let dresden =
        ["--street", "Am Markt 1", "--postal-code", "01067", "--city", "Dresden", "--community-id", "02761406120000"];
    let order = world.command(&[&["service", "order-address", number], &dresden]).succeeded().json();
    world.command(&[&["service", "change-address", text(&order["id"]), "--pin", "246810"], &card]).succeeded();
    assert_eq!(register(&world)["holder"]["city"], "Dresden");

    // He forgets his PIN.
    let posted = world.command(&[&["service", "pin-reset"], &card, &can]).succeeded().json();
    assert_eq!(posted["address"], json!(["Am Markt 1", "01067 Dresden"]));
    assert_eq!(
        world.log_in(&world.manifest.tc_token_url.psk, &[card[0], card[1], "--pin", "246810"]).0.error(),
        "pin_deactivated"
    );
    let reset: Value =
        serde_json::from_slice(&std::fs::read(text(&posted["letter"]).replace(".html", ".json")).unwrap()).unwrap();
    world
        .command(&[&["service", "pin-reset", "--code", &text(&reset["activation_code"]).to_lowercase()], &card, &can])
        .succeeded();
    let moved = both_shops(&world, text(&reset["pin"]));
    assert_eq!(
        (&moved[1]["data"]["address"]["city"], &moved[1]["data"]["pseudonym"]),
        (&json!("Dresden"), &first[1]["data"]["pseudonym"])
    );

    // He loses the card, and the world is killed as soon as the hotline has said yes.
    let holder = [
        "--born",
        "1964-07-13",
        "--family-name",
        "MÖLLER",
        "--given-names",
        "karl",
        "--password",
        text(&made["revocation_password"]),
    ];
    let code = run(EIDWERK, &[&["revocation", "code"], &holder[..]].concat()).succeeded().stdout;
    let revocation =
        |world: &Served, arguments: &[&str]| world.command(&[&["revocation"], arguments, &["--code", code.trim()]]);
    assert_eq!(
        revocation(&world, &["block", "--as", "hotline"]).succeeded().json(),
        json!({ "status": "ok", "blocked": true })
    );
    world = world.restart();
    let refused = json!({ "status": "error", "error": "document_revoked" });
    assert_eq!(both_shops(&world, text(&reset["pin"])), [refused.clone(), refused]);
    assert_eq!(world.command(&[&["service", "pin-reset"], &card, &can]).error(), "document_revoked");
    assert_eq!(revocation(&world, &["status"]).json()["police"], false);
    assert_eq!(
        world.command(&[&["revocation", "block", "--document-number", number, "--police"]]).json()["police"],
        true
    );

    assert_eq!(revocation(&world, &["unblock", "--as", "hotline"]).error(), "not_permitted");
    let found = revocation(&world, &["unblock"]).succeeded().json();
    assert_eq!((&found["blocked"], &found["police"]), (&json!(false), &json!(true)));
    assert_eq!(both_shops(&world, text(&reset["pin"])), moved);

    // No database holds his data in the clear, and the CA does not know his code.
    for file in std::fs::read_dir(world.file("authority")).unwrap().map(|entry| entry.unwrap().path()) {
        let content = std::fs::read(&file).unwrap();
        assert!(
            !["Theodor", "Dresden", text(&made["revocation_password"])]
                .iter()
                .any(|secret| contains(&content, secret.as_bytes()))
        );
        assert!(path(&file).contains("revocation.sqlite") || !contains(&content, code.trim().as_bytes()));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_world_runs_for_400_days_without_a_failed_authentication() {
    let (directory, clock, mut options) = (scratch(), Clock::default(), Options::default());
    (options.directory, options.clock) = (directory.path().to_owned(), clock.clone());
    let sandbox = Sandbox::start(options).await.unwrap();
    let (world, manifest, mut order) = (sandbox.world(), sandbox.manifest(), Order::default());
    let people = People::read(format!("{HEADINGS}\n{NORA}\n{NORA}").as_bytes(), None, today()).unwrap().people;
    order.pin = Password::pin("123456").ok();
    let letters = world.issue_cards(&people, &order, directory.path(), &|| {}).await.unwrap();
    let [mut daily, mut unused] = [0, 1].map(|index| Card::new(storage::read(&letters[index].file).unwrap()).unwrap());

    // The client has known only the first root, and checks every date.
    let mut client = eidwerk_client::Options::default();
    client.trusted_cvcas = vec![eidwerk_eac::cvc::Certificate::parse(&std::fs::read(&manifest.cvca).unwrap()).unwrap()];
    client.clock = clock.clone();
    let log_in = async |card: &mut Card| {
        let consent = eidwerk_client::start(&manifest.tc_token_url.psk, client.clone())
            .await
            .map_err(|ending| ending.outcome)
            .ok()
            .unwrap();
        let shown = consent.request().certificate.body().clone();
        let ending = consent.accept(card, &Password::pin("123456").unwrap().into(), &[].into()).await;
        assert_eq!(ending.outcome, Ok(()), "on {}", clock.today());
        assert_eq!(shop_result(&ending.refresh_url.unwrap()).await["data"]["given_names"], "NORA");
        shown
    };
    let mut shown = Vec::new();
    for day in (2..=400).step_by(2) {
        clock.advance(2 * DAY);
        // The jump has made the list stale. Nobody tells the server: it notices by itself.
        let is_current = |checked: &i64| clock.now() - checked < DAY;
        until("the server's round", || sandbox.server().status("shop").unwrap().block_list_checked.filter(is_current))
            .await;
        if day % 150 == 0 {
            world.administer(Role::Operator, Command::RollOver { key: Key::Cvca }).await.unwrap();
        }
        shown.push(log_in(&mut daily).await);
    }
    log_in(&mut unused).await;
    assert!(unused.image().trust_points.iter().any(|point| point.holder().to_string() == "DETESTAT00003"));
    shown.dedup_by_key(|body| body.holder.clone());
    assert!(shown.len() >= 200);
    shown.dedup_by_key(|body| body.authority.clone());
    assert!(shown.len() >= 9, "{} document verifiers", shown.len());
}
