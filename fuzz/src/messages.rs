//! Parsers of what travels between hosts.

use eidwerk_eac::trace::{Body, Party, Tracer};
use eidwerk_ecard::interface::{self, Authenticated, security};
use eidwerk_ecard::paos::{ClientMessage, ServerMessage};
use eidwerk_ecard::saml::{Answer, AuthnRequest, Context, Kind, Message};
use eidwerk_ecard::{TcToken, pki};
use openssl::rsa::{Padding, Rsa};
use openssl::symm::{Cipher, decrypt_aead};

use crate::Target;
use crate::server::{honest_run, whole_request};
use crate::support::*;

const NOW: i64 = 1_800_000_000;

pub fn xml() -> Target {
    let (signer, mut seeds) = (identity_of(&ECDSA[0]), honest_run().0);
    let call = interface::Request::UseId(whole_request()).encode();
    let certificates = pki::Payload::Certificates(vec![LAB.cvca(AT).certificate().clone()]);
    let delta = pki::Payload::Delta { added: vec![1], removed: vec![2] };
    let own = [
        security::sign(&call, &signer, NOW).unwrap(),
        pki::Request::RequestCertificate(vec![1]).encode(),
        pki::Request::GetCertificateDescription(vec![1]).encode(),
        pki::Response::new(pki::Operation::GetCertificates, "ok_cert_available", certificates).encode(),
        pki::Response::new(pki::Operation::GetBlockList, "ok_list_available", delta).encode(),
    ];
    seeds.extend(own.map(String::into_bytes));
    let display = Tracer::new(|_, message| drop(eidwerk_inspect::traced(&message)));
    let run = move |input: &[u8]| {
        drop((TcToken::parse(input), ClientMessage::parse(input), ServerMessage::parse(input)));
        drop((interface::Request::parse(input), interface::Response::parse(input)));
        drop((pki::Request::parse(input), pki::Response::parse(input)));
        drop(security::verify(input, signer.certificate(), NOW));
        display.note(Party::Client, Party::Server, || Body::Xml(String::from_utf8_lossy(input).into()));
    };
    (seeds, Box::new(run))
}

pub fn saml() -> Target {
    let [service, server] = key_pairs(true);
    let request = AuthnRequest::new("https://localhost", "https://localhost/saml", whole_request()).unwrap();
    let context = Context::of(&request, "https://localhost/back");
    let answer = Answer { outcome: Ok(Authenticated::default()), address: [127, 0, 0, 1].into(), day: today() };
    let xml = request.encode(&service, NOW).unwrap();
    let query = Message::new(xml.clone()).to_url(Kind::Request, "", &service).unwrap().split_off(1);
    let seeds = [xml, query, context.encode_response(&answer, &server, NOW).unwrap()].map(String::into_bytes);
    let run = move |input: &[u8]| {
        drop(Message::from_query(Kind::Request, &String::from_utf8_lossy(input), &server));
        drop((AuthnRequest::parse(input, &server, NOW), context.clone().parse_response(input, &service, NOW)));
    };
    (seeds.into(), Box::new(run))
}

/// What stands before and after a message's `EncryptedData`, and what is inside.
fn opened(message: &str, [_, key]: &Pair) -> ([String; 2], Vec<u8>) {
    let (before, rest) = message.split_once("<xenc:EncryptedData").unwrap();
    let (data, after) = rest.split_once("</xenc:EncryptedData>").unwrap();
    let values = data.split("<xenc:CipherValue>").skip(1).map(|value| value.split('<').next().unwrap());
    let values: Vec<_> = values.map(|value| openssl::base64::decode_block(value).unwrap()).collect();
    let (rsa, mut key) = (Rsa::private_key_from_pem(key).unwrap(), [0; 512]);
    rsa.private_decrypt(&values[0], &mut key, Padding::PKCS1_OAEP).unwrap();
    let (nonce, rest) = values[1].split_at(12);
    let (sealed, tag) = rest.split_at(rest.len() - 16);
    let plain = decrypt_aead(Cipher::aes_256_gcm(), &key[..32], Some(nonce), &[], sealed, tag).unwrap();
    ([before, after].map(str::to_owned), plain)
}

/// The input is encrypted, as the extension of a request or as an assertion.
pub fn saml_plaintext() -> Target {
    let [service, server] = key_pairs(true);
    let request = AuthnRequest::new("https://localhost", "https://localhost/saml", whole_request()).unwrap();
    let context = Context::of(&request, "https://localhost/back");
    let answer = Answer { outcome: Ok(honest_run().1), address: [127, 0, 0, 1].into(), day: today() };
    let (request, extension) = opened(&request.encode(&service, NOW).unwrap(), &RSA[1]);
    let (response, assertion) = opened(&context.encode_response(&answer, &server, NOW).unwrap(), &RSA[0]);
    let is_taken = move |input: &[u8]| match String::from_utf8_lossy(input) {
        text if text.contains("AuthnRequestExtension") => {
            AuthnRequest::parse(request.join(&service.encrypt(&text).unwrap()).as_bytes(), &server, NOW).is_ok()
        }
        text => {
            let message = response.join(&server.encrypt(&text).unwrap());
            context.clone().parse_response(message.as_bytes(), &service, NOW).is_ok()
        }
    };
    assert!(is_taken(&extension) && is_taken(&assertion));
    (vec![extension, assertion], Box::new(move |input| _ = is_taken(input)))
}
