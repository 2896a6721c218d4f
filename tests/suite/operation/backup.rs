//! `backup` and `restore`, and a database that is not the expected one.

use std::fs;

use eidwerk_eac::Failure;
use eidwerk_eac::crypto::Secret;
use eidwerk_eac::field::Field;
use eidwerk_server::{Config, Database, Refresh, Settings};
use eidwerk_storage::Sqlite;
use serde_json::Value;

use crate::foreign::postgres::Postgres;
use crate::going_live::deployment::{Deployment, PROVIDER};
use crate::support::*;

fn remove_database(site: &Site) {
    for ending in ["", "-wal", "-shm"] {
        let _ = fs::remove_file(site.file(&format!("server.sqlite{ending}")));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_database_is_noticed_and_restored() {
    let world = Served::start(&[]);
    let site = Site::enrol(&world, "DEONE").await;
    let config = site.file("eidwerk.toml");
    let command = |words: &[&str]| eidwerk(&[words, &["--config", path(&config)]]);
    let file = site.file("saved");
    let backup = || command(&["backup", "--out", path(&file)]);
    let restore = || command(&["restore", "--from", path(&file)]);
    assert_eq!(backup().error(), "database_missing");

    let node = Node::start(&site, &[]).await;
    let before = site.log_in(&node, &world, "erika").await;
    assert_eq!(backup().succeeded().json()["providers"][0], "deone");
    assert!(backup().stderr.contains("exists already"));
    drop(node);
    remove_database(&site);
    assert_eq!(command(&["serve"]).error(), "database_missing");

    let saved = fs::read_to_string(&file).unwrap();
    let flipped = if saved.ends_with("0\"}") { "1\"}" } else { "0\"}" };
    for (content, error) in [
        (saved[..saved.len() / 2].to_owned(), "invalid_input"),
        (format!("{}{flipped}", &saved[..saved.len() - 3]), "invalid_input"),
        (saved.replace("\"format\":1", "\"format\":2"), "format_too_new"),
    ] {
        fs::write(&file, content).unwrap();
        assert_eq!(restore().error(), error);
    }
    fs::write(&file, format!("{saved}\r\n")).unwrap();
    let key = fs::read(site.file("database.key")).unwrap();
    fs::write(site.file("database.key"), "11".repeat(32)).unwrap();
    assert_eq!(restore().error(), "wrong_database_key");
    fs::write(site.file("database.key"), key).unwrap();
    assert!(!site.file("server.sqlite").exists());
    restore().succeeded();
    restore().succeeded();

    let node = Node::start(&site, &[]).await;
    assert_eq!(site.log_in(&node, &world, "erika").await, before);
    assert_eq!(site.get(&node, "/v1/provider").await["certificate"]["chr"], "DEONE00001");
    fs::write(site.file("database.key"), "11".repeat(32)).unwrap();
    assert_eq!(command(&["check"]).error(), "wrong_database_key");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_of_day_0_gives_the_same_pseudonyms_on_day_30() {
    let deployment = Deployment::new(true, |licence| licence.rights.push("pseudonym".into())).await;
    let mut card = deployment.issue().await;
    let setup = |name| deployment.setup(deployment.sqlite(name));
    let node = setup("lost").start().await;
    deployment.register_request_signer(&node).await;
    deployment.await_ready(&node).await;
    let on_day_0 = deployment.read(&node, &node, &mut card, Field::Pseudonym).await.unwrap();
    assert!(on_day_0["pseudonym"].is_string());
    let first_certificate = node.holder_reference();
    let (backup, _) = Settings::new(setup("lost").config, Vec::new(), None).backup().await.unwrap();
    for _ in 0..30 {
        deployment.authority.clock.advance(DAY);
        node.server.refresh(PROVIDER, Refresh::Due).await.unwrap();
    }
    let last_certificate = node.holder_reference();
    assert!(last_certificate > first_certificate);
    drop(node);

    let restore = async |name| Settings::new(setup(name).config, Vec::new(), None).restore(&backup).await;
    assert!(restore("lost").await.err().unwrap().detail().contains("may be newer"));
    restore("restored").await.unwrap();
    let node = setup("restored").start().await;
    deployment.await_ready(&node).await;
    assert!(node.holder_reference() > last_certificate);
    assert_eq!(deployment.read(&node, &node, &mut card, Field::Pseudonym).await.unwrap(), on_day_0);
}

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

/// `fixtures.rs` logs in at a server that was upgraded like this.
#[tokio::test(flavor = "multi_thread")]
async fn a_database_of_0_1_is_saved_unchanged_and_upgraded_only_with_its_key() {
    let world: Value = serde_json::from_slice(&fs::read(format!("{FIXTURES}/0.1/world/world.json")).unwrap()).unwrap();
    let key: Secret = serde_json::from_value(world["content"]["database_key"].clone()).unwrap();
    let directory = scratch();
    let database = directory.path().join("server.sqlite");
    fs::copy(format!("{FIXTURES}/0.1/world/server.sqlite"), &database).unwrap();
    let schema_version = async || Sqlite::schema_version(&database).unwrap();
    upgrade(database.clone().into(), key, &["library", "shop", "smart-eid"], schema_version).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_postgresql_database_of_0_1_is_upgraded_in_the_same_way() {
    let postgres = Postgres::start();
    let (url, dump) = (postgres.url(), format!("{FIXTURES}/postgresql-0.1/server.sql"));
    run("psql", &[&url, "--set", "ON_ERROR_STOP=1", "--file", &dump]).succeeded();
    let key = Secret::new(bytes(fs::read_to_string(format!("{FIXTURES}/0.1/eid/database.key")).unwrap().trim()));
    let schema_version = async || eidwerk_storage::postgres::schema_version(&url).await.unwrap();
    upgrade(Database::Postgres(url.clone()), key, &["deexample"], schema_version).await;
}

/// The order of `docs/backup.md`.
async fn upgrade(database: Database, key: Secret, providers: &[&str], schema_version: impl AsyncFn() -> u32) {
    let settings =
        |key: &Secret| Settings::new(Config::new(database.clone(), key.clone(), LAB.trust()), Vec::new(), None);

    let (_, before) = settings(&key).backup().await.unwrap();
    assert_eq!(before.providers, providers);
    assert_eq!(failure(settings(&key).open_existing().await), Some(Failure::InvalidInput));
    assert_eq!(failure(settings(&Secret::new([1; 32])).start().await), Some(Failure::WrongDatabaseKey));
    assert_eq!(schema_version().await, 1);

    let server = settings(&key).start().await.unwrap();
    for waited in 0.. {
        assert!(waited < 3000, "the rows keep their old form");
        if server.database_report().await.unwrap()["rows_by_key"][&before.key] == providers.len() {
            break;
        }
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    assert_eq!(settings(&key).backup().await.unwrap().1.providers, before.providers);
}
