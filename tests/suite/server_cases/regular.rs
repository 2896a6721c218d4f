//! Authentications that succeed, through both interfaces.

use eidwerk_authority::issuing::Order;
use eidwerk_authority::revocation::RevocationSector;
use eidwerk_card::CardImage;
use eidwerk_eac::chat::{Rights, Role};
use eidwerk_eac::crypto::{Cipher, Curve, Hash};
use eidwerk_eac::data_group::{Content, Place};
use eidwerk_eac::field::{EidType, Field, Fields, Value};
use eidwerk_eac::file::{Application, FileId};
use eidwerk_eac::security_info::SecurityInfo;
use eidwerk_ecard::interface::{Level, UseId};

use super::bench::{BOTH, Bench, Interface};
use super::cards::change_signed_infos;
use super::script::Script;
use crate::support::*;

pub fn asking(required: &[Field], optional: &[Field]) -> UseId {
    let mut request = request(required, optional);
    (request.age, request.community_id) = (Some(18), Some("027614".into()));
    request
}

/// Worked out from the card's file, not from the protocol.
fn on_card(image: &CardImage, field: Field) -> Value {
    match (field, field.data_group()) {
        (_, Some(number)) => image.data_group(number).map_or(Value::NotOnChip, Value::Data),
        (Field::Pseudonym, _) => {
            Value::Pseudonyms(vec![LAB.sector.public().unwrap().identify(&image.identity_keys[1].key).unwrap()])
        }
        _ => Value::Answer(true),
    }
}

fn set_group(image: &mut CardImage, number: u8, content: Content) {
    image.files.set(Application::Eid, FileId::data_group(number), content.encode(number).unwrap());
}

/// With every data group.
fn full_card() -> CardImage {
    let mut image = LAB.image("id-2021", &[]);
    set_group(&mut image, 19, Content::Text("ERWERBSTÄTIGKEIT GESTATTET".into()));
    image
}

async fn expect_card_s_values(bench: &Bench, interface: Interface, wish: UseId, image: &CardImage, withheld: Fields) {
    let (required, optional) = (Rights::of(&wish.required), Rights::of(&wish.optional));
    let released = &(&wish.required | &wish.optional) - &withheld;
    let run = bench.run(interface, wish, image, &Script { withheld, ..Script::default() }).await;
    assert_eq!(run.result.unwrap().identity.0, released.iter().map(|field| (*field, on_card(image, *field))).collect());
    assert_eq!(
        (run.paos.first.required.unwrap().rights, run.paos.first.optional.unwrap().rights),
        (required, optional)
    );
    let groups = released.iter().filter_map(|field| field.data_group()).collect();
    assert_eq!((run.paos.groups_read(), &*run.paos.end), (groups, "ok"));
}

/// A1_1_01 A1_1_02 A1_1_03 A1_1_04, B1_1_02 B1_1_03 B1_1_04 B1_1_05, C1_1_01 C1_1_02 C1_1_03 C1_1_04, and
/// C1_1_16, since this card has Chip Authentication 3 too.
#[tokio::test(flavor = "multi_thread")]
async fn each_field_required_or_optional_and_released_or_withheld() {
    let (bench, image) = (Bench::start().await, full_card());
    assert!(image.group.is_some());
    let abroad = LAB.issue(&Order::default(), "NORA,BÄCKER,,1980-05-17,ULM,1 RUE HAUTE,F-75001,PARIS,FRA,").image;
    for interface in BOTH {
        for &field in Field::ALL {
            let other = if field == Field::FamilyName { Field::GivenNames } else { Field::FamilyName };
            for (wish, withheld) in [
                (asking(&[field], &[]), None),
                (asking(&[], &[field]), None),
                (asking(&[other, field], &[]), Some(field)),
                (asking(&[other], &[field]), Some(field)),
            ] {
                expect_card_s_values(&bench, interface, wish, &image, withheld.into_iter().collect()).await;
            }
        }
        expect_card_s_values(&bench, interface, asking(&Field::ALL[..12], &[]), &abroad, Fields::new()).await;
    }
}

/// A1_1_05, B1_1_06, C1_1_05.
#[tokio::test(flavor = "multi_thread")]
async fn missing_and_empty_data_groups() {
    let (bench, mut sparse, mut vague) = (Bench::start().await, LAB.image("id-2021", &[]), full_card());
    let mut stored = serde_json::to_value(&sparse.files).unwrap();
    for file in [6, 10, 13].map(|number| serde_json::to_value(FileId::data_group(number)).unwrap().to_string()) {
        let application = serde_json::to_value(Application::Eid).unwrap();
        stored[text(&application)].as_object_mut().unwrap().remove(file.trim_matches('"')).unwrap();
    }
    sparse.files = serde_json::from_value(stored).unwrap();
    set_group(&mut vague, 8, Content::Date("1980-XX-XX".parse().unwrap()));
    set_group(&mut vague, 13, Content::Text(String::new()));
    set_group(&mut vague, 17, Content::Place(Place::None("keine Hauptwohnung in Deutschland".into())));
    vague.files.set(Application::Eid, FileId::data_group(18), bytes("7202 0400"));
    for interface in BOTH {
        expect_card_s_values(&bench, interface, asking(Field::ALL, &[]), &sparse, Fields::new()).await;
        expect_card_s_values(&bench, interface, asking(&Field::ALL[..12], &[]), &vague, Fields::new()).await;
        let run = bench.run(interface, asking(&[Field::CommunityId], &[]), &vague, &Script::default()).await;
        assert_eq!(run.result.unwrap().identity.0[&Field::CommunityId], Value::NotOnChip);
    }
}

