//! What one caller's messages can do to a session, and what older callers are told.

use eidwerk_eac::Failure;
use eidwerk_eac::crypto::Secret;
use eidwerk_ecard::interface::{Psk, Request, Schema};
use eidwerk_ecard::paos::{Addressing, Call, ClientMessage, ConnectionHandle};
use eidwerk_net::http::{Connection, https_url};
use eidwerk_net::tls::{Connector, ServerTrust};

use crate::support::*;

const IDENTITY: &str = "an-identity-that-is-used-twice";

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_stays_with_the_session_of_its_handshake() {
    let rig = Rig::start().await;
    let with_key = |byte| {
        let mut request = names();
        request.psk = Some(Psk { id: IDENTITY.into(), key: Secret::new([byte; 32]) });
        request
    };
    let first = rig.open(with_key(1), |_| {}).await;
    let url = https_url(first.server_address.as_ref().unwrap()).unwrap();
    let connector = Connector::psk(&ServerTrust::any_issuer(), IDENTITY, &first.psk.key).unwrap();
    let mut old = Connection::open(&url, &connector).await.unwrap();
    // A counter that does not rise deletes the session.
    for expected in [Failure::NoResultYet, Failure::InvalidCounter] {
        assert_eq!(failure(rig.service.get_result(&first.session, 1).await), Some(expected));
    }

    let second = rig.open(with_key(2), |_| {}).await;
    let start = ClientMessage::Start { session: IDENTITY.into(), handle: ConnectionHandle::eid_application() };
    let start = start.encode(&Addressing::default());
    let answer = old.post(&url, &[], start.clone().into_bytes()).await.unwrap();
    assert!(contains(&answer.body, b"invalid_session"));
    assert!(rig.paos(&second, start).await.unwrap().contains("EAC1InputType"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_is_closed_with_its_session_s_last_answer_and_not_before() {
    let rig = Rig::start().await;
    let opened = rig.open(names(), |_| {}).await;
    let url = https_url(opened.server_address.as_ref().unwrap()).unwrap();
    let connector = Connector::psk(&ServerTrust::any_issuer(), &opened.psk.id, &opened.psk.key).unwrap();
    let mut connection = Connection::open(&url, &connector).await.unwrap();
    let start = ClientMessage::Start { session: opened.psk.id.clone(), handle: ConnectionHandle::eid_application() };
    let cancel = ClientMessage::Failed(Call::Authenticate, Failure::Cancelled.into());
    for (message, expected, stays_open) in [(start, "EAC1InputType", true), (cancel, "StartPAOSResponse", false)] {
        let answer = connection.post(&url, &[], message.encode(&Addressing::default()).into_bytes()).await.unwrap();
        assert!(contains(&answer.body, expected.as_bytes()));
        assert_eq!(connection.is_ready().await, stays_open);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_cannot_deny_a_type_that_the_service_did_not_restrict() {
    let rig = Rig::start().await;
    let opened = rig.open(names(), |_| {}).await;
    let denial = ClientMessage::Failed(Call::Authenticate, Failure::DocumentDenied.into());
    rig.paos(&opened, denial.encode(&Addressing::default())).await.unwrap();
    assert_eq!(failure(rig.service.get_result(&opened.session, 1).await), Some(Failure::ClientError));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_service_that_does_not_know_community_id_never_gets_it() {
    let rig = Rig::start().await;
    for (schema, has_element) in [(Schema::Before2_4, false), (Schema::Current, true)] {
        let mut request = names();
        request.schema = schema;
        assert_eq!(Request::UseId(request.clone()).encode().contains("CommunityID"), has_element);
        let opened = rig.open(request, |_| {}).await;
        let mut card = LAB.card();
        let pin = pin(card.image());
        rig.client("/token", Default::default(), &mut card, &pin).await.outcome.unwrap();
        let result = rig.soap("", Request::GetResult { session: opened.session, counter: 1 }.encode()).await;
        assert!(result.contains("NORA") && result.contains("CommunityID") == has_element, "{result}");
    }
}
