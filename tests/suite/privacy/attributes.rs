//! Session contexts and attributes, with all terminals at hand.

use eidwerk_eac::tlv;
use eidwerk_privacy_terminal::attributes::*;

use super::*;

pub(super) fn service_rights() -> Rights {
    Rights::WRITE_REQUEST | Rights::READ_SPECIFIC | Rights::DELETE_SPECIFIC
}

pub(super) fn provider_rights() -> Rights {
    Rights::READ_REQUEST | Rights::WRITE_SPECIFIC
}

fn as_user<'a>(client: &'a mut Client, terminal: &'a Terminal) -> Link<'a> {
    let mut link = open(client, terminal);
    present_user(&mut link.session, &terminal.credentials.certificate).unwrap();
    link
}

fn texts(session: &mut Session) -> Vec<String> {
    let containers = read_specific(session).unwrap();
    containers
        .iter()
        .flat_map(|container| &container.attributes)
        .map(|attribute| attribute.as_text().unwrap())
        .collect()
}

/// Table 19 up to step 43a; returns what the service then reads.
pub(super) fn provide(stage: &mut Stage, card: &mut Card, service: &Terminal, text: &str) -> Result<Vec<String>> {
    let (client, provider) = (&mut enter(card), stage.terminal("PROVIDER", provider_rights()));
    let mut link = as_user(client, service);
    write_request(&mut link.session, &[attribute("please")])?;
    let parked = link.park()?;
    let mut link = open(client, &provider);
    assert_eq!(read_request(&mut link.session)?, [attribute("please")]);
    write_specific(&mut link.session, &[attribute(text)])?;
    link.park()?;
    Ok(texts(&mut parked.resume(client, service)?.session))
}

#[test]
fn one_service_can_neither_read_nor_delete_the_attributes_of_another() {
    let mut stage = Stage::new();
    let (mut card, [cinema, bank]) =
        (stage.card(), ["CINEMA", "BANK"].map(|name| stage.terminal(name, service_rights())));
    assert_eq!(provide(&mut stage, &mut card, &cinema, "student").unwrap(), ["student"]);
    assert_eq!(provide(&mut stage, &mut card, &bank, "solvent").unwrap(), ["solvent"]);

    let mut client = enter(&mut card);
    let session = &mut as_user(&mut client, &bank).session;
    assert_refused(present_user(session, &cinema.credentials.certificate), "6A80");
    assert_refused(read_specific(session), "6985");
    assert_refused(delete_specific(session), "6985");
    present_user(session, &bank.credentials.certificate).unwrap();
    delete_specific(session).unwrap();
    assert_eq!(status(session, "00CA00FF00"), 0x6200);
    assert_eq!(texts(&mut as_user(&mut enter(&mut card), &cinema).session), ["student"]);
}

#[test]
fn access_to_all_sectors_shows_and_deletes_everything_unless_the_holder_withholds_it() {
    let mut stage = Stage::new();
    let (mut card, services) = (stage.card(), ["CINEMA", "BANK"].map(|name| stage.terminal(name, service_rights())));
    services.iter().for_each(|service| drop(provide(&mut stage, &mut card, service, "value").unwrap()));
    let office = stage.terminal("OFFICE", service_rights() | Rights::ALL_SECTORS);
    let mut client = Client::enter(&mut card, &own_pin(), service_rights(), &mut SystemRandom).unwrap();
    assert!(texts(&mut as_user(&mut client, &office).session).is_empty());

    let mut client = enter(&mut card);
    let session = &mut open(&mut client, &office).session;
    let mut sectors = services.map(|service| service.credentials.certificate.body().extensions.sectors[0].clone());
    sectors.sort();
    assert!(read_specific(session).unwrap().into_iter().map(|container| container.sector).eq(sectors));
    delete_specific(session).unwrap();
    assert!(texts(session).is_empty());
}

#[test]
fn each_command_needs_its_bit_of_tables_21_and_22() {
    type Action = fn(&mut Session) -> Result<()>;
    let commands: [(Rights, Action); 8] = [
        (Rights::WRITE_REQUEST, |session| write_request(session, &[attribute("please")])),
        (Rights::READ_REQUEST, |session| read_request(session).map(drop)),
        (Rights::WRITE_SPECIFIC, |session| write_specific(session, &[attribute("value")])),
        (Rights::READ_SPECIFIC, |session| read_specific(session).map(drop)),
        (Rights::DELETE_SPECIFIC, delete_specific),
        (Rights::write_generic(3), |session| write_generic(session, 3, &attribute("value"))),
        (Rights::read_generic(3), |session| read_generic(session, 3).map(drop)),
        (Rights::erase_generic(3), |session| erase_generic(session, 3)),
    ];
    let mut stage = Stage::new();
    let mut card = stage.card();
    for (missing, _) in commands {
        let terminal = stage.terminal("ALMOST", every_right().without(missing));
        let mut client = enter(&mut card);
        commands.iter().for_each(|(_, action)| assert_refused(action(client.session()), "6982"));
        let session = &mut as_user(&mut client, &terminal).session;
        for (needed, action) in commands {
            match (needed, missing) {
                _ if needed == missing => assert_refused(action(session), "6982"),
                _ if (needed, missing) == (Rights::WRITE_SPECIFIC, Rights::WRITE_REQUEST) => {
                    assert_refused(action(session), "6985")
                }
                _ => action(session).unwrap(),
            }
        }
    }
}

