//! Authentications that must fail, through both interfaces.

use eidwerk_authority::issuing::{Fault, Order};
use eidwerk_authority::revocation::RevocationSector;
use eidwerk_card::CardImage;
use eidwerk_eac::Failure;
use eidwerk_eac::crypto::{Cipher, Curve};
use eidwerk_eac::field::{EidType, Field};
use eidwerk_eac::file::FileId;
use eidwerk_eac::security_info::SecurityInfo;
use eidwerk_ecard::interface::Request;

use super::bench::{BOTH, Bench, Interface};
use super::cards::{change_file, change_signed_infos, sign_anew};
use super::regular::asking;
use super::script::{Edit, Script, code, element, repeating};
use crate::support::*;

/// `codes` are those of StartPAOSResponse and of getResult.
async fn expect(bench: &Bench, image: &CardImage, edit: Option<Edit>, codes: [&str; 2], expected: Failure) {
    let script = Script { edit, ..Script::default() };
    for interface in BOTH {
        let run = bench.run(interface, names(), image, &script).await;
        let (code, expected) = match (interface, codes[1]) {
            (Interface::Soap, code) => (code, expected),
            (_, "invalidDocument") if expected == Failure::SecureMessagingFailed => {
                ("assertion", Failure::DocumentNotGenuine)
            }
            (_, "invalidDocument") => ("assertion", expected),
            _ => ("status", expected),
        };
        assert_eq!((&*run.paos.end, &*run.code, failure(run.result)), (codes[0], code, Some(expected)));
        assert!(run.paos.groups_read().is_empty());
    }
}

/// Changes the content of each element of this name.
fn changing(name: &'static str, change: fn(&str) -> String) -> Option<Edit> {
    Some(Box::new(move |message| match element(&message, name) {
        Some(old) => message
            .replace(old, &format!("<{name}>{}</{name}>", change(&old[name.len() + 2..old.len() - name.len() - 3]))),
        None => message,
    }))
}

fn flipped(digits: &str, at: usize) -> String {
    format!("{}{}{}", &digits[..at], if &digits[at..=at] == "0" { '1' } else { '0' }, &digits[at + 1..])
}

/// A1_2_01, B1_2_01.
#[tokio::test(flavor = "multi_thread")]
async fn a_field_without_its_right() {
    let bench = Bench::start().await;
    for &field in Field::ALL {
        bench.certify(AT.all_rights().without(field.right()), &[LAB.sector.public().unwrap()]);
        assert_eq!(
            code(&bench.rig.soap("", Request::UseId(asking(&[field], &[])).encode()).await),
            "missingTerminalRights"
        );
        let reply = bench.send(&bench.authn_request(asking(&[field], &[]))).await;
        assert!(reply.status == 400 && reply.body.starts_with(b"missing_terminal_rights"));
    }
}

/// A1_2_02 A1_2_03, B1_2_02 B1_2_03, C1_2_01 C1_2_02 C1_2_03 C1_2_04 C1_2_05 C1_2_06.
#[tokio::test(flavor = "multi_thread")]
async fn passive_or_chip_authentication_fails() {
    let mut documents = LAB.documents.clone();
    let of_revoked_signer = LAB.issue_under(&mut documents, &Order::default(), NORA).image;
    documents.revoke_signer(&documents.signers()[0].serial.clone(), today()).unwrap();
    let bench = Bench::with(|config| config.trust = documents.trust(today()).unwrap(), key_pairs(false)).await;
    let changed = |change: &dyn Fn(&mut CardImage)| {
        let mut image = LAB.image("id-2013", &[]);
        change(&mut image);
        image
    };
    let signed = |change: fn(&mut SecurityInfo)| changed(&|image| change_signed_infos(image, change));
    let good = signed(|_| {});
    assert_eq!(bench.run(Interface::Soap, names(), &good, &Script::default()).await.code, "ok");

    let off_the_curve = changed(&|image| {
        let key = image.chip_keys[0].key.public().unwrap();
        sign_anew(image, |content| {
            let start = content.windows(65).position(|window| window == key.bytes()).unwrap();
            content[start + 64] ^= 1;
        });
    });
    let codes = ["securityConditionNotSatisfied", "invalidDocument"];
    for image in [
        changed(&|image| change_file(image, FileId::CARD_SECURITY, |file| *file.last_mut().unwrap() ^= 1)),
        of_revoked_signer,
        LAB.image("id-2021", &[Fault::Forged]),
        signed(|info| {
            if let SecurityInfo::Pace(info) = info {
                info.cipher = Cipher::Aes256;
            }
        }),
        signed(|info| {
            if let SecurityInfo::Pace(info) = info {
                info.curve = Curve::BRAINPOOL_P384;
            }
        }),
        signed(|info| {
            if let SecurityInfo::Chip(info) = info {
                info.cipher = Cipher::Aes256;
            }
        }),
        off_the_curve,
    ] {
        expect(&bench, &image, None, codes, Failure::DocumentNotGenuine).await;
    }
    expect(
        &bench,
        &good,
        changing("AuthenticationToken", |token| flipped(token, 0)),
        codes,
        Failure::DocumentNotGenuine,
    )
    .await;
}

