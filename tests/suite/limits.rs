//! Input ten times past each stated limit. The caps on memory and processor time only catch a runaway.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;

use eidwerk_eac::list::stream::Heading;
use eidwerk_eac::{Failure, tlv};
use eidwerk_ecard::http::serve;
use eidwerk_ecard::pki;
use eidwerk_ecard::tls::Acceptor;
use eidwerk_server::Refresh;
use eidwerk_terminal::BlockedCards;
use openssl::ssl::{Ssl, SslContext, SslFiletype, SslMethod};
use serde_json::json;

use crate::support::*;

const MIB: u64 = 1024 * 1024;
const CAPS: [&str; 2] = ["--data=400000000", "--cpu=20"];

#[test]
fn files() {
    let (directory, world) = (scratch(), scratch());
    let file = directory.path().join("input");
    let refused = |arguments: &[&str], error: &str, cause: &str| {
        let finished = run(
            "prlimit",
            &[&CAPS[..], &["env", "TOKIO_WORKER_THREADS=2", EIDWERK, "--json"], arguments, &[path(&file)]].concat(),
        );
        assert!(finished.error() == error && finished.stdout.contains(cause), "{arguments:?}: {}", finished.stdout);
    };
    let people = ["card", "new", "--sandbox", path(world.path()), "--out", path(world.path()), "--from"];
    let csca = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/0.1/eid/csca.der");
    let sizes: [(&[&str], u64); 8] = [
        (&["privacy", "verify", "--trust-csca", csca], MIB),
        (&["privacy", "verify", "--trust-csca", csca, csca, "--message"], 60_000),
        (&["card", "show"], MIB),
        (&["phone", "show"], MIB),
        (&["inspect"], 64 * MIB),
        (&["check", "--config"], 4 * MIB),
        (&["client", "--tls-ca"], 4 * MIB),
        (&people, 32 * MIB),
    ];
    for (arguments, limit) in sizes {
        File::create(&file).unwrap().set_len(10 * limit).unwrap();
        refused(arguments, "limit_exceeded", &limit.to_string());
    }
    let head = "given_names,family_name,date_of_birth";
    let contents: [(&[&str], Vec<u8>, _, _); 14] = [
        (&people, format!("{head}{}", ",".repeat(10 << 20)).into(), "limit_exceeded", "1048576"),
        (&people, format!("[{{\"a\":[{}0]}}]", "0,".repeat(10 << 20)).into(), "limit_exceeded", "1048576"),
        (&people, format!("[{}0]", "0,".repeat(15 << 20)).into(), "invalid_input", "not a JSON object"),
        (&people, format!("{}{head}\nA,B,1980-05-17", "title\n".repeat(200)).into(), "invalid_input", "headings"),
        (
            &people,
            format!("{head},auxiliary_conditions\nA,B,1980-05-17,{}", "A".repeat(7500)).into(),
            "invalid_input",
            "750",
        ),
        (&["inspect"], format!("{{\"a\":[{}0]}}", "0,".repeat(10 << 20)).into(), "limit_exceeded", "1048576"),
        (&["inspect"], format!("<a>{}</a>", "<b/>".repeat(3 << 20)).into(), "limit_exceeded", "1048576"),
        (&["inspect"], tlv::nest(0x30, &[[0x30, 0].repeat(5 << 20)]), "limit_exceeded", "1048576"),
        (&["inspect"], "9000\n".repeat(5 << 20).into(), "limit_exceeded", "1048576"),
        (&people, format!("{head}\n{}", "A,B,1980-05-17\n".repeat(1_000_000)).into(), "limit_exceeded", "100000"),
        (&people, format!("{head}{}\n", ",x".repeat(2000)).into(), "limit_exceeded", "200"),
        (&people, format!("{head}\n{},B,1980-05-17", "A".repeat(2000)).into(), "invalid_input", "longer than 200"),
        (&["inspect"], [[0x30, 0x80].repeat(320), vec![0; 640]].concat(), "limit_exceeded", "32"),
        (&["inspect"], "<a>".repeat(1000).into(), "limit_exceeded", "100"),
    ];
    for (arguments, content, error, cause) in contents {
        fs::write(&file, content).unwrap();
        refused(arguments, error, cause);
    }
}

#[test]
fn inspect_takes_a_large_list_in_binary_and_as_text() {
    let entries = (0..40_000_u32).map(|number| std::array::from_fn(|index| number.to_be_bytes()[index % 4]));
    let list = LAB.list_signer.sign(&complete(&[1]), b"sector", entries.collect(), today()).unwrap();
    let pem = format!("-----BEGIN CMS-----\n{}\n-----END CMS-----\n", openssl::base64::encode_block(&list));
    for file in [&list[..], hex::encode(&list).as_bytes(), pem.as_bytes()] {
        assert_eq!(eidwerk_inspect::inspect(file).unwrap()["entries"], 40_000);
    }
    assert_eq!(failure(eidwerk_inspect::inspect(pem.repeat(2).as_bytes())), Some(Failure::LimitExceeded));
}

