//! A client that sends the card's challenge in EAC2OutputType, and gets EACAdditionalInputType (TR-03112-7, 3.6.4.3).

use eidwerk_eac::Failure;
use eidwerk_eac::field::Field;

use super::bench::{BOTH, Bench, Interface};
use super::script::{Edit, Script, element, repeating};
use crate::support::*;

const CHALLENGE: &str = "<Challenge>0011223344556677</Challenge>";

fn late(edit: Option<Edit>) -> Script {
    Script { edit, has_late_challenge: true, ..Script::default() }
}

/// Puts `content` in the place of the challenge.
fn instead_of_challenge(content: &'static str) -> Edit {
    Box::new(move |message| element(&message, "Challenge").map_or(message.clone(), |old| message.replace(old, content)))
}

/// Returns how many signatures the client got before the server ended the session.
async fn refused(bench: &Bench, script: Script, expected: Failure) -> usize {
    let run = bench.run(Interface::Soap, names(), &LAB.image("id-2021", &[]), &script).await;
    assert_eq!(failure(run.result), Some(expected));
    assert_ne!(run.paos.end, "ok");
    assert!(run.paos.commands.is_empty());
    run.paos.signatures
}

#[tokio::test(flavor = "multi_thread")]
async fn the_result_is_that_of_any_other_client() {
    let bench = Bench::start().await;
    let image = LAB.image("id-2021", &[]);
    let mut wish = request(&[Field::GivenNames, Field::Pseudonym, Field::AgeVerification], &[Field::FamilyName]);
    wish.age = Some(18);
    let script = |has_late_challenge| Script { withheld: [Field::FamilyName].into(), has_late_challenge, edit: None };
    for interface in BOTH {
        let usual = bench.run(interface, wish.clone(), &image, &script(false)).await;
        let run = bench.run(interface, wish.clone(), &image, &script(true)).await;
        assert_eq!(run.paos.end, "ok");
        assert_eq!(run.paos.signatures, 1);
        assert_eq!(run.paos.groups_read(), [4]);
        assert_eq!(run.result.unwrap().identity, usual.result.unwrap().identity);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_session_gives_one_signature_only() {
    let bench = Bench::start().await;
    for has_late_challenge in [false, true] {
        let once_more: Edit = Box::new(|message| message.replace("<Nonce>", &format!("{CHALLENGE}<Nonce>")));
        let script = Script { edit: Some(once_more), has_late_challenge, ..Script::default() };
        assert_eq!(refused(&bench, script, Failure::ProtocolViolation).await, 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_challenge_of_the_wrong_length_or_two_at_once_are_not_signed() {
    let bench = Bench::start().await;
    for wrong in ["<Challenge>00112233445566</Challenge>", "<Challenge>001122334455667788</Challenge>"] {
        for has_late_challenge in [false, true] {
            let script = Script { edit: Some(instead_of_challenge(wrong)), has_late_challenge, ..Script::default() };
            assert_eq!(refused(&bench, script, Failure::MalformedData).await, 0, "{wrong}");
        }
    }
    let empty = || instead_of_challenge("<Challenge/>");
    assert_eq!(refused(&bench, Script::editing(empty()), Failure::MalformedData).await, 0);
    for edit in [empty(), repeating("Challenge", 2)] {
        assert_eq!(refused(&bench, late(Some(edit)), Failure::ProtocolViolation).await, 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn nothing_else_may_come_in_the_challenge_s_place() {
    let bench = Bench::start().await;
    let chip_s_answer = instead_of_challenge(
        "<EFCardSecurity>00</EFCardSecurity><AuthenticationToken>00</AuthenticationToken><Nonce>00</Nonce>",
    );
    let pace_again: Edit = Box::new(|message| {
        message
            .replace("EAC2OutputType", "EAC1OutputType")
            .replace("<Challenge>", "<EFCardAccess>00</EFCardAccess><IDPICC>00</IDPICC><Challenge>")
    });
    let responses: Edit = Box::new(|message| {
        if message.contains("<Challenge>") {
            message.replace("DIDAuthenticateResponse", "TransmitResponse")
        } else {
            message
        }
    });
    for edit in [chip_s_answer, pace_again, responses] {
        assert_eq!(refused(&bench, late(Some(edit)), Failure::ProtocolViolation).await, 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_challenge_before_pace_is_not_signed() {
    let early = Script::editing(Box::new(|message| message.replace("EAC1OutputType", "EAC2OutputType")));
    assert_eq!(refused(&Bench::start().await, early, Failure::ProtocolViolation).await, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_client_that_needs_a_chain_which_the_server_has_may_be_late() {
    let bench = Bench::start().await;
    let no_trust_point = repeating("CertificationAuthorityReference", 0);
    assert_eq!(refused(&bench, late(Some(no_trust_point)), Failure::ProtocolViolation).await, 0);
    let unknown_trust_point: Edit = Box::new(|message| {
        let unknown = "<CertificationAuthorityReference>DEOTHER00001</CertificationAuthorityReference>";
        element(&message, "CertificationAuthorityReference")
            .map_or(message.clone(), |old| message.replace(old, unknown))
    });
    assert_eq!(refused(&bench, late(Some(unknown_trust_point)), Failure::TerminalRefused).await, 0);
}