/// A1_2_04 A1_2_05 A1_2_08, B1_2_04 B1_2_05 B1_2_08, C1_2_09 C1_2_10.
#[tokio::test(flavor = "multi_thread")]
async fn the_document_is_revoked_or_has_expired() {
    let (bench, issued, codes) = (Bench::start().await, LAB.issue(&Order::default(), NORA), ["ok", "invalidDocument"]);
    expect(&bench, &LAB.image("id-2021", &[Fault::Expired]), None, codes, Failure::DocumentExpired).await;
    bench.rig.block(&[issued.registration.revocation_key]);
    expect(&bench, &issued.image, None, codes, Failure::DocumentRevoked).await;
    let next = RevocationSector::create().unwrap().new_terminal_sector().unwrap();
    bench.certify(AT.all_rights(), &[&LAB.sector, &next].map(|sector| sector.public().unwrap()));
    expect(&bench, &issued.image, None, codes, Failure::DocumentRevoked).await;
}

/// A1_2_06, B1_2_06, C1_2_07 C1_2_08.
#[tokio::test(flavor = "multi_thread")]
async fn a_response_has_no_mac_or_a_wrong_one() {
    let (bench, image) = (Bench::start().await, LAB.image("id-2021", &[]));
    for edit in [
        changing("OutputAPDU", |_| "990290009000".into()),
        changing("OutputAPDU", |apdu| flipped(apdu, apdu.len() - 5)),
    ] {
        expect(&bench, &image, edit, ["internalError", "invalidDocument"], Failure::SecureMessagingFailed).await;
    }
}

/// A1_2_07, B1_2_07, C1_3_02 C1_3_03 C1_3_04 C1_3_05 C1_3_06 C1_3_07 C1_3_08 C1_3_09 C1_3_10 C1_3_11 C1_3_12.
#[tokio::test(flavor = "multi_thread")]
async fn the_client_s_message_is_incomplete_doubled_or_an_error() {
    let (bench, image) = (Bench::start().await, LAB.image("id-2021", &[]));
    let missing =
        ["IDPICC", "Challenge", "EFCardSecurity", "AuthenticationToken", "Nonce"].map(|name| repeating(name, 0));
    let doubled = ["EFCardSecurity", "AuthenticationToken", "Nonce"].map(|name| repeating(name, 2));
    let challenge: Edit =
        Box::new(|message| message.replace("<Nonce>", "<Challenge>0011223344556677</Challenge><Nonce>"));
    for edit in missing.into_iter().chain(doubled).chain([challenge]) {
        expect(&bench, &image, Some(edit), ["incorrectParameter", "internalError"], Failure::ProtocolViolation).await;
    }
    for kind in ["EAC1OutputType", "EAC2OutputType"] {
        let edit: Edit =
            Box::new(move |message| if message.contains(kind) { message.replace("#ok", "#error") } else { message });
        expect(&bench, &image, Some(edit), ["internalError", "internalError"], Failure::ClientError).await;
    }
}

/// The eCard-API has no code for a refused type of eID, so the server must not guess one from a client's error.
#[tokio::test(flavor = "multi_thread")]
async fn a_foreign_client_has_a_type_of_eid_that_the_request_excludes() {
    let bench = Bench::start().await;
    let image = LAB.image("id-2021", &[]);
    let mut wish = names();
    wish.eid_types = Some([(EidType::CardCertified, false)].into());

    let goes_on = bench.run(Interface::Soap, wish.clone(), &image, &Script::default()).await;
    assert_eq!(goes_on.paos.first.accepted_types, [EidType::SeCertified, EidType::SeEndorsed]);
    assert_eq!(goes_on.code, "deniedDocument");
    assert!(goes_on.paos.commands.is_empty());

    for (minor, expected) in
        [("sal#cancellationByUser", Failure::Cancelled), ("al/common#noPermission", Failure::ClientError)]
    {
        let error = format!(
            "#error</ResultMajor><ResultMinor>http://www.bsi.bund.de/ecard/api/1.1/resultminor/{minor}</ResultMinor>"
        );
        let gives_up = Script::editing(Box::new(move |message| message.replace("#ok</ResultMajor>", &error)));
        let run = bench.run(Interface::Soap, wish.clone(), &image, &gives_up).await;
        assert_eq!(failure(run.result), Some(expected));
    }
}
