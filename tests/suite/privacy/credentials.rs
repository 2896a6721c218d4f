use eidwerk_eac::Failure;
use eidwerk_eac::data_group::Content;
use eidwerk_eac::date::{add_days, add_years};
use eidwerk_eac::file::{Application, FileId};
use eidwerk_eac::tlv;
use eidwerk_privacy::attribute::Selection;
use eidwerk_privacy::bbs::{self, HolderSecret, SigningKey};
use eidwerk_privacy::command::{CREDENTIAL, Mechanism, PUT_DATA};
use eidwerk_privacy::credential::{Assertions, Claim, Credential, Purpose, Scope};
use serde_json::{Value, json};

use super::signatures::{MESSAGE, assert_unalterable, verify};
use super::*;
use crate::support::{contains, failure};

fn disclosing(groups: &[u8], ages: &[u8]) -> Auxiliary {
    let mut auxiliary = Auxiliary::for_message(MESSAGE);
    auxiliary.disclose = Selection::of(groups, ages);
    auxiliary
}

fn stored(card: &Card) -> Value {
    serde_json::to_value(&card.image().privacy).unwrap()
}

#[test]
fn the_proof_discloses_what_was_asked_and_puts_the_terminals_rights_into_force() {
    let mut stage = Stage::new();
    let (mut card, terminal) = (stage.card(), stage.terminal("SHOP", Rights::read(4) | Rights::AGE_VERIFICATION));
    let read = |link: &mut Link| {
        link.session.select(Application::Eid).unwrap();
        [4, 5].map(|group| link.session.read_object(FileId::data_group(group)).is_ok())
    };
    let (shown, readable) = prove(&mut card, &terminal, &disclosing(&[4], &[65, 18]), (1, false), read).unwrap();
    let name = Content::Text("NORA".into()).encode(4).unwrap();
    assert_eq!(
        shown.disclosed,
        [(Claim::Group(4), name), (Claim::AgeOver(18), vec![1]), (Claim::AgeOver(65), vec![0])]
    );
    assert!(readable == [true, false] && !contains(&shown.encode(), b"19800517"));

    assert_refused(prove(&mut card, &terminal, &disclosing(&[5], &[]), (1, false), |_| ()), "6982");
    assert_refused(prove(&mut card, &terminal, &disclosing(&[], &[]), (1, true), |_| ()), "6982");
    assert_refused(prove(&mut card, &terminal, &disclosing(&[], &[19]), (1, false), |_| ()), "6A88");
    let terminal = stage.terminal("SHOP", Rights::read(4));
    assert_refused(prove(&mut card, &terminal, &disclosing(&[], &[18]), (1, false), |_| ()), "6982");
}

#[test]
fn pseudonyms_last_for_a_sector_or_for_a_session() {
    let mut stage = Stage::new();
    let (mut cards, terminals) =
        ([stage.card(), stage.card()], ["ONE", "OTHER"].map(|name| stage.terminal(name, every_right())));
    let mut pseudonym = |card: usize, terminal: usize, in_sector| {
        let sign = |link: &mut Link| link.sign_message(MESSAGE, in_sector).unwrap();
        let (shown, file) =
            prove(&mut cards[card], &terminals[terminal], &disclosing(&[], &[]), (1, in_sector), sign).unwrap();
        assert_eq!(verify(&file, &terminals[0], Some(1)).unwrap().pseudonym, Some(hex::encode(&shown.pseudonym)));
        shown.pseudonym
    };
    let mut all = vec![pseudonym(0, 0, true)];
    assert_eq!(all[0], pseudonym(0, 0, true));
    for (card, terminal, in_sector) in [(0, 1, true), (1, 0, true), (0, 0, false), (0, 0, false)] {
        let new = pseudonym(card, terminal, in_sector);
        assert!(!all.contains(&new));
        all.push(new);
    }
}

#[test]
fn no_part_of_a_signature_can_be_changed_and_it_says_what_is_proven_and_what_asserted() {
    let mut stage = Stage::new();
    let (mut card, [terminal, other]) =
        (stage.card(), ["ONE", "OTHER"].map(|name| stage.terminal(name, every_right())));
    let mut auxiliary = Auxiliary::for_message(MESSAGE);
    (auxiliary.sign, auxiliary.checks.born_by) = (Selection::of(&[4, 13], &[18]), Some(add_years(today(), -90)));
    let sign = |link: &mut Link| {
        [link.sign_credentials(&auxiliary.sign, true).unwrap(), link.sign_message(MESSAGE, false).unwrap()]
    };
    let (_, files) = prove(&mut card, &terminal, &auxiliary, (1, false), sign).unwrap();
    let verified = verify(&files[0], &terminal, Some(1)).unwrap();
    assert_eq!(json!(verified.proven), json!({ "dg4": "NORA", "age_over_18": true }));
    let asserted = &verified.asserted;
    assert_eq!(
        json!([asserted["dg13"], asserted["born_by"]["holds"], asserted["valid_on"]["holds"]]),
        json!(["SOMMERFELD", false, true])
    );
    for file in &files {
        // No point or scalar is shorter than 32 bytes.
        assert_unalterable(file, &terminal, &other, Some(1), 31);
        assert_eq!(failure(verify(file, &terminal, Some(2))), Some(Failure::CredentialRevoked));
        assert_eq!(failure(verify(file, &terminal, None)), Some(Failure::InvalidInput));
    }
}