#[test]
fn requests() {
    let world = Served::start(&[]);
    run("prlimit", &["--pid", &world.process_id().to_string(), CAPS[0], CAPS[1]]).succeeded();
    let (manifest, large) = (&world.manifest, " ".repeat(10 * 256 * 1024));
    let mut tls = SslContext::builder(SslMethod::tls_client()).unwrap();
    tls.set_certificate_chain_file(&manifest.service.tls_cert).unwrap();
    tls.set_private_key_file(&manifest.service.tls_key, SslFiletype::PEM).unwrap();
    let tls = tls.build();
    // The refusal comes before the whole request is taken, which an HTTP library reports as a broken connection.
    let send = |url: &str, body: String| {
        let (url, mut reply) = (url::Url::parse(url).unwrap(), Vec::new());
        let tcp = TcpStream::connect(("127.0.0.1", url.port().unwrap())).unwrap();
        let mut stream = Ssl::new(&tls).unwrap().connect(tcp).unwrap();
        let head = format!(
            "POST {} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\ncontent-length: {}",
            url.path(),
            body.len()
        );
        let _ = stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes());
        let _ = stream.read_to_end(&mut reply);
        String::from_utf8(reply).unwrap()
    };
    let (soap, sessions, authorize) =
        (&manifest.soap_url, format!("{}/sessions", manifest.api_url), format!("{}/authorize", manifest.oidc_issuer));
    let attributes: String = (0..640).map(|index| format!(" a{index}=''")).collect();
    let with_psk = |id, key| {
        json!({ "required": ["given_names"], "psk": { "id": "a".repeat(id), "key": "00".repeat(key) } }).to_string()
    };
    let cases = [
        (soap, large.clone(), "262144 bytes"),
        (soap, "<a>".repeat(320), "32 elements deep"),
        (soap, format!("<a{attributes}/>"), "64 attributes"),
        (&sessions, large.clone(), "262144 bytes"),
        (&sessions, "[".repeat(1280), "invalid_input"),
        (&sessions, json!({ "required": ["given_names"], "transaction_info": "A".repeat(40_960) }).to_string(), "4096"),
        (&sessions, with_psk(1280, 32), "invalid_psk"),
        (&sessions, with_psk(32, 2560), "invalid_psk"),
        (&authorize, (0..640).map(|index| format!("a{index}=b&")).collect(), "more than 64"),
    ];
    for (url, body, cause) in cases {
        let reply = send(url, body);
        assert!(reply.contains(cause), "{url}: {reply}");
    }
    assert_eq!(plain_http(&manifest.client_url, &[("x", &large[..640 * 1024].replace(' ', "a"))], None).status, 431);
    world.api("cards", Some(large.into())).shows(&["limit_exceeded"]);
    let start_dialogue = || plain_http(&format!("{}pin", manifest.client_url), &[], Some("")).location().unwrap();
    let dialogues: Vec<_> = (0..320).map(|_| start_dialogue()).collect();
    assert_eq!([287, 288].map(|number| open_page(&dialogues[number]).status), [404, 200]);
    let licence = world.command(&[&["pki", "licence", "DELONG", "--days", "255"]]);
    assert!(licence.error() == "invalid_input" && licence.stdout.contains("45"), "{}", licence.stdout);
    let wallet = manifest.cards["erika"].file.parent().unwrap();
    (0..2000).for_each(|number| fs::write(wallet.join(format!("x{number}.card")), "").unwrap());
    world.api("phones", Some(json!({ "name": "more" }))).shows(&["limit_exceeded", "200"]);
    assert_eq!(
        world.log_in(&manifest.tc_token_url.psk, &["--card", path(&manifest.cards["erika"].file), "--pin", "123456"]).1
            ["status"],
        "ok"
    );
}

#[tokio::test]
async fn a_ca_s_response() {
    let (listener, origin) = listener().await;
    let router = axum::Router::new().fallback(|| async { vec![0_u8; 160 * MIB as usize] });
    tokio::spawn(serve(listener, Acceptor::web(&TLS.identity(&TLS.web)).unwrap(), router));
    let mut client = pki::AuthorityClient::new(origin.parse().unwrap(), TLS.connector(&TLS.provider));
    let refusal = client.file(&pki::Request::GetMasterList).await.unwrap_err().to_string();
    assert!(refusal.starts_with("limit_exceeded") && refusal.contains("16777216"), "{refusal}");
}

#[test]
fn a_block_list_is_refused_from_its_start() {
    let refusal = |announced, count| {
        let heading = Heading { final_entries: announced, ..complete(&[1]) };
        let (mut writer, start) = LAB.list_signer.begin(&heading, b"sector", count, today()).unwrap();
        let start = [start, writer.entries([[1; 32]; 1000]).unwrap()].concat();
        failure(BlockedCards::load(&start[..], LAB.list_signer.certificate(), b"sector")).unwrap()
    };
    assert_eq!(refusal(Some(100_000_000), 100_000_000), Failure::ListInvalid, "only cut off");
    assert_eq!(refusal(None, 100_000_001), Failure::LimitExceeded);
    assert_eq!(refusal(Some(1_000_000_000), 1000), Failure::LimitExceeded);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_crl() {
    let authority = Authority::start().await;
    *authority.file.lock().unwrap() = vec![0; 160 * MIB as usize];
    let url = format!("{}/file", authority.relay_origin);
    let server = authority.server(|_, subscription| subscription.crl_url = Some(url)).await;
    let refusal = server.refresh("one", Refresh::Due).await.unwrap_err().to_string();
    assert!(refusal.starts_with("limit_exceeded") && refusal.contains("a CRL has at most 16777216"), "{refusal}");
}
