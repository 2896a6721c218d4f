//! What each listener's TLS takes and refuses. Modules A3, B3 and C2 have no numbered cases of their own.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use openssl::ssl::{Ssl, SslContext, SslFiletype, SslMethod, SslVersion};

use super::bench::Bench;
use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn old_versions_and_suites_outside_the_profile_are_refused() {
    let bench = Bench::start().await;
    let (token, key) = (bench.use_id(names()).await.1, bench.rig.directory.path().join("key.pem"));
    std::fs::write(&key, TLS.key.pem()).unwrap();
    let connects = |url: &str, version, suites| {
        let mut context = SslContext::builder(SslMethod::tls_client()).unwrap();
        context.set_security_level(0);
        context.set_min_proto_version(None).unwrap();
        context.set_max_proto_version(Some(version)).unwrap();
        context.set_cipher_list(suites).unwrap();
        context.set_certificate(TLS.identity(&TLS.provider).certificate()).unwrap();
        context.set_private_key_file(&key, SslFiletype::PEM).unwrap();
        let (name, psk) = (format!("{}\0", token.session), token.psk.clone().unwrap());
        context.set_psk_client_callback(move |_, _, identity, key| {
            identity[..name.len()].copy_from_slice(name.as_bytes());
            key[..32].copy_from_slice(psk.expose());
            Ok(32)
        });
        let stream = TcpStream::connect(url.split('/').nth(2).unwrap()).unwrap();
        tokio::task::block_in_place(|| Ssl::new(&context.build()).unwrap().connect(stream).is_ok())
    };
    let (web, psk) = ("ECDHE-RSA-AES128-GCM-SHA256", "RSA-PSK-AES256-CBC-SHA");
    for (url, good, other) in
        [(&bench.rig.soap_url, web, psk), (&bench.saml_url, web, psk), (&token.server_address, psk, web)]
    {
        assert!(connects(url, SslVersion::TLS1_2, good), "{url}");
        assert!(!connects(url, SslVersion::TLS1_1, "ALL"), "{url}");
        for suites in [other, "kRSA", "kPSK", "aNULL", "eNULL", "ECDHE+SHA1"] {
            assert!(!connects(url, SslVersion::TLS1_2, suites), "{url} {suites}");
        }
    }
}

struct Recording {
    stream: TcpStream,
    received: Vec<u8>,
}

impl Read for Recording {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer).inspect(|count| self.received.extend(&buffer[..*count]))
    }
}

impl Write for Recording {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

/// The signature algorithms in the CertificateRequest of TLS 1.2 (RFC 5246, 7.4.4), which has a record of its own.
fn requested_algorithms(mut records: &[u8]) -> Vec<u16> {
    const CERTIFICATE_REQUEST: u8 = 13;
    let number = |bytes: &[u8]| u16::from_be_bytes([bytes[0], bytes[1]]);
    while records[5] != CERTIFICATE_REQUEST {
        records = &records[5 + usize::from(number(&records[3..]))..];
    }
    let list = &records[10 + usize::from(records[9])..];
    list[2..][..number(list).into()].chunks(2).map(number).collect()
}

/// BSI's testbed aborts on a request that names a hash function beyond SHA-512's number.
#[tokio::test(flavor = "multi_thread")]
async fn an_older_client_is_not_asked_to_sign_in_newer_ways_and_a_newer_one_may() {
    const RSA_SHA256: u16 = 0x0401;
    const RSA_PSS_SHA256: u16 = 0x0804;
    let rig = Rig::start().await;
    let key = rig.directory.path().join("key.pem");
    std::fs::write(&key, TLS.key.pem()).unwrap();
    let handshake = |own_algorithms, certificate| {
        let mut context = SslContext::builder(SslMethod::tls_client()).unwrap();
        context.set_max_proto_version(Some(SslVersion::TLS1_2)).unwrap();
        context.set_sigalgs_list(own_algorithms).unwrap();
        context.set_certificate(TLS.identity(certificate).certificate()).unwrap();
        context.set_private_key_file(&key, SslFiletype::PEM).unwrap();
        let stream = TcpStream::connect(rig.soap_url.split('/').nth(2).unwrap()).unwrap();
        let recording = Recording { stream, received: Vec::new() };
        let connected = tokio::task::block_in_place(|| Ssl::new(&context.build()).unwrap().connect(recording));
        connected.ok().map(|stream| requested_algorithms(&stream.get_ref().received))
    };
    let older = handshake("RSA+SHA256:ECDSA+SHA256", &TLS.provider).unwrap();
    assert!(older.contains(&RSA_SHA256), "{older:04x?}");
    // Below 3 are MD5 and SHA-1.
    assert!(older.iter().all(|algorithm| (3..=6).contains(&(algorithm >> 8))), "{older:04x?}");
    for newer in ["rsa_pss_rsae_sha256", "RSA+SHA256:rsa_pss_rsae_sha256"] {
        assert!(handshake(newer, &TLS.provider).unwrap().contains(&RSA_PSS_SHA256));
    }
    assert_eq!(handshake("RSA+SHA256", &TLS.server), None, "an unknown certificate");
}