#[test]
fn a_proof_is_bound_to_its_issuer_epoch_key_and_nonce_and_a_credential_to_its_secret() {
    let [issuer, stranger] = [(); 2].map(|()| SigningKey::generate(&mut SystemRandom).unwrap());
    let (key, holder) = (issuer.public().unwrap(), HolderSecret::generate().unwrap());
    let issue = |commitment: &[u8]| issuer.issue(commitment, &bbs::entropy(), 7, &vec![vec![0]; 12]);
    let issued = issue(holder.commitment()).unwrap();
    assert_eq!(
        failure(Credential::accept(&issued, &key, &HolderSecret::generate().unwrap())),
        Some(Failure::ProofInvalid)
    );
    let mut unproven = holder.commitment().to_vec();
    unproven[100] ^= 1;
    assert_eq!([&unproven[..], &[]].map(|commitment| failure(issue(commitment))), [Some(Failure::ProofInvalid); 2]);

    let (scope, purpose) = (Scope::Sector(b"sector"), |chip_key, nonce| Purpose::Authentication { chip_key, nonce });
    let credential = Credential::accept(&issued, &key, &holder).unwrap();
    let claims = [Claim::AgeOver(18), Claim::AgeOver(21)];
    let shown =
        credential.present((&key, &holder), scope, purpose(b"key", b"nonce"), &claims, Assertions::default()).unwrap();
    shown.verify(&key, 7, scope, purpose(b"key", b"nonce")).unwrap();
    let [mut next_epoch, mut older, mut reordered, mut twice] = [(); 4].map(|()| shown.clone());
    (next_epoch.epoch, older.disclosed[0].1, twice.disclosed[1].0) = (8, vec![1], claims[0]);
    reordered.disclosed.reverse();
    let changed = [next_epoch, older, reordered, twice]
        .map(|shown| shown.verify(&key, shown.epoch, scope, purpose(b"key", b"nonce")));
    let misplaced = [
        shown.verify(&stranger.public().unwrap(), 7, scope, purpose(b"key", b"nonce")),
        shown.verify(&key, 7, Scope::Session(b"sector"), purpose(b"key", b"nonce")),
        shown.verify(&key, 7, scope, purpose(b"other", b"nonce")),
        shown.verify(&key, 7, scope, purpose(b"key", b"other")),
    ];
    assert!(changed.into_iter().chain(misplaced).all(|outcome| failure(outcome) == Some(Failure::ProofInvalid)));
}

#[test]
fn a_revoked_credential_fails_in_the_next_epoch_even_on_a_card_that_lies() {
    let mut stage = Stage::new();
    let (issued, mut kept) = (stage.issue(NORA, |_| {}), stage.card());
    let (mut revoked, terminal) = (Card::new(issued.image).unwrap(), stage.terminal("SHOP", every_right()));
    let pseudonym = |card: &mut Card, epoch| {
        prove(card, &terminal, &Auxiliary::default(), (epoch, true), |_| ()).map(|(shown, ())| shown.pseudonym)
    };
    stage.0.issuer().revoke(&issued.document_number).unwrap();
    let before = pseudonym(&mut kept, 1).unwrap();
    pseudonym(&mut revoked, 1).unwrap();

    assert_eq!(stage.0.issuer().next_epoch(), Ok(2));
    stage.0.renew(&mut kept, &own_pin(), today()).unwrap();
    assert_eq!(pseudonym(&mut kept, 2), Ok(before));
    assert_eq!(failure(stage.0.renew(&mut revoked, &own_pin(), today())), Some(Failure::CredentialRevoked));
    assert_eq!(failure(pseudonym(&mut revoked, 2)), Some(Failure::CredentialRevoked));

    let (mut image, mut lie) = (revoked.image().clone(), stored(&revoked));
    lie["credentials"][0]["epoch"] = 2.into();
    image.privacy = serde_json::from_value(lie).unwrap();
    assert_eq!(failure(pseudonym(&mut Card::new(image).unwrap(), 2)), Some(Failure::ProofInvalid));
}

