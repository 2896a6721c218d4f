//! The server's steps of an online authentication (TR-03127, 4.7; TR-03112-7, 3.6.4), without I/O.

use eidwerk_eac::chat::{Chat, Rights, Role, TerminalType};
use eidwerk_eac::crypto::SystemRandom;
use eidwerk_eac::cvc::{Reference, path_to};
use eidwerk_eac::data_group::community_bytes;
use eidwerk_eac::field::{EidType, Field, Fields, Identity};
use eidwerk_eac::protocol::auxiliary::AuxiliaryData;
use eidwerk_eac::protocol::{Channel, terminal_message};
use eidwerk_eac::security_info::SecurityInfos;
use eidwerk_eac::{Error, Failure, Result, date};
use eidwerk_ecard::interface::{Authenticated, Level, UseId};
use eidwerk_ecard::paos::{ClientMessage, Eac1Input, Eac1Output, Eac2Input, Eac2Output, InputApdu, ServerMessage};
use eidwerk_net::Clock;
use eidwerk_terminal::Credentials;
use eidwerk_terminal::amend::{Amending, Change};
use eidwerk_terminal::chip::{self, Ephemeral, Reply};
use eidwerk_terminal::readout::{Checks, Outcome, Reading};
use serde::{Deserialize, Serialize};
use tracing::info;

use crate::providers::{MaxAges, Provider, Trust};

const CHALLENGE_LENGTH: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
#[doc(hidden)]
pub enum Purpose {
    Identify,
    /// Read, then change the card with these further rights.
    Amend(Rights),
    /// Only show the card the certificates, from which it takes the date.
    ShowChain,
}

impl Purpose {
    pub(crate) fn rights(self) -> Rights {
        if let Self::Amend(rights) = self { rights } else { Rights::NONE }
    }
}

/// What an interface adds to a request.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct RequestOptions {
    pub(crate) purpose: Purpose,
    /// Fail if the client withholds a required field.
    pub(crate) is_strict: bool,
}

impl RequestOptions {
    /// SOAP and SAML report such a field as withheld (TR-03130-4, A1_1_03 and B1_1_04).
    pub(crate) const STANDARD: Self = Self { purpose: Purpose::Identify, is_strict: false };
    pub(crate) const STRICT: Self = Self { is_strict: true, ..Self::STANDARD };
}

pub(crate) struct Context<'a> {
    pub(crate) clock: &'a Clock,
    pub(crate) max_ages: MaxAges,
    pub(crate) trust: &'a Trust,
    pub(crate) options: RequestOptions,
    pub(crate) provider: &'a Provider,
    pub(crate) request: &'a UseId,
}

/// What the server waits for. `terminal` names the certificate that the client was shown.
#[derive(Serialize, Deserialize)]
pub(crate) enum Stage {
    Opened,
    AwaitPace { terminal: Reference, auxiliary: Vec<u8> },
    AwaitChallenge { terminal: Reference, paced: Paced },
    AwaitChip { terminal: Reference, released: Fields, card_access: Vec<u8>, ephemeral: Ephemeral },
    AwaitChecks { terminal: Reference, eid_type: EidType, checks: Checks },
    AwaitData { terminal: Reference, eid_type: EidType, reading: Reading },
    AwaitChanges { result: Authenticated, amending: Amending },
    Finished(Result<Authenticated>),
}

/// What the server knows after PACE. With the card's challenge it can sign.
#[derive(Serialize, Deserialize)]
pub(crate) struct Paced {
    released: Fields,
    card_access: Vec<u8>,
    chip_id: Vec<u8>,
    auxiliary: Vec<u8>,
    ephemeral: Ephemeral,
}

impl Paced {
    fn sign(&self, credentials: &Credentials, challenge: &[u8]) -> Result<Vec<u8>> {
        if challenge.len() != CHALLENGE_LENGTH {
            return Err(Error::malformed("the card's challenge has the wrong length"));
        }
        let message = terminal_message(&self.chip_id, challenge, self.ephemeral.public().x(), &self.auxiliary);
        let signature = credentials.sign(&message)?;
        info!("signed the card's challenge");
        Ok(signature)
    }

