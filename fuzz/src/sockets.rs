//! What is read straight from a socket: vpcd's frames, and the answer of an HTTP proxy.

use std::io::Write;
use std::net::{Shutdown, TcpListener};
use std::sync::mpsc;

use eidwerk_card::{Card, vpcd};
use eidwerk_ecard::http::{Connection, Proxy, https_url};
use eidwerk_ecard::tls::{Connector, ServerTrust};

use crate::Target;
use crate::support::*;

/// Both get the input from the same listener.
pub fn reader_and_proxy() -> Target {
    let (runtime, listener) = (tokio::runtime::Runtime::new().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let (address, (inputs, next)) = (listener.local_addr().unwrap().to_string(), mpsc::channel::<Vec<u8>>());
    std::thread::spawn(move || {
        for input in next {
            let mut tcp = listener.accept().unwrap().0;
            let _ =
                (tcp.write_all(&input), tcp.shutdown(Shutdown::Write), std::io::copy(&mut tcp, &mut std::io::sink()));
        }
    });
    let (image, url) = (LAB.image("id-2021", &[]), https_url("https://localhost").unwrap());
    let connector = Connector::web(&ServerTrust::any_issuer()).unwrap().through(Proxy::new(&address, "").ok());
    let run = move |input: &[u8]| {
        inputs.send(input.into()).unwrap();
        if input.starts_with(b"H") {
            assert!(runtime.block_on(Connection::open(&url, &connector)).is_err());
        } else {
            vpcd::serve(&mut Card::new(image.clone()).unwrap(), vpcd::connect(&address).unwrap());
        }
    };
    let frames = hex::decode("000101000104000500B09C0000000102000100").unwrap();
    (vec![frames, b"HTTP/1.1 200 OK\r\nA: b\r\n\r\n".into(), b"HTTP/1.0 407 A\r\n\r\n".into()], Box::new(run))
}
