//! Sessions on PostgreSQL.

use eidwerk_eac::Failure;
use eidwerk_eac::file::{Application, FileId};
use eidwerk_ecard::interface::ServiceClient;
use eidwerk_ecard::paos::{Addressing, Call, ClientMessage, ConnectionHandle, Eac1Output, ServerMessage};
use eidwerk_net::http::{Connection, https_url};
use eidwerk_net::tls::{Connector, ServerTrust};
use eidwerk_server::{Config, Database};
use tokio::task::JoinSet;

use crate::foreign::postgres::Postgres;
use crate::support::*;

fn on(postgres: &Postgres) -> impl FnOnce(&mut Config) {
    |config| config.database = Database::Postgres(postgres.url())
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn a_login_takes_four_writes() {
    let postgres = Postgres::start();
    let rig = Rig::bare(on(&postgres)).await;
    rig.install_list();
    let sql = |statements: &str| run("psql", &[&postgres.url(), "-Atc", statements]).succeeded().stdout;
    sql("CREATE TABLE writes (number SERIAL, kind TEXT);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN INSERT INTO writes (kind) VALUES (TG_OP); RETURN NULL; END'");
    for table in ["sessions", "seen_requests", "terminals", "records"] {
        sql(&format!(
            "CREATE TRIGGER note AFTER INSERT OR UPDATE OR DELETE ON {table} FOR EACH ROW EXECUTE FUNCTION note()"
        ));
    }
    rig.authenticate(names(), &mut LAB.card()).await.1.unwrap();
    assert_eq!(sql("SELECT string_agg(kind, ' ' ORDER BY number) FROM writes").trim(), "INSERT UPDATE UPDATE DELETE");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn simultaneous_calls_do_not_pass_the_quota() {
    let postgres = Postgres::start();
    let rig = Rig::bare(|config| {
        on(&postgres)(config);
        config.max_open_sessions = 3;
    });
    let rig = rig.await;
    // Each insert takes long enough for all others to count the same rows.
    let slow =
        "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.3); RETURN NEW; END';
        CREATE TRIGGER slow BEFORE INSERT ON sessions FOR EACH ROW EXECUTE FUNCTION slow()";
    run("psql", &[&postgres.url(), "-c", slow]).succeeded();
    let mut calls = JoinSet::new();
    for _ in 0..20 {
        let service = ServiceClient::new(https_url(&rig.soap_url).unwrap(), TLS.connector(&TLS.provider));
        calls.spawn(async move { failure(service.use_id(names()).await) });
    }
    let outcomes = calls.join_all().await;
    let count = |wanted| outcomes.iter().filter(|outcome| **outcome == wanted).count();
    assert_eq!((count(None), count(Some(Failure::TooManySessions))), (3, 17));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn the_steps_after_the_pin_follow_a_client_to_another_node() {
    let postgres = Postgres::start();
    let rig = Rig::bare(on(&postgres)).await;
    let (other, other_url) = Rig::server(rig.directory.path(), &rig.clock, on(&postgres)).await;
    other.set_provider("one", &TLS.provider.der().unwrap(), rig.certify(AT.all_rights(), |_| {})).unwrap();
    let other_service = ServiceClient::new(https_url(&other_url).unwrap(), TLS.connector(&TLS.provider));
    let other_address = other_service.use_id(names()).await.unwrap().server_address;

    let mut opened = rig.open(names(), |_| {}).await;
    let url = https_url(opened.server_address.as_ref().unwrap()).unwrap();
    let connector = Connector::psk(&ServerTrust::any_issuer(), &opened.psk.id, &opened.psk.key).unwrap();
    let mut connection = Connection::open(&url, &connector).await.unwrap();
    let card_access =
        LAB.image("id-2021", &[]).files.get(Application::MasterFile, FileId::CARD_ACCESS).unwrap().to_vec();
    let paced =
        Eac1Output { chat: None, authorities: Vec::new(), card_access, chip_id: vec![1; 32], challenge: vec![2; 8] };
    let start = ClientMessage::Start { session: opened.psk.id.clone(), handle: ConnectionHandle::eid_application() };
    let mut last_call = Addressing::default();
    for message in [start, ClientMessage::Eac1(paced)] {
        let body = message.encode(&last_call.reply().unwrap()).into_bytes();
        last_call = ServerMessage::parse(&connection.post(&url, &[], body).await.unwrap().body).unwrap().0;
    }
    drop(connection);

    // A node that did not know the last call would report a protocol violation.
    opened.server_address = other_address;
    let cancel = ClientMessage::Failed(Call::Authenticate, Failure::Cancelled.into());
    rig.paos(&opened, cancel.encode(&last_call.reply().unwrap())).await.unwrap();
    assert_eq!(failure(rig.service.get_result(&opened.session, 1).await), Some(Failure::Cancelled));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn connections_that_the_database_has_ended_cost_no_login() {
    let postgres = Postgres::start();
    let rig = Rig::bare(on(&postgres)).await;
    rig.install_list();
    let end_all = "SELECT count(pg_terminate_backend(pid, 5000)) FROM pg_stat_activity
        WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()";
    for _ in 0..2 {
        rig.authenticate(names(), &mut LAB.card()).await.1.unwrap();
        assert_ne!(run("psql", &[&postgres.url(), "-Atc", end_all]).succeeded().stdout.trim(), "0");
    }
    rig.authenticate(names(), &mut LAB.card()).await.1.unwrap();
    postgres.control(&["restart", "--mode=immediate"]);
    rig.authenticate(names(), &mut LAB.card()).await.1.unwrap();
}
