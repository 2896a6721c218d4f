//! `init`, `check` and `serve`.

use std::fs;

use eidwerk_eac::Failure;
use serde_json::{Value, json};

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn two_providers_share_a_server_and_nothing_else() {
    let world = Served::start(&[]);
    let (first, second) = (Site::enrol(&world, "DEONE").await, Site::enrol(&world, "DETWO").await);
    let mut table = second.config().split_once("[[provider]]").unwrap().1.to_owned();
    for name in ["service-client-cert.pem", "ca-client-cert.pem", "ca-client-key.pem"] {
        table = table.replace(&format!("\"{name}\""), &format!("{:?}", second.file(name)));
    }
    fs::write(first.file("eidwerk.toml"), format!("{}[[provider]]{table}open_sessions = 1\n", first.config())).unwrap();
    let checked = eidwerk(&[&["check", "--config", path(&first.file("eidwerk.toml"))]]).succeeded().json();
    assert_eq!(
        (&checked["providers"]["detwo"]["chr"], &checked["providers"]["deone"]["block_list_entries"]),
        (&json!("DETWO00001"), &json!(1))
    );

    let node = Node::start(&first, &[]).await;
    let (one, two) = (first.log_in(&node, &world, "erika").await, second.log_in(&node, &world, "erika").await);
    assert!(one["data"]["given_names"] == "ERIKA" && two["data"]["given_names"] == "ERIKA");
    assert_ne!(one["data"]["pseudonym"], two["data"]["pseudonym"]);
    assert_eq!(second.log_in(&node, &world, "revoked").await["error"], "document_revoked");

    let opened = second.open(&node, &node).await.unwrap();
    assert_eq!(failure(second.open(&node, &node).await), Some(Failure::TooManySessions));
    assert_eq!(first.log_in(&node, &world, "erika").await, one);
    assert_eq!(second.result(&node, &opened).await.unwrap(), json!({ "status": "pending" }));
    present(second.begin(&opened).await.unwrap(), &world, "erika").await.unwrap();
    assert_eq!(failure(first.result(&node, &opened).await), Some(Failure::InvalidSession));
    assert_eq!(second.result(&node, &opened).await.unwrap(), two);
    assert_eq!(failure(second.result(&node, &opened).await), Some(Failure::InvalidSession));

    let kept = first.open(&node, &node).await.unwrap();
    assert_eq!(first.claim(&node, &kept, "early").await.unwrap()["status"], "pending");
    present(first.begin(&kept).await.unwrap(), &world, "erika").await.unwrap();
    assert_eq!(second.claim(&node, &kept, "a").await.unwrap()["error"], "invalid_session");
    assert_eq!(first.claim(&node, &kept, "a").await.unwrap(), one);
    assert_eq!(first.claim(&node, &kept, "b").await.unwrap()["error"], "invalid_session");
    assert_eq!(failure(first.result(&node, &kept).await), Some(Failure::InvalidSession));
    second.delete(&node, &kept).await;
    assert_eq!(first.claim(&node, &kept, "a").await.unwrap(), one);
    first.delete(&node, &kept).await;
    assert_eq!(first.claim(&node, &kept, "a").await.unwrap()["error"], "invalid_session");

    let (_, metrics) = node.monitor("metrics").await.unwrap();
    for line in [
        "eidwerk_authentications_total{provider=\"detwo\",outcome=\"ok\"} 2",
        "eidwerk_authentications_total{provider=\"detwo\",outcome=\"document_revoked\"} 1",
        "eidwerk_open_sessions{provider=\"deone\"} 0",
        "eidwerk_provider_ready{provider=\"deone\"} 1",
    ] {
        assert!(metrics.lines().any(|found| found == line), "{metrics}");
    }
    let log = node.log();
    let events: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let own = events.iter().filter(|event| event["session"] == text(&opened["session"])[..12]);
    assert_eq!(own.map(|event| text(&event["event"])).collect::<Vec<_>>(), ["opened", "finished", "fetched"]);
    for secret in ["ERIKA", text(&one["data"]["pseudonym"]), text(&opened["psk"]["key"]), text(&opened["session"])] {
        assert!(!log.contains(secret) && !metrics.contains(secret));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_running_authentication_outlasts_sigterm_and_an_open_session_a_restart() {
    let world = Served::start(&[]);
    let site = Site::enrol(&world, "DEONE").await;
    let mut node = Node::start(&site, &[]).await;
    let (running, waiting) = (site.open(&node, &node).await.unwrap(), site.open(&node, &node).await.unwrap());
    let consent = site.begin(&running).await.unwrap();
    run("sh", &["-c", &format!("kill {}", node.process.0.id())]).succeeded();
    eventually("the end of listening", || std::net::TcpStream::connect(node.origin(1).replace("https://", "")).err());
    present(consent, &world, "erika").await.unwrap();
    assert!(node.process.0.wait().unwrap().success() && !node.log().contains("cut off"));

    let restarted = Node::start(&site, &[]).await;
    assert_eq!(site.result(&restarted, &running).await.unwrap()["data"]["given_names"], "ERIKA");
    site.publish(&waiting, &node, &restarted);
    present(site.begin(&waiting).await.unwrap(), &world, "minor").await.unwrap();
    assert_eq!(site.result(&restarted, &waiting).await.unwrap()["data"]["given_names"], "LENA");
}

#[tokio::test(flavor = "multi_thread")]
async fn check_names_the_key_that_is_wrong() {
    let world = Served::start(&[]);
    let site = Site::enrol(&world, "DEONE").await;
    let (good, file) = (site.config(), site.file("changed.toml"));
    let check = |text: String| {
        fs::write(&file, text).unwrap();
        eidwerk(&[&["check", "--config", path(&file)]])
    };
    let key = fs::read_to_string(site.file("database.key")).unwrap();
    fs::write(site.file("database.key"), format!("\u{FEFF}{key}\r\n")).unwrap();
    check(format!("\u{FEFF}{}", good.replace('\n', "\r\n"))).succeeded();
    let shop = format!("{:?}\nkey = {:?}", world.manifest.service.tls_cert, world.manifest.service.tls_key);
    let server = "\"server-cert.pem\"\nkey = \"server-key.pem\"";
    let line = good.lines().position(|line| line.starts_with("session_seconds")).unwrap() + 1;
    for (old, new, error, names) in [
        ("mode = \"test\"", "mode = test", "invalid_input", "put text in quotes, as in mode = "),
        ("mode = \"test\"", "mode = \"tset\"", "invalid_input", "mode must be \"test\" or \"production\""),
        ("mode = \"test\"", "mode = \"test\"\nmode = \"test\"", "invalid_input", "mode is there twice"),
        ("mode = \"test\"", "mode = \"test", "invalid_input", "mode needs one quote before"),
        ("mode = \"test\"", "mode\u{A0}= \"test\"", "invalid_input", "no-break space"),
        ("\n", "\r", "invalid_input", "CR alone"),
        ("format = 1", "```toml\nformat = 1", "invalid_input", "remove the ``` lines"),
        (&good, "\n", "invalid_input", "the file is empty"),
        ("why = false", "why = \"no\"", "invalid_input", "tell_clients_why must be true or false"),
        ("[\"csca.der\"]", "\"csca.der\"", "invalid_input", "cscas must be a list"),
        ("key = \"server-key.pem\"", "", "invalid_input", "the section that begins here needs key"),
        ("\"server.sqlite\"", "5", "invalid_input", "url must be text in quotes"),
        ("[[provider]]", "[provider]", "invalid_input", "two brackets"),
        ("\"server.sqlite\"", "\"sever.sqlite\"", "database_missing", "no database at"),
        ("format = 1", "format = 2\nnew = 1", "format_too_new", "format 2"),
        ("mode = \"test\"", "mode = \"production\"", "invalid_input", "test PKI"),
        ("session_seconds", "sesion_seconds", "invalid_input", "sesion_seconds"),
        (
            "session_seconds = 900",
            "session_seconds = 0",
            "invalid_input",
            &*format!("line {line}: session_seconds must be a whole number from 1"),
        ),
        ("xml_depth = 32", "xml_depth = 33", "invalid_input", "limits.xml_depth"),
        ("\"server-key.pem\"", "\"service-key.pem\"", "invalid_input", "does not belong"),
        (server, "\"service-cert.pem\"\nkey = \"service-key.pem\"", "invalid_input", "RSA"),
        (server, &shop, "tls_certificate_not_listed", "tls.certificate"),
        ("\"csca.der\"", "\"missing.der\"", "storage_failed", "trust.cscas"),
        ("\"database.key\"", "\"tls-ca.pem\"", "invalid_input", "database.key_file"),
        ("\"server.sqlite\"", "\"mysql://db\"", "invalid_input", "database.url"),
        ("paos_url = \"https", "paos_url = \"http", "invalid_input", "listen.paos_url"),
        ("\"list-signer.der\"", "\"csca.der\"", "list_signature_invalid", "deone"),
        ("ca_trust = \"tls-ca.pem\"", "ca_trust = \"csca.der\"", "tls_failed", "deone"),
    ] {
        assert!(good.contains(old), "{old}");
        let refused = check(good.replace(old, new));
        assert!(refused.error() == error && refused.stderr.contains(names), "{new}: {}", refused.stderr);
    }
    let twice =
        check(format!("{good}[[provider]]{}", good.split_once("[[provider]]").unwrap().1.replace("deone", "other")));
    assert!(twice.stderr.contains("same client_certificate"));
    let again = world.command(&[&["init", "--out", path(&site.file(""))]]);
    assert!(again.stderr.contains("exists already") && site.config() == good);
}

#[test]
fn the_benchmark_gives_a_ratio() {
    for interface in ["json", "soap"] {
        let report = eidwerk(&[&[
            "bench",
            "auth",
            "--authentications",
            "7",
            "--block-list-entries",
            "5000",
            "--interface",
            interface,
        ]]);
        let report = report.succeeded().json();
        // The sandbox's revoked card is on the list too.
        assert!(
            report["ratio"].is_f64() && report["authentications"] == 7 && report["block_list_entries"] == 5001,
            "{report}"
        );
    }
}
