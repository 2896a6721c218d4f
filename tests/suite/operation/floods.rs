//! One address floods a server that has 1,024 descriptors, and another logs in.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, TcpStream};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

use openssl::ssl::{Ssl, SslContext, SslMethod, SslStream};
use socket2::{Domain, Socket, Type};
use tokio::runtime::Handle;
use tokio::task::block_in_place;

use super::visitor::{REDIRECT_URI, log_in_with_openid, login_link};
use crate::support::*;

/// On loopback, like the test's other connections, which come from 127.0.0.1.
const FLOODER: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(127, 0, 0, 2), 0);
const MAX_GROWTH_KIB: u64 = 64 * 1024;

fn connect(origin: &str) -> TcpStream {
    let port = origin.rsplit(':').next().unwrap().parse().unwrap();
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&FLOODER.into()).unwrap();
    socket.connect(&SocketAddr::from(([127, 0, 0, 1], port)).into()).unwrap();
    socket.set_tcp_nodelay(true).unwrap();
    socket.into()
}

fn connect_tls(origin: &str) -> SslStream<TcpStream> {
    let context = SslContext::builder(SslMethod::tls_client()).unwrap().build();
    Ssl::new(&context).unwrap().connect(connect(origin)).unwrap()
}

/// How many of `times` requests for the TC Token gave a session.
fn follow(origin: &str, link: &str, times: usize) -> usize {
    let mut tls = connect_tls(origin);
    let request = format!("GET {} HTTP/1.1\r\nHost: localhost\r\n\r\n", &link[origin.len()..]);
    let mut gives_session = || {
        tls.write_all(request.as_bytes()).unwrap();
        let mut reply = Vec::new();
        while !contains(&reply, b"</TCTokenType>") && !contains(&reply, b"rate_exceeded") {
            let mut buffer = [0; 8192];
            let count = tls.read(&mut buffer).unwrap();
            assert!(count > 0, "{}", String::from_utf8_lossy(&reply));
            reply.extend(&buffer[..count]);
        }
        contains(&reply, b"<PSK>")
    };
    (0..times).filter(|_| gives_session()).count()
}

fn fail_handshake(origin: &str) {
    let mut tcp = connect(origin);
    // Past the limit of the rate, the server hangs up at once.
    let _ = tcp.write_all(b"GET / HTTP/1.1\r\n\r\n").and_then(|()| tcp.read(&mut [0; 64]));
}

/// Asks without reading an answer, until the server hangs up.
fn never_read(origin: &str) {
    let mut deaf = connect_tls(origin);
    deaf.get_ref().set_write_timeout(Some(Duration::from_secs(60))).unwrap();
    let request = b"GET /.well-known/openid-configuration HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(100);
    let cut_off = std::iter::repeat_with(|| deaf.write_all(&request)).find_map(Result::err);
    assert_ne!(cut_off.unwrap().kind(), std::io::ErrorKind::WouldBlock);
}

/// Another thread repeats `wave` without a pause. `visit` is repeated from before the first until `waves` have ended,
/// and the flood goes on until the last visit is over.
fn during(waves: usize, mut wave: impl FnMut() + Send, visit: impl AsyncFn()) {
    let (ended, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    block_in_place(|| {
        std::thread::scope(|scope| {
            let flood = scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    wave();
                    ended.fetch_add(1, Relaxed);
                }
            });
            let visits = catch_unwind(AssertUnwindSafe(|| {
                while ended.load(Relaxed) < waves && !flood.is_finished() {
                    Handle::current().block_on(visit());
                }
                Handle::current().block_on(visit());
            }));
            is_over.store(true, Relaxed);
            visits.unwrap_or_else(|panic| resume_unwind(panic));
        });
    });
}

fn resident_kib(node: &Node) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", node.process.0.id())).unwrap();
    status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap().trim_end_matches("kB").trim().parse().unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn during_each_flood_another_address_logs_in() {
    eidwerk_net::http::raise_descriptor_limit();
    let world = Served::start(&[]);
    let site = Site::enrol_at(&world, "DEONE", Some(free_ports::<1>()[0]), &["--openid", REDIRECT_URI]).await;
    let limits = [
        ("EIDWERK_LIMITS_OPEN_SESSIONS", "40"),
        ("EIDWERK_LIMITS_SESSIONS_PER_ADDRESS", "25"),
        ("EIDWERK_LIMITS_UNSTARTED_SECONDS", "900"),
        ("EIDWERK_LIMITS_HANDSHAKE_SECONDS", "900"),
        ("EIDWERK_LIMITS_WRITE_SECONDS", "1"),
    ];
    let node = Node::start(&site, &limits).await;
    run("prlimit", &["--pid", &node.process.0.id().to_string(), "--nofile=1024:1024"]).succeeded();
    let log_in = async || {
        assert_eq!(node.monitor("health").await.unwrap().0, 200);
        log_in_with_openid(&site, &world, "example").await.unwrap();
    };
    log_in().await;
    let memory = resident_kib(&node);
    let began = Instant::now();
    let (issuer, paos) = (&site.origin, &node.origin(1));

    let link = login_link(&site, "example").await.unwrap();
    let mut from_one_link = 0;
    during(10, || from_one_link += follow(issuer, &link, 100), log_in);
    assert_eq!(from_one_link, 10);

    let runtime = Handle::current();
    let new_link = || runtime.block_on(login_link(&site, "example")).unwrap();
    let mut from_more_links = 0;
    during(30, || from_more_links += follow(issuer, &new_link(), 10), log_in);
    assert_eq!(from_more_links, 15);

    during(2, || never_read(issuer), log_in);
    during(2000, || fail_handshake(paos), log_in);

    let origins = [node.origin(0), node.origin(1), node.origin(2), site.origin.clone()];
    let mut origins = origins.iter().cycle();
    let mut silent = VecDeque::new();
    let stay_silent = || {
        silent.push_back(connect(origins.next().unwrap()));
        if silent.len() > 1500 {
            silent.pop_front();
        }
    };
    during(3000, stay_silent, log_in);

    assert!(resident_kib(&node) < memory + MAX_GROWTH_KIB);
    let log = node.log();
    assert!(log.contains("tls_failed") && !log.contains("cannot accept"), "{log}");
    // One line a second for each of a few kinds, however long this machine took.
    assert!(log.matches("tls_failed").count() as u64 <= began.elapsed().as_secs() + 1);
    assert!(log.matches("too_many_sessions").count() as u64 <= began.elapsed().as_secs() + 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_visitor_s_session_expires_soon_unless_it_is_started() {
    let world = Served::start(&[]);
    let site = Site::enrol_at(&world, "DEONE", Some(free_ports::<1>()[0]), &["--openid", REDIRECT_URI]).await;
    let node = Node::start(&site, &[("EIDWERK_LIMITS_UNSTARTED_SECONDS", "5")]).await;
    let link = login_link(&site, "example").await.unwrap();
    let consent = eidwerk_client::start(&link, Default::default()).await.unwrap();
    assert_eq!(block_in_place(|| follow(&site.origin, &link, 3)), 3);
    for waited in 0.. {
        assert!(waited < 600, "they do not expire");
        if node.monitor("metrics").await.unwrap().1.contains("eidwerk_open_sessions{provider=\"deone\"} 1\n") {
            break;
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    present(consent, &world, "erika").await.unwrap();
}