    fn await_chip(self, terminal: Reference) -> Stage {
        Stage::AwaitChip { terminal, released: self.released, card_access: self.card_access, ephemeral: self.ephemeral }
    }
}

pub(crate) enum Next {
    Send(Box<Stage>, ServerMessage),
    /// The service is to say what becomes of the card.
    Decide(Read),
}

/// A card that has been read, with its channel still open.
pub(crate) struct Read {
    result: Authenticated,
    channel: Channel,
}

impl Read {
    pub(crate) fn identity(&self) -> Identity {
        self.result.identity.clone()
    }

    pub(crate) fn amend(self, changes: Vec<Change>) -> Result<(Stage, ServerMessage)> {
        let amending = Amending { channel: self.channel, changes };
        let message = transmit(amending.commands()?);
        Ok((Stage::AwaitChanges { result: self.result, amending }, message))
    }
}

type Step = Result<Next>;

fn send(stage: Stage, message: ServerMessage) -> Step {
    Ok(Next::Send(Box::new(stage), message))
}

fn succeed(result: Authenticated) -> Step {
    send(Stage::Finished(Ok(result)), ServerMessage::End(Ok(())))
}

impl Stage {
    pub(crate) fn terminal(&self) -> Option<&Reference> {
        match self {
            Self::AwaitPace { terminal, .. }
            | Self::AwaitChallenge { terminal, .. }
            | Self::AwaitChip { terminal, .. }
            | Self::AwaitChecks { terminal, .. }
            | Self::AwaitData { terminal, .. } => Some(terminal),
            _ => None,
        }
    }

    pub(crate) fn step(self, message: ClientMessage, context: &Context) -> Step {
        match (self, message) {
            (_, ClientMessage::Failed(_, error)) => Err(error),
            (Self::Opened, ClientMessage::Start { .. }) => context.show_certificate(),
            (Self::AwaitPace { terminal, auxiliary }, ClientMessage::Eac1(output)) => {
                context.authenticate_terminal(terminal, auxiliary, output)
            }
            (Self::AwaitChallenge { terminal, paced }, ClientMessage::Eac2(Eac2Output::Challenge(challenge))) => {
                let signature = paced.sign(context.provider.credentials_named(&terminal)?, &challenge)?;
                send(paced.await_chip(terminal), ServerMessage::EacAdditional { signature })
            }
            (Self::AwaitChip { .. }, ClientMessage::Eac2(Eac2Output::Version2 { .. }))
                if context.options.purpose == Purpose::ShowChain =>
            {
                succeed(Authenticated::default())
            }
            (Self::AwaitChip { terminal, released, card_access, ephemeral }, ClientMessage::Eac2(output)) => {
                context.authenticate_chip(terminal, released, &card_access, ephemeral, output)
            }
            (Self::AwaitChecks { terminal, eid_type, checks }, ClientMessage::Transmitted(responses)) => {
                context.judge_checks(terminal, eid_type, checks, &responses)
            }
            (Self::AwaitData { terminal, eid_type, reading }, ClientMessage::Transmitted(responses)) => {
                context.finish(&terminal, eid_type, reading, &responses)
            }
            (Self::AwaitChanges { result, amending }, ClientMessage::Transmitted(responses)) => {
                amending.finish(&responses)?;
                info!("the card confirmed every change");
                succeed(result)
            }
            _ => Err(Failure::ProtocolViolation.into()),
        }
    }
}