/// A1_1_06, B1_1_07, C1_1_06.
#[tokio::test(flavor = "multi_thread")]
async fn two_sectors_give_two_pseudonyms() {
    let (bench, image) = (Bench::start().await, full_card());
    let sectors = [&LAB.sector, &RevocationSector::create().unwrap().new_terminal_sector().unwrap()]
        .map(|sector| sector.public().unwrap());
    bench.certify(AT.all_rights(), &sectors);
    let expected =
        Value::Pseudonyms(sectors.iter().map(|sector| sector.identify(&image.identity_keys[1].key).unwrap()).collect());
    for interface in BOTH {
        let run = bench.run(interface, asking(&[Field::Pseudonym], &[]), &image, &Script::default()).await;
        assert_eq!(run.result.unwrap().identity.0[&Field::Pseudonym], expected);
    }
}

/// A1_1_07, B1_1_08, C1_1_08.
#[tokio::test(flavor = "multi_thread")]
async fn checks_can_say_no() {
    let (bench, mut wish) = (Bench::start().await, request(&[Field::AgeVerification, Field::PlaceVerification], &[]));
    (wish.age, wish.community_id, wish.transaction_info) =
        (Some(99), Some("027605".into()), Some("<Order> 7 & 8".into()));
    (wish.level, wish.eid_types) = (Some(Level::High), Some([(EidType::SeEndorsed, true)].into()));
    for interface in BOTH {
        let run = bench.run(interface, wish.clone(), &full_card(), &Script::default()).await;
        let result = run.result.unwrap();
        assert_eq!(result.identity.0.into_values().collect::<Vec<_>>(), [Value::Answer(false), Value::Answer(false)]);
        assert_eq!((result.level, result.eid_type), (Some(Level::High), Some(EidType::CardCertified)));
        assert_eq!(run.paos.first.transaction_info, wish.transaction_info);
        assert_eq!(run.paos.first.accepted_types, [EidType::CardCertified, EidType::SeEndorsed]);
    }
}

/// C1_1_07.
#[tokio::test(flavor = "multi_thread")]
async fn each_algorithm_of_chip_authentication() {
    let bench = Bench::with(|config| config.curves = Curve::all().collect(), key_pairs(false)).await;
    let mut order = Order::default();
    for curve in Curve::all() {
        for cipher in [Cipher::Aes128, Cipher::Aes192, Cipher::Aes256] {
            (order.curve, order.cipher) = (curve, cipher);
            expect_card_s_values(&bench, Interface::Soap, names(), &LAB.issue(&order, NORA).image, Fields::new()).await;
        }
    }
}

/// C1_1_09 C1_1_10.
#[tokio::test(flavor = "multi_thread")]
async fn keys_for_restricted_identification_under_other_identifiers() {
    let bench = Bench::start().await;
    for ids in [[2, 1], [17, 99]] {
        let (mut image, registration) = {
            let issued = LAB.issue(&Order::default(), NORA);
            (issued.image, issued.registration)
        };
        image.identity_keys.iter_mut().zip(ids).for_each(|(key, id)| key.id = id);
        change_signed_infos(&mut image, |info| {
            if let SecurityInfo::RestrictedId(info) = info {
                info.key_id = ids[usize::from(info.authorized_only)];
            }
        });
        expect_card_s_values(&bench, Interface::Soap, asking(&[Field::Pseudonym], &[]), &image, Fields::new()).await;
        bench.rig.block(&[registration.revocation_key]);
        assert_eq!(bench.run(Interface::Soap, names(), &image, &Script::default()).await.code, "invalidDocument");
    }
}

/// C1_1_11 C1_3_01.
#[tokio::test(flavor = "multi_thread")]
async fn all_link_certificates_are_sent_whatever_else_start_paos_has() {
    let (bench, link) = (Bench::start().await, |name| order(name, AT, Role::Cvca, AT.all_rights(), (-1, 900)));
    let second = LAB.cvca(AT).issue(&link("DELINK00002")).unwrap();
    let third = second.issue(&link("DELINK00003")).unwrap();
    let verifier = third.issue(&order("DEDV00001", AT, Role::Verifier, AT.all_rights(), (0, 9))).unwrap();
    let (mut wish, sector) =
        (order("DETERM00001", AT, Role::Terminal, AT.all_rights(), (0, 9)), LAB.sector.public().unwrap());
    wish.extensions.sectors[0] = Some(Hash::Sha256.digest(&sector.encode()));
    let terminal = verifier.issue(&wish).unwrap();
    let mut credentials = LAB.assemble(&terminal, &[&verifier, &second, &third]).credentials;
    credentials.sectors = vec![sector];
    bench.rig.set_credentials(credentials);
    let more = "<SupportedDIDProtocols>urn:oid:1.3.162.15480.3.0.14.2</SupportedDIDProtocols></StartPAOS>";
    let empty_slot =
        "</SessionIdentifier><ConnectionHandle><IFDName>Reader</IFDName><SlotIndex>0</SlotIndex></ConnectionHandle>";
    let script = Script::editing(Box::new(|message| {
        message.replace("</StartPAOS>", more).replace("</SessionIdentifier>", empty_slot)
    }));
    let run = bench.run(Interface::Soap, request(&[], &[]), &full_card(), &script).await;
    assert_eq!(
        run.paos.first.certificates,
        [terminal, verifier, second, third].map(|holder| holder.certificate().clone())
    );
    run.result.unwrap();
}
