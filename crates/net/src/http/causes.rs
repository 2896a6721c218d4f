//! Which case of the failure catalogue it is when a connection cannot be made.

use std::io::ErrorKind;
use std::net::Ipv6Addr;

use eidwerk_eac::{Case, Error, Failure, Result};
use openssl::ssl::SslRef;
use tokio::net::{TcpStream, lookup_host};

/// OpenSSL's X509_V_ERR codes.
const OUT_OF_DATE: [i32; 2] = [9, 10];
const WRONG_HOST: [i32; 2] = [62, 64];
const TOO_WEAK: [i32; 3] = [66, 67, 68];

/// Parts of the reasons that OpenSSL gives.
const NOT_TLS: [&str; 3] = ["wrong version number", "packet length too long", "unknown protocol"];
const NOTHING_IN_COMMON: [&str; 5] =
    ["handshake failure", "protocol version", "unsupported protocol", "insufficient security", "too small"];
const KEY_REFUSED: [&str; 3] = ["unknown psk identity", "bad record mac", "decrypt error"];

/// `target` is a host and a port.
pub(super) async fn connect(target: &str) -> Result<TcpStream> {
    let mut addresses: Vec<_> = lookup_host(target).await.map_err(|error| Case::HostUnknown.because(error))?.collect();
    // For `localhost` Windows names ::1 first, where we seldom listen, and it is slow to report a refusal.
    if cfg!(windows) {
        addresses.sort_by_key(|address| address.ip() == Ipv6Addr::LOCALHOST);
    }
    TcpStream::connect(&addresses[..]).await.map_err(|error| match error.kind() {
        ErrorKind::ConnectionRefused => Case::ConnectionRefused.because(error),
        ErrorKind::NetworkUnreachable | ErrorKind::HostUnreachable | ErrorKind::NetworkDown => {
            Case::NetworkUnreachable.because(error)
        }
        ErrorKind::TimedOut => Case::NoAnswer.because(error),
        _ => Failure::ConnectionFailed.because(error),
    })
}

pub(super) fn of_handshake(error: &openssl::ssl::Error, ssl: &SslRef) -> Error {
    let reason = error.ssl_error().and_then(|stack| stack.errors().first()?.reason());
    let Some(reason) = reason.filter(|reason| !reason.contains("unexpected eof")) else {
        return Case::ConnectionClosed.because("the server closed the connection during the TLS handshake");
    };
    let is_among = |parts: &[&str]| parts.iter().any(|part| reason.contains(part));
    match reason {
        "certificate verify failed" => of_certificate(ssl),
        _ if is_among(&NOT_TLS) => Case::NotTls.because(reason),
        _ if is_among(&NOTHING_IN_COMMON) => Case::TlsTooWeak.because(reason),
        _ if is_among(&KEY_REFUSED) && ssl.psk_identity().is_some() => Case::TlsKeyRefused.because(reason),
        _ => Failure::TlsFailed.because(reason),
    }
}

fn of_certificate(ssl: &SslRef) -> Error {
    let verdict = ssl.verify_result();
    match verdict.as_raw() {
        code if OUT_OF_DATE.contains(&code) => Case::TlsOutOfDate.because(verdict),
        code if WRONG_HOST.contains(&code) => Case::TlsWrongHost.because(verdict),
        code if TOO_WEAK.contains(&code) => Case::TlsTooWeak.because(verdict),
        code if crate::tls::UNKNOWN_ISSUER.contains(&code) => Case::TlsUnknownIssuer.because(verdict),
        _ => Failure::TlsFailed.because(verdict),
    }
}

pub(super) fn of_request(error: hyper::Error) -> Error {
    if error.is_parse() || error.is_user() {
        return Failure::ConnectionFailed.because(error);
    }
    // In TLS 1.3 a server refuses a client's certificate after the client's handshake has ended.
    let inner = std::error::Error::source(&error).map(ToString::to_string).unwrap_or_default();
    if inner.contains("alert") {
        return Failure::ConnectionFailed
            .because("the server ended TLS with an alert, as it does for an unknown client");
    }
    Case::ConnectionClosed.because(error)
}