impl Context<'_> {
    fn asked(&self) -> Fields {
        &self.request.required | &self.request.optional
    }

    fn show_certificate(&self) -> Step {
        let credentials = &self.provider.credentials;
        let request = self.request;
        let terminal = self.provider.current_certificate(self.clock.today())?;
        // Birthdays and a card's last day are German dates.
        let today = self.clock.today_in_germany();
        let asked = self.asked();
        // An age beyond the calendar is one that nobody has reached.
        let years = |age: u32| i16::try_from(age).unwrap_or(i16::MAX).min(today.year() - 1);
        let auxiliary = AuxiliaryData {
            born_by: request
                .age
                .filter(|_| asked.contains(&Field::AgeVerification))
                .map(|age| date::add_years(today, -years(age))),
            valid_on: Some(today),
            community: request
                .community_id
                .as_deref()
                .filter(|_| asked.contains(&Field::PlaceVerification))
                .map(community_bytes)
                .transpose()?,
            transcript: None,
        }
        .encode();
        let chat = |rights| Some(Chat::terminal(TerminalType::AuthenticationTerminal, rights));
        let restricts_types = request.level.is_some() || request.eid_types.is_some();
        let accepted_types: Vec<_> = EidType::ALL.into_iter().filter(|kind| self.accepts(*kind)).collect();
        if accepted_types.is_empty() {
            return Err(Failure::DocumentDenied.because("the request accepts no type of eID"));
        }
        let input = Eac1Input {
            certificates: [&credentials.certificate].into_iter().chain(&credentials.issuers).cloned().collect(),
            description: credentials.description.clone(),
            required: chat(Rights::of(&request.required) | self.options.purpose.rights()),
            optional: chat(Rights::of(&request.optional)),
            auxiliary: Some(auxiliary.clone()),
            transaction_info: request.transaction_info.clone(),
            accepted_types: if restricts_types { accepted_types } else { Vec::new() },
        };
        info!("sent the certificate {} and the request", terminal.holder);
        send(Stage::AwaitPace { terminal: terminal.holder.clone(), auxiliary }, ServerMessage::Eac1(input))
    }

    /// A client that grants more than was asked does not make the server read more.
    fn released(&self, granted: Option<Chat>) -> Result<Fields> {
        let released = match granted {
            None => self.asked(),
            Some(chat) if chat.terminal == TerminalType::AuthenticationTerminal => {
                &chat.rights.fields() & &self.asked()
            }
            Some(_) => return Err(Error::malformed("the CHAT is not that of an authentication terminal")),
        };
        if let Some(field) = self.request.required.difference(&released).next().filter(|_| self.options.is_strict) {
            return Err(Failure::FieldRequired.because(format!("the client withheld {}", field.name())));
        }
        if granted.is_some_and(|chat| !chat.rights.contains(self.options.purpose.rights())) {
            return Err(Failure::FieldRequired.because("the client withheld a right to change the card"));
        }
        Ok(released)
    }

    fn authenticate_terminal(&self, terminal: Reference, auxiliary: Vec<u8>, output: Eac1Output) -> Step {
        let credentials = self.provider.credentials_named(&terminal)?;
        let released = self.released(output.chat)?;
        let links = match &output.authorities[..] {
            [] => Vec::new(),
            trust_points => path_to(&credentials.certificate, &credentials.issuers, trust_points).ok_or_else(|| {
                Failure::TerminalRefused
                    .because(format!("no chain leads from the card's trust point {}", trust_points[0]))
            })?,
        };
        let card_access = SecurityInfos::parse(&output.card_access)?;
        let ephemeral =
            Ephemeral::for_remote_card(&card_access, &output.chip_id, &self.trust.rules.curves, &mut SystemRandom)?;
        let mut input = Eac2Input {
            certificates: links.into_iter().filter(|link| link.body().chat.role != Role::Terminal).cloned().collect(),
            ephemeral_key: ephemeral.public().bytes().to_vec(),
            signature: None,
        };
        let paced = Paced { released, card_access: output.card_access, chip_id: output.chip_id, auxiliary, ephemeral };
        // A client that asks for a chain may fetch the challenge once the card has taken it (TR-03112-7, 3.6.4.3).
        if output.challenge.is_empty() && !output.authorities.is_empty() {
            info!("sent the chain to the card's trust point, and wait for the challenge");
            return send(Stage::AwaitChallenge { terminal, paced }, ServerMessage::Eac2(input));
        }
        input.signature = Some(paced.sign(credentials, &output.challenge)?);
        send(paced.await_chip(terminal), ServerMessage::Eac2(input))
    }

    fn authenticate_chip(
        &self,
        terminal: Reference,
        released: Fields,
        card_access: &[u8],
        ephemeral: Ephemeral,
        output: Eac2Output,
    ) -> Step {
        let (card_security, reply) = match output {
            Eac2Output::Version2 { card_security, token, nonce } => (card_security, Reply::Version2 { nonce, token }),
            Eac2Output::Version3 { card_security, ephemeral_key } => {
                (card_security, Reply::Version3 { ephemeral: ephemeral_key })
            }
            Eac2Output::Challenge(_) => {
                return Err(Failure::ProtocolViolation.because("the client asks for a second signature"));
            }
        };
        self.trust.check_lists(self.clock, self.max_ages.document_lists)?;
        let security = self.trust.security_object(&card_security, self.clock.today())?;
        chip::confirm_card_access(&SecurityInfos::parse(card_access)?, security.infos())?;
        info!("Passive Authentication: EF.CardSecurity is signed under a trusted CSCA");
        let eid_type = security.infos().eid_type().filter(|kind| self.accepts(*kind)).ok_or(Failure::DocumentDenied)?;
        let checks = Checks::new(ephemeral.finish(&security, &reply)?, &security, released)?;
        match reply {
            Reply::Version2 { .. } => info!("Chip Authentication 2: the chip has the private key"),
            Reply::Version3 { .. } => {
                info!("Chip Authentication 3: keys agreed, asking for the pseudonymous signature")
            }
        }
        let commands = checks.commands(self.provider.credentials_named(&terminal)?)?;
        send(Stage::AwaitChecks { terminal, eid_type, checks }, transmit(commands))
    }

    fn judge_checks(&self, terminal: Reference, eid_type: EidType, checks: Checks, responses: &[Vec<u8>]) -> Step {
        let credentials = self.provider.credentials_named(&terminal)?;
        let blocked = self.provider.block_list(self.clock.now(), self.max_ages.block_list)?;
        let reading = checks.finish(responses, credentials, blocked)?;
        info!("the document is genuine, has not expired and is not on the block list");
        match reading.commands(credentials)? {
            commands if commands.is_empty() => self.finish(&terminal, eid_type, reading, &[]),
            commands => send(Stage::AwaitData { terminal, eid_type, reading }, transmit(commands)),
        }
    }

    fn finish(&self, terminal: &Reference, eid_type: EidType, reading: Reading, responses: &[Vec<u8>]) -> Step {
        let credentials = self.provider.credentials_named(terminal)?;
        let Outcome { identity, channel, unreadable, .. } =
            reading.finish_with_required(responses, credentials, &self.request.required)?;
        for (field, error) in unreadable {
            tracing::warn!("{}: the optional field {} is left out: {error}", self.provider.name, field.name());
        }
        info!("read {} fields through the card's secure channel", identity.0.len());
        let mut result = Authenticated::default();
        result.identity = identity;
        result.level = self.request.level.map(|_| level_of(eid_type));
        result.eid_type = self.request.eid_types.as_ref().map(|_| eid_type);
        if matches!(self.options.purpose, Purpose::Amend(_)) {
            Ok(Next::Decide(Read { result, channel }))
        } else {
            succeed(result)
        }
    }

    /// TR-03130-1, 3.3.12; without a level, the default of TR-03112-7's amendment.
    fn accepts(&self, kind: EidType) -> bool {
        match (self.request.eid_types.as_ref().and_then(|types| types.get(&kind)), self.request.level) {
            (Some(allowed), _) => *allowed,
            (None, Some(level)) => level_of(kind) >= level,
            (None, None) => kind != EidType::HwKeyStore,
        }
    }
}

/// Only the card's level is notified (TR-03127, chapter 1).
fn level_of(kind: EidType) -> Level {
    if kind == EidType::CardCertified { Level::High } else { Level::Undefined }
}

/// Every command runs whatever its status: only the status under the MAC counts.
fn transmit(commands: Vec<Vec<u8>>) -> ServerMessage {
    ServerMessage::Transmit(commands.into_iter().map(|command| InputApdu { command, acceptable: Vec::new() }).collect())
}
