//! The personalisation service, through the phone's app.

use eidwerk_background::smart_eid::WRITER;
use eidwerk_eac::Failure;
use eidwerk_eac::crypto::{Curve, PrivateKey, SystemRandom};
use eidwerk_eac::field::EidType;
use eidwerk_phone::{Device, Personalisation, Step};
use serde_json::json;

use super::*;

fn applet_in(phone: &mut Value) -> &mut Value {
    &mut phone["components"][2]["applications"]["E80704007F00070302"]["applet"]["applet"]
}

async fn begin(bench: &Bench, model: &str) -> Result<Personalisation> {
    let device = Device { manufacturer: "Maker".into(), model: model.into() };
    Personalisation::begin(&device, bench.services(), &Default::default()).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_fake_applet_gets_nothing() {
    let (bench, other) = (Bench::start().await, scratch());
    let genuine = json!(bench.sandbox.world().background().applet_defaults(EidType::SeCertified).unwrap());
    let other = eidwerk_background::Background::open_or_create(other.path(), None, Default::default()).unwrap();
    let foreign = json!(other.applet_defaults(EidType::SeCertified).unwrap());
    let own_key = json!(PrivateKey::generate(Curve::BRAINPOOL_P256, &mut SystemRandom).unwrap());
    let card = bench.card("erika").image().clone();
    let card_security =
        card.files.get(eidwerk_eac::file::Application::MasterFile, eidwerk_eac::file::FileId::CARD_SECURITY);
    for (key, security, outcome) in [
        (own_key, genuine["chip_security"].clone(), Some(Failure::AppletNotGenuine)),
        (foreign["chip_key"].clone(), foreign["chip_security"].clone(), Some(Failure::AppletNotGenuine)),
        (json!(card.chip_keys[0].key), json!(card_security), Some(Failure::AppletNotGenuine)),
        (genuine["chip_key"].clone(), genuine["chip_security"].clone(), None),
    ] {
        assert!(bench.letters().is_empty() && bench.listed("erika").await.is_empty());
        let phone = bench.provisioned(Model::Certified).await;
        edit(&phone, |phone| {
            let defaults = &mut applet_in(phone)["defaults"];
            (defaults["chip_key"], defaults["chip_security"]) = (key, security);
        });
        assert_eq!(failure(bench.personalise(&phone, &mut bench.card("erika")).await), outcome);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relay_between_two_sessions_is_refused() {
    let bench = Bench::start().await;
    let phone = bench.provisioned(Model::Certified).await;
    let write = async |session: Personalisation, transcript| {
        let mut phone = Phone::open(&phone).unwrap();
        phone.reset().unwrap();
        session.write_applet(&mut phone.into_applet().unwrap(), transcript, &new_pin(), |_| Ok(())).await
    };
    let (mut erikas, mut lenas) = (begin(&bench, "A").await.unwrap(), begin(&bench, "B").await.unwrap());
    erikas.read_card(&mut bench.card("erika"), &card_pin()).await.unwrap();
    let transcript = lenas.read_card(&mut bench.card("minor"), &card_pin()).await.unwrap();

    // Lena's phone has read her card, and its applet is led into Erika's session.
    assert_eq!(
        write(erikas, &transcript).await.err(),
        Some(Failure::TerminalRefused.because("the card was read by another client"))
    );
    assert_eq!(failure(write(begin(&bench, "C").await.unwrap(), &transcript).await), Some(Failure::ProtocolViolation));
    assert_eq!((state(&phone), bench.letters().len()), (Some(State::Provisioned), 0));
    write(lenas, &transcript).await.unwrap();
    assert_eq!(bench.log_in(&phone).await["data"]["given_names"], "LENA");
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_valid_card_makes_a_smart_eid_and_only_once_for_each_applet() {
    let bench = Bench::start().await;
    let (phone, (first, _)) = (bench.provisioned(Model::Certified).await, bench.personalised(Model::Certified).await);
    for (card, expected) in [
        ("expired", Failure::DocumentExpired),
        ("revoked", Failure::DocumentRevoked),
        ("forged", Failure::DocumentNotGenuine),
        ("cloned", Failure::DocumentNotGenuine),
    ] {
        let error = bench.personalise(&phone, &mut bench.card(card)).await.err().unwrap();
        assert!(error.failure() == expected, "{card}: {error}");
    }
    let mut run = begin(&bench, "A").await.unwrap();
    assert_eq!(
        failure(run.read_card(&mut open_document(&first).unwrap(), &new_pin().into()).await),
        Some(Failure::DocumentDenied)
    );
    assert_eq!(failure(bench.personalise(&first, &mut bench.card("minor")).await), Some(Failure::WrongAppletState));
    assert_eq!(bench.log_in(&first).await["data"]["given_names"], "ERIKA");

    bench.sandbox.world().administer(Role::Operator, Command::Withdraw { holder: WRITER.into() }).await.unwrap();
    assert_eq!(failure(bench.personalise(&phone, &mut bench.card("erika")).await), Some(Failure::AuthorityRefused));
    assert_eq!((state(&phone), bench.letters().len()), (Some(State::Provisioned), 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_holder_can_break_off_before_each_step() {
    let bench = Bench::start().await;
    let file = bench.provisioned(Model::Certified).await;
    for last in Step::ALL {
        let (mut seen, mut phone, mut card) = (Vec::new(), Phone::open(&file).unwrap(), bench.card("erika"));
        let before = |step| {
            seen.push(step);
            if step == *last { Err(Failure::Cancelled.into()) } else { Ok(()) }
        };
        let outcome =
            phone.personalise(&mut card, &card_pin(), &new_pin(), bench.services(), &Default::default(), before).await;
        assert_eq!((failure(outcome), &seen[..]), (Some(Failure::Cancelled), &Step::ALL[..=*last as usize]));
        assert_eq!(state(&file), Some(if *last > Step::SetPin { State::PrePersonalised } else { State::Provisioned }));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_phones_name_stays_text_in_the_letter_and_on_the_page() {
    let bench = Bench::start().await;
    for name in ["", "two\nlines", &"A".repeat(101), &"A".repeat(1000)] {
        assert_eq!(failure(begin(&bench, name).await), Some(Failure::InvalidInput));
    }
    let phone = bench.provisioned(Model::Certified).await;
    edit(&phone, |phone| phone["device"]["model"] = "<b>Pocket 7".into());
    let receipt = bench.personalise(&phone, &mut bench.card("erika")).await.unwrap();
    let (_, url) =
        bench.present(&bench.services().information_tc_token_url, &mut bench.card("erika"), &card_pin()).await;
    let (page, letter) = (String::from_utf8(get(&url, "text/html").await.body).unwrap(), bench.letters().remove(0));
    assert!(letter.contains("ERIKA MUSTERMANN") && letter.contains("51147 KÖLN"));
    for shown in [page, letter] {
        let facts = [
            &receipt.revocation_password,
            &receipt.valid_until.to_string(),
            &format!("{}T", today()),
            "Pocket 7",
            "eidwerk",
        ];
        assert!(facts.iter().all(|fact| shown.contains(*fact)) && !shown.contains("<b>"), "{shown}");
    }
    assert_eq!(shop_result(&url).await["error"], "invalid_session");
}

#[tokio::test(flavor = "multi_thread")]
async fn it_works_after_both_pkis_have_rolled_over() {
    let bench = Bench::start().await;
    let (phone, background) = (bench.provisioned(Model::Certified).await, bench.sandbox.world().background());
    background.clock().advance(5 * 366 * DAY);
    bench.sandbox.refresh().await.unwrap();
    let receipt = bench.personalise(&phone, &mut bench.card("erika")).await.unwrap();
    let last_day = bench.card("erika").image().data_group(3).unwrap().to_json();
    assert_eq!((json!(receipt.valid_until), &bench.log_in(&phone).await["status"]), (last_day, &json!("ok")));
}
