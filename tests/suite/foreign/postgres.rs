//! Several nodes on one PostgreSQL.

use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use eidwerk_eac::Failure;
use eidwerk_eac::crypto::Secret;
use serde_json::Value;

use super::require_isolation;
use crate::support::*;

pub struct Postgres {
    directory: tempfile::TempDir,
    port: u16,
}

impl Postgres {
    pub fn start() -> Self {
        require_isolation();
        let postgres = Self { directory: scratch(), port: free_ports::<1>()[0] };
        postgres.control(&["init", "-o", "--username=eid --auth=trust --no-sync --locale=C"]);
        postgres.control(&["start"]);
        postgres
    }

    pub fn control(&self, arguments: &[&str]) {
        let mut versions = std::fs::read_dir("/usr/lib/postgresql").unwrap();
        let program = versions.next().unwrap().unwrap().path().join("bin/pg_ctl");
        let log = self.directory.path().join("log");
        // PostgreSQL refuses to run as root.
        let mut command = Command::new("unshare");
        command
            .args(["--map-user=nobody", "--map-group=nogroup"])
            .arg(program)
            .args(arguments)
            .args(["--log", path(&log)]);
        let output = command.env("PGDATA", self.directory.path().join("data")).env("PGPORT", self.port.to_string());
        if arguments[0].ends_with("start") {
            output.args(["-o", "-k ''"]);
        }
        let output = output.output().unwrap();
        assert!(output.status.success() || std::thread::panicking(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    pub fn url(&self) -> String {
        format!("postgres://eid@127.0.0.1:{}/postgres", self.port)
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.control(&["stop", "--mode=immediate"]);
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn any_node_takes_any_call_and_results_survive_both_kinds_of_crash() {
    let (postgres, world) = (Postgres::start(), Served::start(&[]));
    let (site, url) = (Site::enrol(&world, "DEONE").await, postgres.url());
    let environment = [("EIDWERK_DATABASE_URL", &*url)];
    let (mut first, second) = tokio::join!(Node::start(&site, &environment), Node::start(&site, &environment));
    for node in [&first, &second] {
        assert_eq!(
            site.get(node, "/v1/provider").await["certificate"]["chr"],
            "DEONE00001",
            "only one of them asked the CA"
        );
    }

    let mut finished = Vec::new();
    for _ in 0..20 {
        let opened = site.open(&first, &second).await.unwrap();
        assert_eq!(site.result(&second, &opened).await.unwrap()["status"], "pending");
        present(site.begin(&opened).await.unwrap(), &world, "erika").await.unwrap();
        finished.push(opened);
    }
    drop(second);
    postgres.control(&["restart", "--mode=immediate"]);
    first.await_ready().await;
    let third = Node::start(&site, &environment).await;
    for opened in &finished {
        let racing = tokio::join!(site.result(&first, opened), site.result(&third, opened));
        let ((Ok(result), Err(error)) | (Err(error), Ok(result))) = racing else { panic!("{racing:?}") };
        assert!(result["data"]["given_names"] == "ERIKA" && error.failure() == Failure::InvalidSession);
    }

    let (soap, opened) = (site.client(&third), site.open(&first, &first).await.unwrap());
    for expected in [Failure::NoResultYet, Failure::InvalidCounter, Failure::InvalidSession] {
        assert_eq!(failure(soap.get_result(text(&opened["session"]), 1).await), Some(expected));
    }
    let report =
        eidwerk(&[&["bench", "auth", "--authentications", "8", "--block-list-entries", "0", "--postgres", &url]]);
    assert_eq!(report.succeeded().json()["database"], "postgresql");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn no_call_waits_for_ever_for_a_lock_or_a_connection() {
    let postgres = Postgres::start();
    let pool = eidwerk_storage::postgres::open(&postgres.url(), &[]).await.unwrap();
    let mut lock = eidwerk_storage::postgres::lock(&pool, "one").await.unwrap();
    for (setting, expected) in [("lock_timeout", "1min"), ("tcp_keepalives_idle", "30")] {
        let query = sqlx::query_scalar::<_, String>("SELECT current_setting($1)").bind(setting);
        assert_eq!(query.fetch_one(&mut lock).await.unwrap(), expected);
    }
    postgres.control(&["stop", "--mode=immediate"]);
    assert_eq!(failure(eidwerk_storage::postgres::lock(&pool, "two").await), Some(Failure::StorageFailed));
    postgres.control(&["start"]);
    eidwerk_storage::postgres::lock(&pool, "one").await.unwrap();
}

const AUTHENTICATIONS: usize = 1000;

struct Load {
    world: Served,
    site: Site,
    nodes: Mutex<[Arc<Node>; 2]>,
    /// The sessions whose client saw a good end.
    finished: Mutex<Vec<Value>>,
}

impl Load {
    fn count(&self) -> usize {
        self.finished.lock().unwrap().len()
    }

    fn node(&self, turn: usize) -> Arc<Node> {
        self.nodes.lock().unwrap()[turn % 2].clone()
    }

    /// Asks either node until one answers with the result or its absence.
    async fn fetch(&self, opened: &Value, key: &str) -> Value {
        for turn in 0..6000 {
            match self.site.claim(&self.node(turn), opened, key).await {
                Ok(answer) if answer["error"] != "storage_failed" => return answer,
                _ => tokio::time::sleep(Duration::from_millis(20)).await,
            }
        }
        panic!("no node answers");
    }

    /// Returns how many attempts were cut off.
    async fn work(self: Arc<Self>) -> usize {
        let (mut turn, mut broken) = (0, 0);
        while self.count() < AUTHENTICATIONS {
            turn += 1;
            let attempt = async {
                let opened = self.site.open(&self.node(turn), &self.node(turn + 1)).await?;
                present(self.site.begin(&opened).await?, &self.world, "erika").await.map(|()| opened)
            };
            let Ok(opened) = attempt.await else {
                broken += 1;
                assert!(broken < 3000, "the nodes do not recover");
                tokio::time::sleep(Duration::from_millis(20)).await;
                continue;
            };
            let (one, other) = tokio::join!(self.fetch(&opened, "one"), self.fetch(&opened, "other"));
            let (given, refused) = if one["status"] == "ok" { (one, other) } else { (other, one) };
            assert!(
                given["data"]["given_names"] == "ERIKA" && refused["error"] == "invalid_session",
                "{given} {refused}"
            );
            self.finished.lock().unwrap().push(opened);
        }
        broken
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn under_load_and_crashes_each_result_is_given_once_and_nothing_is_in_the_clear() {
    let (postgres, world) = (Postgres::start(), Served::start(&[]));
    let (site, url) = (Site::enrol(&world, "DEONE").await, postgres.url());
    let environment = [("EIDWERK_DATABASE_URL", &*url)];
    let nodes = [Node::start(&site, &environment).await, Node::start(&site, &environment).await].map(Arc::new);
    let mut all_nodes = nodes.to_vec();
    let load = Arc::new(Load { world, site, nodes: nodes.into(), finished: Mutex::default() });
    let workers: Vec<_> = (0..6).map(|_| tokio::spawn(load.clone().work())).collect();
    for crash in 1..=4 {
        while load.count() < crash * AUTHENTICATIONS / 5 && !workers.iter().any(|worker| worker.is_finished()) {
            tokio::time::sleep(Duration::from_millis(7)).await;
        }
        if crash % 2 == 0 {
            postgres.control(&["restart", "--mode=immediate"]);
        } else {
            run("sh", &["-c", &format!("kill -9 {}", load.node(crash / 2).process.0.id())]).succeeded();
            all_nodes.push(Arc::new(Node::start(&load.site, &environment).await));
            load.nodes.lock().unwrap()[crash / 2] = all_nodes.last().unwrap().clone();
        }
    }
    let mut broken = 0;
    for worker in workers {
        broken += worker.await.unwrap();
    }
    assert!(broken > 0, "the crashes hit nothing");

    // No session was deleted, so all their results are in the dump.
    let (dump, finished) = (run("pg_dump", &[&url]).succeeded().stdout, load.finished.lock().unwrap().clone());
    assert!(finished.iter().all(|opened| dump.contains(text(&opened["session"]))));
    let key = std::fs::read_to_string(load.site.file("database.key")).unwrap();
    let sealed = run("psql", &[&url, "-Atc", "SELECT encode(sealed, 'hex') FROM terminals"]).succeeded().stdout;
    let sealer = eidwerk_storage::Keyring::new(Secret::new(bytes(key.trim())), []).unwrap();
    let terminal = sealer.open::<Value>("terminal deone", &bytes(sealed.trim())).unwrap().to_string();
    let private_key = terminal.split_once("\"secret\":\"").unwrap().1.split('"').next().unwrap();
    let stored = all_nodes.iter().map(|node| node.log()).collect::<String>() + &dump;
    let keys = finished.iter().map(|opened| text(&opened["psk"]["key"]));
    for secret in keys.chain(["ERIKA", "MUSTERMANN", private_key, key.trim()]) {
        assert!(!stored.contains(secret) && !stored.contains(&hex::encode(secret)), "{secret}");
    }
}
