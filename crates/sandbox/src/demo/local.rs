//! Scenarios at a terminal that has the card at hand.

use eidwerk_authority::issuing::{Fault, Order, Profile};
use eidwerk_background::TerminalRole;
use eidwerk_card::Card;
use eidwerk_eac::chat::Rights;
use eidwerk_eac::cms::parse_certificate;
use eidwerk_eac::crypto::SystemRandom;
use eidwerk_eac::data_group::{Address, Content, Place};
use eidwerk_eac::field::Field;
use eidwerk_eac::password::{Password, PasswordKind};
use eidwerk_eac::{Failure, Result, trust};
use eidwerk_terminal::general::{Query, write_groups};
use eidwerk_terminal::inspection::{Access, Procedure, inspect};
use eidwerk_terminal::pace::Passwords;
use eidwerk_terminal::pin::{self, PinState};
use eidwerk_terminal::{Session, signature};
use openssl::cms::{CMSOptions, CmsContentInfo};
use openssl::x509::store::X509StoreBuilder;
use serde_json::{Value, json};
use tracing::info;

use super::{expect, expect_failure, password};
use crate::World;
use crate::world::specimens;

fn new_card(world: &World, profile: &str, faults: &[Fault]) -> Result<Card> {
    let mut order = Order::default();
    order.profile = Profile::named(profile)?;
    order.faults = faults.to_vec();
    Card::new(world.background().production_line(&order)?.issue(&specimens::holder(false, world.today())?)?.image)
}

pub(super) fn pin(world: &World) -> Result<Value> {
    let mut card = new_card(world, "id-2021", &[Fault::TransportPin])?;
    let [transport, can, puk] =
        [PasswordKind::Pin, PasswordKind::Can, PasswordKind::Puk].map(|kind| password(&card, kind));
    let (session, random) = (&mut Session::new(&mut card), &mut SystemRandom);
    let (chosen, wrong) = (Password::new_pin("246810")?, Password::new_pin("000000")?);
    let mut states = Vec::new();
    let mut expect_state = |session: &mut Session, state: PinState| {
        expect("the PIN's state", pin::state(session)?, state)?;
        info!(actor = "card", "the PIN is {}, tries left: {}", state.name(), state.tries().unwrap_or(0));
        states.push(state.name());
        Result::<()>::Ok(())
    };

    pin::change(session, &transport?.into(), &chosen, random)?;
    info!(actor = "holder", "replaces the transport PIN with a PIN of her own");
    expect_state(session, PinState::Usable { tries: 3 })?;
    for what in ["a wrong PIN", "another wrong PIN"] {
        expect_failure(what, pin::change(session, &wrong.clone().into(), &chosen, random), Failure::WrongPin)?;
    }
    expect_state(session, PinState::Suspended)?;
    expect_failure(
        "the right PIN without the CAN",
        pin::change(session, &chosen.clone().into(), &chosen, random),
        Failure::PinSuspended,
    )?;
    expect_failure(
        "a wrong PIN with the CAN",
        pin::change(session, &Passwords { main: wrong, can: Some(can?) }, &chosen, random),
        Failure::WrongPin,
    )?;
    expect_state(session, PinState::Blocked)?;
    pin::unblock(session, &puk?, random)?;
    info!(actor = "holder", "unblocks the PIN with the PUK");
    expect_state(session, PinState::Usable { tries: 3 })?;
    pin::change(session, &chosen.into(), &Password::new_pin("135791")?, random)?;
    info!(actor = "holder", "changes the PIN, which works again");
    Ok(json!({ "states": states }))
}

pub(super) fn inspection(world: &World) -> Result<Value> {
    let terminal = world.background().terminal(TerminalRole::Inspection)?;
    let mut results = serde_json::Map::new();
    for (name, profile, procedure, kind, fingerprints) in [
        ("general", "id-2021", Procedure::General, PasswordKind::Can, Some(2)),
        ("standard", "id-2021", Procedure::Standard(Access::Best), PasswordKind::Mrz, None),
        ("advanced", "permit-2019", Procedure::Advanced(Access::GenericMapping), PasswordKind::Can, Some(2)),
        ("advanced_with_bac", "permit-2015", Procedure::Advanced(Access::Basic), PasswordKind::Mrz, Some(2)),
    ] {
        info!(actor = "officer", "inspects a card of the profile {profile}: {name}");
        let mut card = new_card(world, profile, &[])?;
        let password = password(&card, kind)?;
        let report = inspect(&terminal, &mut Session::new(&mut card), procedure, &password, &mut SystemRandom);
        expect("the first failure", report.first_failure(), None)?;
        report.checks.iter().for_each(|check| info!(actor = "terminal", "passed: {}", check.text));
        let (holder, portrait) =
            (report.mrz.map(|mrz| mrz.family_name), report.portrait.map(|image| image.bytes.len()));
        expect(
            "what was read",
            (holder.as_deref(), portrait.is_some(), report.fingerprints),
            (Some("MUSTERMANN"), true, fingerprints),
        )?;
        results.insert(
            name.to_owned(),
            json!({ "family_name": holder, "portrait_bytes": portrait, "fingerprints": report.fingerprints }),
        );
    }
    let mut card = new_card(world, "id-2021", &[Fault::AlteredPortrait])?;
    let can = password(&card, PasswordKind::Can)?;
    let report = inspect(&terminal, &mut Session::new(&mut card), Procedure::General, &can, &mut SystemRandom);
    expect_failure(
        "a card with another portrait",
        report.first_failure().cloned().map_or(Ok(()), Err),
        Failure::DocumentNotGenuine,
    )?;
    Ok(results.into())
}

