//! `serve --trace`.

use eidwerk_eac::Failure;
use eidwerk_eac::crypto::Secret;
use eidwerk_eac::trace::Tracer;
use eidwerk_server::{Config, Settings};
use serde_json::Value;

use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn a_developer_s_own_server_shows_its_messages_only_when_asked() {
    let world = Served::start(&[]);
    let site = Site::enrol(&world, "DEONE").await;
    let quiet = Node::start(&site, &[]).await;
    site.log_in(&quiet, &world, "erika").await;
    assert!(!quiet.log().contains("\"trace\"") && !quiet.log().contains("ERIKA"));
    drop(quiet);

    let node = Node::start_with(&site, &[], &["--trace"]).await;
    site.log_in(&node, &world, "erika").await;
    site.log_in(&node, &world, "revoked").await;
    let lines: Vec<Value> = node.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let sessions: Vec<_> = lines.iter().filter(|line| line["event"] == "opened").map(|line| &line["session"]).collect();
    let shows = |login: usize, kind: &str, part: &str| {
        let mut own = lines.iter().filter(|line| line["session"] == *sessions[login]);
        own.any(|line| line[kind].as_str().is_some_and(|content| content.contains(part)))
    };
    assert!(shows(0, "xml", "StartPAOS") && shows(0, "apdu", &hex::encode("ERIKA")), "{}", node.log());
    assert!(shows(1, "failure", "document_revoked") && !shows(0, "failure", ""), "{}", node.log());
}

#[test]
fn production_refuses_a_tracer() {
    let config = Config::new(std::path::PathBuf::from("never opened"), Secret::new([1; 32]), LAB.trust());
    let mut settings = Settings::new(config, Vec::new(), None).in_production();
    assert_eq!(failure(settings.trace(Tracer::new(|_, _| {}))), Some(Failure::InvalidInput));
    settings.trace(Tracer::default()).unwrap();
}