#[test]
fn the_secret_stays_in_the_card_and_a_renewal_brings_the_ages_up_to_date() {
    let mut stage = Stage::new();
    let born = add_days(add_years(today(), -18), 1).to_string();
    let mut card = Card::new(stage.issue(&NORA.replace("1980-05-17", &born), |_| {}).image).unwrap();
    let terminal = stage.terminal("SHOP", every_right());
    let of_age = |card: &mut Card| {
        prove(card, &terminal, &disclosing(&[], &[18]), (1, false), |_| ()).unwrap().0.disclosed[0].1 == [1]
    };
    assert!(!of_age(&mut card));
    stage.0.renew(&mut card, &own_pin(), add_days(today(), 1)).unwrap();
    assert!(of_age(&mut card));

    let (on_card, at_issuer) = (stored(&card), serde_json::to_string(&stage.0).unwrap());
    assert!(at_issuer.contains(on_card["secret"]["commitment"].as_str().unwrap()));
    for secret in
        [&on_card["secret"]["share"], &on_card["secret"]["blind"], &on_card["credentials"][0]["pseudonym_secret"]]
    {
        assert!(!at_issuer.contains(secret.as_str().unwrap()));
    }
}

#[test]
fn enrolling_again_takes_over_amended_data_but_lifts_no_revocation() {
    let mut stage = Stage::new();
    let (issued, terminal) = (stage.issue(NORA, |_| {}), stage.terminal("OFFICE", every_right()));
    let (mut card, number) = (Card::new(issued.image).unwrap(), issued.document_number);
    let show = |card: &mut Card| prove(card, &terminal, &disclosing(&[18], &[]), (1, true), |_| ()).unwrap().0;
    let (before, moved) = (show(&mut card), Content::Text("02760804210000".into()).encode(18).unwrap());
    visit(&mut card, &terminal, &Auxiliary::default(), |link| {
        link.session.select(Application::Eid).unwrap();
        link.session.write(FileId::data_group(18), &moved).unwrap();
        assert_eq!(failure(stage.0.issuer().enrol(link, "OTHER")), Some(Failure::InvalidInput));
        stage.0.issuer().enrol(link, &number).unwrap();
        stage.0.issuer().revoke(&number).unwrap();
        assert_eq!(failure(stage.0.issuer().enrol(link, "OTHER")), Some(Failure::CredentialRevoked));
    });
    let after = show(&mut card);
    assert_eq!((after.pseudonym, &after.disclosed[0].1), (before.pseudonym, &moved));
}

#[test]
fn commands_out_of_order_or_without_the_issuers_right_are_refused() {
    let select = |template: &str, mechanism: Mechanism| {
        let data = tlv::encode(0x80, mechanism.oid().bytes());
        format!("0022{template}{:02X}{}", data.len(), hex::encode(data))
    };
    let (select_proof, proof) =
        (select("41A4", Mechanism::AbcAuthentication), format!("00860000 14 7C129010{} 00", "AB".repeat(16)));
    let mut stage = Stage::new();
    let (mut card, terminal) =
        (stage.card(), stage.terminal("SHOP", every_right().without(Rights::INSTALL_CERTIFICATE)));
    let mut client = enter(&mut card);
    assert_eq!([&select_proof, &proof].map(|command| status(client.session(), command)), [0x9000, 0x6982]);
    let session = &mut open(&mut client, &terminal).session;
    assert_eq!([&select_proof, &proof].map(|command| status(session, command)), [0x9000, 0x6985]);
    assert_eq!(
        [&select("41B6", Mechanism::AbcCredentials), "002AAEAC 02 7300 00"].map(|command| status(session, command)),
        [0x9000, 0x6985]
    );
    assert_eq!(["00CAFF0200", "00DAFF02 01 00"].map(|command| status(session, command)), [0x6982; 2]);

    let (issuer, before) = (stage.terminal("ISSUER", every_right()), stored(&card));
    let commitment = bytes(before["secret"]["commitment"].as_str().unwrap());
    let forged =
        SigningKey::generate(&mut SystemRandom).unwrap().issue(&commitment, &bbs::entropy(), 2, &vec![vec![1]; 12]);
    let put = Command::new(PUT_DATA, CREDENTIAL).with_data(forged.unwrap());
    assert_eq!(
        visit(&mut card, &issuer, &Auxiliary::default(), |link| link.session.send(&put).unwrap().status.0),
        0x6A80
    );
    assert_eq!(stored(&card), before);
}

#[test]
fn a_nonce_has_16_to_64_bytes() {
    let mut stage = Stage::new();
    let (mut card, terminal) = (stage.card(), stage.terminal("SHOP", every_right()));
    let select = tlv::encode(0x80, Mechanism::AbcAuthentication.oid().bytes());
    let is_refused = |link: &mut Link, length| {
        assert_eq!(status(&mut link.session, &format!("002241A4{:02X}{}", select.len(), hex::encode(&select))), 0x9000);
        let data =
            tlv::nest(0x7C, &[tlv::encode(0x90, &vec![7; length]), eidwerk_privacy::credential::encode_epoch(1)]);
        status(&mut link.session, &format!("0086000000{:04X}{}0000", data.len(), hex::encode(data))) == 0x6A80
    };
    let try_all = |link: &mut Link| [15, 16, 64, 65, 640].map(|length| is_refused(link, length));
    let (_, refused) = prove(&mut card, &terminal, &disclosing(&[], &[]), (1, false), try_all).unwrap();
    assert_eq!(refused, [true, false, false, true, true]);
}