pub(super) async fn signature(world: &World) -> Result<Value> {
    const DOCUMENT: &[u8] = b"I order one garden gnome.";
    let blocked = world.background().block_list(TerminalRole::TrustService).await?;
    let (reader, service) =
        (world.background().terminal(TerminalRole::Signature)?, world.background().trust_service()?);
    let mut card = new_card(world, "id-2021", &[])?;
    let (pin, can) = (password(&card, PasswordKind::Pin)?.into(), password(&card, PasswordKind::Can)?.into());
    let (session, signature_pin) = (&mut Session::new(&mut card), Password::new_pin("112233")?);
    let enter = |session: &mut Session, passwords| {
        reader.authenticate(session, passwords, Rights::QUALIFIED_SIGNATURE, &mut SystemRandom)
    };

    enter(session, &pin)?;
    signature::set_pin(session, &signature_pin)?;
    info!(actor = "holder", "sets a signature PIN at a signature terminal, with her eID-PIN");
    let certificate =
        service.install(&world.background().terminal(TerminalRole::TrustService)?, session, &pin, &blocked)?;
    let subject = trust::common_name(parse_certificate(&certificate)?.subject_name());
    info!(actor = "trust", "identifies her, has the card make a key, and stores a certificate for {subject:?}");
    enter(session, &can)?;
    let signed = signature::sign_detached(session, &signature_pin, &signature::HASH.digest(DOCUMENT))?;
    info!(actor = "holder", "signs a document with the CAN and the signature PIN");

    let mut roots = X509StoreBuilder::new()?;
    roots.add_cert(parse_certificate(service.certificate())?)?;
    let roots = roots.build();
    let verifies = |document| {
        CmsContentInfo::from_der(&signed)
            .and_then(|mut cms| cms.verify(None, Some(&roots), Some(document), None, CMSOptions::BINARY))
            .is_ok()
    };
    expect(
        "whether the document and a changed one verify",
        (verifies(DOCUMENT), verifies(b"I order nine garden gnomes.")),
        (true, false),
    )?;
    info!("OpenSSL accepts the signature for this document and for no other");

    enter(session, &pin)?;
    signature::terminate(session)?;
    enter(session, &can)?;
    expect_failure(
        "signing after terminating",
        signature::sign_detached(session, &signature_pin, &[0; 32]),
        Failure::CardUnsupported,
    )?;
    Ok(json!({ "signer": subject, "signature_bytes": signed.len() }))
}

pub(super) async fn on_site(world: &World) -> Result<Value> {
    let blocked = world.background().block_list(TerminalRole::OnSite).await?;
    let (authority, counter) =
        (world.background().terminal(TerminalRole::Authority)?, world.background().terminal(TerminalRole::OnSite)?);
    let mut card = new_card(world, "id-2021", &[Fault::PinDeactivated])?;
    let can = password(&card, PasswordKind::Can)?.into();
    let (session, random) = (&mut Session::new(&mut card), &mut SystemRandom);
    let address = Address {
        street: Some("AM MARKT 1".into()),
        postal_code: Some("01067".into()),
        city: "DRESDEN".into(),
        state: None,
        country: "D".into(),
    };
    let moved =
        [(17, Content::Place(Place::Structured(address.clone()))), (18, Content::Text("02761406120000".into()))];

    authority.authenticate(session, &can, Rights::write(17) | Rights::write(18) | Rights::CAN_ALLOWED, random)?;
    write_groups(session, &moved)?;
    info!(actor = "office", "writes a new address with the CAN; the PIN is switched off and not needed");
    let mut query = Query::new([Field::GivenNames, Field::FamilyName, Field::Address, Field::PlaceVerification].into());
    query.auxiliary.community = Some(vec![0x02, 0x76, 0x14]);
    let data = counter.read(session, &can, &query, &blocked, random)?.to_json();
    info!(
        actor = "counter",
        "checks the card and the block list, reads name and address, and asks: does she live in Saxony?"
    );
    expect(
        "the data",
        &data,
        &json!({ "given_names": "ERIKA", "family_name": "MUSTERMANN", "address": address, "place_verified": true }),
    )?;
    expect_failure("the counter tries to write", write_groups(session, &moved), Failure::CardRefused)?;
    Ok(data)
}
