//! An eID-Client that does what a case says, right or wrong.

use eidwerk_card::Card;
use eidwerk_eac::chat::{Chat, Rights};
use eidwerk_eac::crypto::SystemRandom;
use eidwerk_eac::field::Fields;
use eidwerk_eac::file::FileId;
use eidwerk_ecard::TcToken;
use eidwerk_ecard::http::{Connection, https_url};
use eidwerk_ecard::paos::{
    Addressing, ClientMessage, ConnectionHandle, Eac1Input, Eac1Output, Eac2Output, ServerMessage,
};
use eidwerk_ecard::tls::{Connector, ServerTrust};
use eidwerk_terminal::chip::{self, Reply};
use eidwerk_terminal::terminal::{self, Claim};
use eidwerk_terminal::{Session, pace};

use crate::support::*;

pub type Edit = Box<dyn Fn(String) -> String + Send + Sync>;

#[derive(Default)]
pub struct Script {
    /// Required or not.
    pub withheld: Fields,
    /// For each message that the client sends.
    pub edit: Option<Edit>,
    /// Asks for a chain, and fetches the challenge only when the card has taken that.
    pub has_late_challenge: bool,
}

pub struct Transcript {
    pub first: Eac1Input,
    /// Of Terminal Authentication, in whichever message.
    pub signatures: usize,
    /// What the server had the card do.
    pub commands: Vec<Vec<u8>>,
    /// The code of StartPAOSResponse, after its `#`.
    pub end: String,
}

/// The last result code in a message, after its `#`.
pub fn code(message: &str) -> String {
    let start = message.rfind("resultminor/").or(message.rfind("resultmajor#")).unwrap_or_else(|| panic!("{message}"));
    message[start..].split(['#', '<']).nth(1).unwrap().to_owned()
}

/// The first element of this name, with its tags.
pub fn element<'a>(message: &'a str, name: &str) -> Option<&'a str> {
    let start = message.find(&format!("<{name}>")).or(message.find(&format!("<{name} ")))?;
    Some(&message[start..message.find(&format!("</{name}>"))? + name.len() + 3])
}

/// Writes an element `times` times in its place.
pub fn repeating(name: &'static str, times: usize) -> Edit {
    Box::new(move |message| {
        element(&message, name).map_or(message.clone(), |one| message.replace(one, &one.repeat(times)))
    })
}

impl Script {
    pub fn editing(edit: Edit) -> Self {
        Self { edit: Some(edit), ..Self::default() }
    }

    pub async fn play(&self, token: &TcToken, card: &mut Card) -> Transcript {
        let (url, pin) = (https_url(&token.server_address).unwrap(), pin(card.image()));
        let connector =
            Connector::psk(&ServerTrust::any_issuer(), &token.session, token.psk.as_ref().unwrap()).unwrap();
        let (mut connection, mut last) = (Connection::open(&url, &connector).await.unwrap(), Addressing::default());
        let mut call = async |message: ClientMessage| {
            let message = self.edit.iter().fold(message.encode(&last.reply().unwrap()), |message, edit| edit(message));
            let reply = connection.post(&url, &[], message.into_bytes()).await.unwrap().body;
            let (addressing, next) = ServerMessage::parse(&reply).unwrap();
            last = addressing;
            (next, String::from_utf8(reply).unwrap())
        };
        let start =
            ClientMessage::Start { session: token.session.clone(), handle: ConnectionHandle::eid_application() };
        let (ServerMessage::Eac1(first), _) = call(start).await else { panic!("no EAC1InputType") };

        let asked = first.required.unwrap().rights | first.optional.unwrap().rights;
        let (chat, mut session) = (Chat::terminal(AT, asked.without(Rights::of(&self.withheld))), Session::new(card));
        let (card_access, infos) = session.card_access().unwrap();
        let paced =
            pace::enter(&mut session, pace::generic(&infos).unwrap(), &pin, Some(chat), &mut SystemRandom).unwrap();
        let mut output = Eac1Output {
            chat: Some(chat),
            authorities: Vec::new(),
            card_access,
            chip_id: paced.chip_id,
            challenge: Vec::new(),
        };
        if self.has_late_challenge {
            output.authorities.clone_from(&paced.authorities);
        } else {
            output.challenge = terminal::challenge(&mut session).unwrap();
        }
        let mut answer = ClientMessage::Eac1(output);
        let mut commands = Vec::new();
        let mut signatures = 0;
        let mut server_key = Vec::new();
        let mut prove = |session: &mut Session, signature: &[u8], key: &[u8]| {
            signatures += 1;
            terminal::prove(session, signature).unwrap();
            let card_security = session.read_object(FileId::CARD_SECURITY).unwrap();
            let Reply::Version2 { nonce, token } = chip::exchange(session, infos.chip(2).unwrap(), key).unwrap() else {
                panic!()
            };
            ClientMessage::Eac2(Eac2Output::Version2 { card_security, token, nonce })
        };
        loop {
            answer = match call(answer).await {
                (ServerMessage::Eac2(input), _) => {
                    server_key = input.ephemeral_key;
                    let own = &first.certificates[0];
                    let issuers = if self.has_late_challenge { &input.certificates } else { &first.certificates[1..] };
                    let claim = Claim {
                        ephemeral_x: &server_key[1..=server_key.len() / 2],
                        auxiliary: first.auxiliary.as_ref().unwrap(),
                    };
                    terminal::present_chain(&mut session, own, issuers, &paced.authorities).unwrap();
                    terminal::select_key(&mut session, own, Some(claim)).unwrap();
                    assert_eq!(input.signature.is_none(), self.has_late_challenge);
                    match input.signature {
                        Some(signature) => prove(&mut session, &signature, &server_key),
                        None => ClientMessage::Eac2(Eac2Output::Challenge(terminal::challenge(&mut session).unwrap())),
                    }
                }
                (ServerMessage::EacAdditional { signature }, _) => prove(&mut session, &signature, &server_key),
                (ServerMessage::Transmit(batch), _) => {
                    commands.extend(batch.iter().map(|apdu| apdu.command.clone()));
                    ClientMessage::Transmitted(batch.iter().map(|apdu| session.relay(&apdu.command).unwrap()).collect())
                }
                (_, reply) => return Transcript { first, signatures, commands, end: code(&reply) },
            };
        }
    }
}

impl Transcript {
    pub fn groups_read(&self) -> Vec<u8> {
        self.commands.iter().filter(|command| command[1] == 0xB0).map(|command| command[2] & 0x1F).collect()
    }
}
