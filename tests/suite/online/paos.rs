//! The server against a client or a card that breaks the rules.

use eidwerk_authority::issuing::{Fault, Order};
use eidwerk_card::Card;
use eidwerk_client::Options;
use eidwerk_eac::chat::{Chat, Rights};
use eidwerk_eac::crypto::Secret;
use eidwerk_eac::file::{Application, FileId};
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::interface::{Opened, Psk};
use eidwerk_ecard::paos::{Addressing, Call, ClientMessage, ConnectionHandle, Eac1Output, Eac2Output, ServerMessage};

use crate::support::*;

fn start(opened: &Opened) -> ClientMessage {
    ClientMessage::Start { session: opened.psk.id.clone(), handle: ConnectionHandle::eid_application() }
}

fn paced(rights: Rights) -> Eac1Output {
    let card_access =
        LAB.image("id-2021", &[]).files.get(Application::MasterFile, FileId::CARD_ACCESS).unwrap().to_vec();
    Eac1Output {
        chat: Some(Chat::terminal(AT, rights)),
        authorities: Vec::new(),
        card_access,
        chip_id: vec![1; 32],
        challenge: vec![2; 8],
    }
}

/// Sends each message on a connection of its own, and returns the last answer.
async fn converse(rig: &Rig, opened: &Opened, messages: &[ClientMessage]) -> Result<String> {
    let (mut last, mut answer) = (Addressing::default(), String::new());
    for message in messages {
        answer = rig.paos(opened, message.encode(&last.reply()?)).await?;
        last = ServerMessage::parse(answer.as_bytes())?.0;
    }
    Ok(answer)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_message_ends_its_own_session_only() {
    let rig = Rig::start().await;
    let bystander = rig.open(names(), |_| {}).await;
    let good = || paced(Rights::read(4));
    let garbage = Eac2Output::Version2 { card_security: vec![0x30, 0x80], token: vec![0; 8], nonce: vec![0; 8] };
    let cases = [
        (vec![start(&bystander)], Failure::ProtocolViolation, "incorrectParameter"),
        (vec![ClientMessage::Transmitted(Vec::new())], Failure::ProtocolViolation, "incorrectParameter"),
        (
            vec![ClientMessage::Eac1(good()), ClientMessage::Eac1(good())],
            Failure::ProtocolViolation,
            "incorrectParameter",
        ),
        (
            vec![ClientMessage::Eac1(Eac1Output { card_access: vec![0x31, 0x05], ..good() })],
            Failure::MalformedData,
            "incorrectParameter",
        ),
        (
            vec![ClientMessage::Eac1(Eac1Output { challenge: vec![0; 40], ..good() })],
            Failure::MalformedData,
            "incorrectParameter",
        ),
        (
            vec![ClientMessage::Eac1(good()), ClientMessage::Eac2(garbage)],
            Failure::DocumentNotGenuine,
            "securityConditionNotSatisfied",
        ),
        (
            vec![ClientMessage::Eac1(good()), ClientMessage::Eac2(Eac2Output::Challenge(vec![0; 8]))],
            Failure::ProtocolViolation,
            "incorrectParameter",
        ),
        // The client cannot choose what the service is told.
        (
            vec![ClientMessage::Failed(Call::Authenticate, Failure::DocumentRevoked.into())],
            Failure::ClientError,
            "internalError",
        ),
    ];
    for (messages, expected, minor) in cases {
        let opened = rig.service.use_id(names()).await.unwrap();
        let answer = converse(&rig, &opened, &[vec![start(&opened)], messages].concat()).await.unwrap();
        assert!(answer.contains("<StartPAOSResponse") && answer.contains(&format!("#{minor}<")), "{answer}");
        assert_eq!(failure(rig.service.get_result(&opened.session, 1).await), Some(expected));
    }
    for (body, expected) in
        [("<soap:Envelope".to_owned(), Failure::SchemaViolation), ("<a>".repeat(100), Failure::LimitExceeded)]
    {
        let opened = rig.service.use_id(names()).await.unwrap();
        assert!(rig.paos(&opened, body).await.unwrap().contains(expected.name()));
        assert_eq!(failure(rig.service.get_result(&opened.session, 1).await), Some(Failure::ProtocolViolation));
    }
    let mut card = LAB.card();
    let pin = pin(card.image());
    rig.client("/token", Options::default(), &mut card, &pin).await.outcome.unwrap();
    assert!(rig.service.get_result(&bystander.session, 1).await.is_ok());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_json_api_takes_no_result_without_a_required_field() {
    let rig = Rig::start().await;
    let answer =
        rig.service.post_json("/v1/sessions", &serde_json::json!({ "required": ["given_names"] })).await.unwrap();
    let psk = Psk { id: text(&answer["psk"]["id"]).into(), key: Secret::new(bytes(text(&answer["psk"]["key"]))) };
    let opened = Opened::new(text(&answer["session"]).into(), Some(text(&answer["paos_url"]).into()), psk);
    converse(&rig, &opened, &[start(&opened), ClientMessage::Eac1(paced(Rights::read(5)))]).await.unwrap();
    assert_eq!(failure(rig.service.get_result(&opened.session, 1).await), Some(Failure::FieldRequired));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_answer_must_relate_to_the_last_call() {
    let rig = Rig::start().await;
    let opened = rig.open(names(), |_| {}).await;
    converse(&rig, &opened, &[start(&opened)]).await.unwrap();
    let stale = Addressing { id: None, relates_to: Some("urn:uuid:earlier".into()) };
    assert!(
        rig.paos(&opened, ClientMessage::Eac1(paced(Rights::read(4))).encode(&stale))
            .await
            .unwrap()
            .contains("last call")
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_card_is_never_asked_for_personal_data() {
    let rig = Rig::start().await;
    for (fault, expected) in [
        (Fault::Expired, Failure::DocumentExpired),
        (Fault::Revoked, Failure::DocumentRevoked),
        (Fault::Forged, Failure::DocumentNotGenuine),
        (Fault::Cloned, Failure::DocumentNotGenuine),
    ] {
        let mut order = Order::default();
        order.faults = vec![fault];
        let issued = LAB.issue(&order, NORA);
        let blocked = Vec::from_iter(issued.registration.blocked.then_some(issued.registration.revocation_key));
        rig.block(&blocked);
        for version_3 in [false, true] {
            let (opened, mut card) =
                (rig.open(names(), |_| {}).await, Tap::new(Card::new(issued.image.clone()).unwrap()));
            let mut options = Options::default();
            options.pseudonymous_chip_authentication = version_3;
            assert_eq!(
                failure(rig.client("/token", options, &mut card, &pin(&issued.image)).await.outcome),
                Some(expected)
            );
            assert_eq!(failure(rig.service.get_result(&opened.session, 1).await), Some(expected));
            assert!(
                !card.log.iter().any(|(command, _)| matches!(command[..], [0x0C, 0xB0, 0x81..=0x96, ..])),
                "{fault:?}"
            );
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_cannot_answer_in_the_cards_place() {
    let rig = Rig::start().await;
    // For the expiry check, and for the last data group: a bare "yes", and the status object without a MAC.
    for (header, forged) in [("8C208000", "9000"), ("8C208000", "990290009000"), ("0CB08500", "9000")] {
        let (opened, mut card) = (rig.open(names(), |_| {}).await, LAB.card());
        let pin = pin(card.image());
        let mut wire = Wire(|command: &[u8]| {
            Some(card.process(command)).filter(|_| !command.starts_with(&bytes(header))).unwrap_or(bytes(forged))
        });
        assert!(rig.client("/token", Options::default(), &mut wire, &pin).await.outcome.is_err());
        assert_eq!(failure(rig.service.get_result(&opened.session, 1).await), Some(Failure::SecureMessagingFailed));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unsigned_weaker_pace_is_noticed() {
    let rig = Rig::bare(|config| config.curves = eidwerk_eac::crypto::Curve::all().collect()).await;
    rig.install_list();
    let refusal_of_curve = async |id: u8| {
        let mut image = LAB.image("id-2013", &[]);
        let mut card_access = image.files.get(Application::MasterFile, FileId::CARD_ACCESS).unwrap().to_vec();
        let pace = card_access.windows(8).position(|window| window == bytes("0402 020201 02 0201")).unwrap();
        card_access[pace + 8] = id;
        image.files.set(Application::MasterFile, FileId::CARD_ACCESS, card_access);
        rig.authenticate(names(), &mut Card::new(image).unwrap()).await.1.unwrap_err()
    };
    // A shorter curve gets no signature of the terminal. One of the same size gets as far as Passive Authentication.
    assert_eq!(refusal_of_curve(9).await.failure(), Failure::CardUnsupported);
    let error = refusal_of_curve(12).await;
    assert!(error.failure() == Failure::DocumentNotGenuine && error.detail().contains("EF.CardAccess"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_renewal_does_not_break_a_running_authentication() {
    let (rig, mut card) = (Rig::start().await, LAB.card());
    let (opened, pin) = (rig.open(names(), |_| {}).await, pin(card.image()));
    let consent = eidwerk_client::start(&format!("{}/token", rig.origin), Options::default()).await.ok().unwrap();
    let verifier = LAB
        .cvca(AT)
        .issue(&order("DENEWDV00001", AT, eidwerk_eac::chat::Role::Verifier, Rights::NONE, (0, 9)))
        .unwrap();
    let mut renewed = verifier
        .issue(&order("DELABTERM00002", AT, eidwerk_eac::chat::Role::Terminal, Rights::NONE, (0, 9)))
        .unwrap()
        .credentials(Vec::new());
    renewed.sectors = vec![LAB.sector.public().unwrap()];
    rig.set_credentials(renewed);
    consent.accept(&mut card, &pin, &[].into()).await.outcome.unwrap();
    assert!(rig.service.get_result(&opened.session, 1).await.is_ok());
}

/// From the seventh login on, the server computes with a table for the generation's key.
#[tokio::test(flavor = "multi_thread")]
async fn a_clone_is_refused_among_many_cards_of_its_generation() {
    let rig = Rig::start().await;
    let genuine = LAB.image("id-2021", &[]);
    let mut clone = genuine.clone();
    Fault::Cloned.apply(&mut clone).unwrap();
    for _ in 0..5 {
        for (image, expected) in [(&genuine, None), (&clone, Some(Failure::DocumentNotGenuine))] {
            let (_, result) = rig.authenticate(names(), &mut Card::new(image.clone()).unwrap()).await;
            assert_eq!(failure(result), expected);
        }
    }
}