#[test]
fn a_generic_attribute_is_for_every_terminal_with_its_right() {
    let mut stage = Stage::new();
    let mut card = stage.card();
    let writer = stage.terminal("WRITER", Rights::write_generic(8) | Rights::erase_generic(8));
    let (reader, none) = (stage.terminal("READER", Rights::read_generic(8)), Auxiliary::default());
    for value in [attribute(&"long ".repeat(100)), attribute("short")] {
        visit(&mut card, &writer, &none, |link| write_generic(&mut link.session, 8, &value)).unwrap();
        assert_eq!(visit(&mut card, &reader, &none, |link| read_generic(&mut link.session, 8)), Ok(Some(value)));
    }
    visit(&mut card, &writer, &none, |link| erase_generic(&mut link.session, 8)).unwrap();
    assert_eq!(visit(&mut card, &reader, &none, |link| read_generic(&mut link.session, 8)), Ok(None));
}

#[test]
fn requests_and_containers_are_checked_and_bounded_and_a_request_ends_with_its_session() {
    let mut stage = Stage::new();
    let (mut card, terminal) = (stage.card(), stage.terminal("BOTH", service_rights() | provider_rights()));
    visit(&mut card, &terminal, &Auxiliary::default(), |Link { session, .. }| {
        assert_refused(write_request(session, &[attribute("please")]), "6985");
        present_user(session, &terminal.credentials.certificate).unwrap();
        assert_refused(write_request(session, &[]), "6A80");
        assert_refused(write_request(session, &[attribute(&"x".repeat(1024))]), "6A84");
        assert_refused(write_request(session, &[attribute(&"x".repeat(10_240))]), "6A84");
        write_request(session, &[attribute("please")]).unwrap();
        assert_eq!(status(session, "00DA00FF 05 53030C0141"), 0x6A80);
        assert_refused(write_specific(session, &[attribute(&"x".repeat(20_480))]), "6A84");
        write_specific(session, &[attribute(&"x".repeat(1500))]).unwrap();
        assert_refused(write_specific(session, &[attribute("fits"), attribute(&"x".repeat(600))]), "6A84");
        assert_eq!(texts(session).len(), 1);
    });
    assert_eq!(status(&mut open(&mut enter(&mut card), &terminal).session, "00CAFF0100"), 0x6200);
}

#[test]
fn a_card_has_room_for_sixteen_sectors_and_small_generic_attributes() {
    let (mut stage, none) = (Stage::new(), Auxiliary::default());
    let mut card = stage.card();
    for number in 0..17 {
        let terminal = stage.terminal(&format!("S{number}"), service_rights() | provider_rights());
        let written = visit(&mut card, &terminal, &none, |Link { session, .. }| {
            present_user(session, &terminal.credentials.certificate).unwrap();
            write_request(session, &[attribute("please")]).unwrap();
            write_specific(session, &[attribute("x")])
        });
        if number < 16 { written.unwrap() } else { assert_refused(written, "6A84") }
    }
    let (writer, large) = (stage.terminal("WRITER", Rights::write_generic(1)), attribute(&"x".repeat(40_960)));
    assert_refused(visit(&mut card, &writer, &none, |link| write_generic(&mut link.session, 1, &large)), "6A84");
    let many = eidwerk_privacy::attribute::Selection::of(&[4; 320], &[]).encode();
    assert!(eidwerk_privacy::attribute::Selection::parse(tlv::Tlv::parse(&many).unwrap()).is_err());
}

#[test]
fn a_context_keeps_its_rights_to_itself_and_tells_nothing_of_the_others() {
    let restore = |context: u8| format!("002201A4 05 E1038101{context:02X}");
    let mut stage = Stage::new();
    let (mut card, service) = (stage.card(), stage.terminal("CINEMA", service_rights()));
    let [provider, third, fourth] = ["PROVIDER", "THIRD", "FOURTH"].map(|name| stage.terminal(name, provider_rights()));
    assert_eq!(status(&mut Session::new(&mut card), &restore(0)), 0x6982);
    let client = &mut enter(&mut card);
    let parked = as_user(client, &service).park().unwrap();
    assert_refused(read_specific(client.session()), "6982");
    assert_eq!([0, 2].map(|context| status(client.session(), &restore(context))), [0x6985, 0x6A88]);
    assert_refused(Link::open(client, &service, &Auxiliary::default(), &mut SystemRandom), "6985");

    let mut link = open(client, &provider);
    assert_refused(read_specific(&mut link.session), "6982");
    assert_eq!([1, 3].map(|context| status(&mut link.session, &restore(context))), [0x6985; 2]);
    let name =
        |name: &str| format!("002281A4{:02X}{}", name.len() + 2, hex::encode(tlv::encode(0x83, name.as_bytes())));
    assert_eq!(["DECINEMA00001", "DEBANK00001"].map(|guess| status(&mut link.session, &name(guess))), [0x6982; 2]);
    link.park().unwrap();

    open(client, &third).park().unwrap();
    assert_refused(Link::open(client, &fourth, &Auxiliary::default(), &mut SystemRandom), "6985");
    assert_eq!(read_specific(&mut parked.resume(client, &service).unwrap().session), Ok(Vec::new()));
}
