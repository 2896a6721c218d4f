//! What the eID-Client sends.

use eidwerk_eac::chat::Chat;
use eidwerk_eac::cvc::Reference;
use eidwerk_eac::{Error, Failure, Result};

use super::{
    Addressing, BINDING, ConnectionHandle, ECARD, iso, optional_hex, parse_envelope, parse_protocol_data, protocol_data,
};
use crate::result;
use crate::xml::{Element, Lookup, Node};

const VERSION: [&str; 3] =
    [env!("CARGO_PKG_VERSION_MAJOR"), env!("CARGO_PKG_VERSION_MINOR"), env!("CARGO_PKG_VERSION_PATCH")];
const API_VERSION: [&str; 3] = ["1", "1", "5"];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Eac1Output {
    /// What the holder agreed to; absent if that is all that was asked.
    pub chat: Option<Chat>,
    /// The card's trust points, if the client has no chain from them.
    pub authorities: Vec<Reference>,
    pub card_access: Vec<u8>,
    pub chip_id: Vec<u8>,
    /// Empty if the client asks for a chain first, and sends the challenge in [`Eac2Output::Challenge`].
    pub challenge: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Eac2Output {
    Version2 {
        card_security: Vec<u8>,
        token: Vec<u8>,
        nonce: Vec<u8>,
    },
    Version3 {
        card_security: Vec<u8>,
        ephemeral_key: Vec<u8>,
    },
    /// Asks for the signature that was missing.
    Challenge(Vec<u8>),
}

/// The kind of call that an error answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Call {
    Authenticate,
    Transmit,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ClientMessage {
    Start {
        session: String,
        handle: ConnectionHandle,
    },
    FrameworkInitialized,
    Eac1(Eac1Output),
    Eac2(Eac2Output),
    Transmitted(Vec<Vec<u8>>),
    /// A batch that stopped at a status word which was not acceptable.
    Stopped(Vec<Vec<u8>>),
    Failed(Call, Error),
}

impl ClientMessage {
    pub fn parse(bytes: &[u8]) -> Result<(Addressing, Self)> {
        parse_envelope(bytes, |message| {
            let call = match message.name() {
                "StartPAOS" => return Self::parse_start(message),
                "InitializeFrameworkResponse" => return Ok(Self::FrameworkInitialized),
                "DIDAuthenticateResponse" => Call::Authenticate,
                "TransmitResponse" => Call::Transmit,
                other => return Err(Failure::ProtocolViolation.because(format!("the message {other} is not expected"))),
            };
            // The result comes first: after an error the other elements may be empty.
            match (result::parse(message)?, call) {
                (Some(problem), _) => Ok(Self::Failed(call, problem.of_client())),
                (None, Call::Authenticate) => Self::parse_authenticated(message),
                (None, Call::Transmit) => {
                    message.all("OutputAPDU").map(Lookup::hex).collect::<Result<_>>().map(Self::Transmitted)
                }
            }
        })
    }

    fn parse_start(message: Node) -> Result<Self> {
        // Empty slots are listed too; the handle of a card has a slot handle.
        let with_card = message.all("ConnectionHandle").find(|handle| handle.all("SlotHandle").next().is_some());
        let handle = with_card.or(message.all("ConnectionHandle").next()).map(ConnectionHandle::parse).transpose()?;
        Ok(Self::Start { session: message.one("SessionIdentifier")?.token(), handle: handle.unwrap_or_default() })
    }

    fn parse_authenticated(message: Node) -> Result<Self> {
        let (data, kind) = parse_protocol_data(message)?;
        let hex = |name| data.one(name)?.hex();
        match kind {
            "EAC1OutputType" => Eac1Output::parse(data).map(Self::Eac1),
            "EAC2OutputType" => {
                Ok(Self::Eac2(match (data.optional_hex("Challenge")?, data.optional_hex("EphemeralPublicKey")?) {
                    (Some(challenge), _) => Eac2Output::Challenge(challenge),
                    (None, Some(ephemeral_key)) => {
                        Eac2Output::Version3 { card_security: hex("EFCardSecurity")?, ephemeral_key }
                    }
                    (None, None) => Eac2Output::Version2 {
                        card_security: hex("EFCardSecurity")?,
                        token: hex("AuthenticationToken")?,
                        nonce: hex("Nonce")?,
                    },
                }))
            }
            other => Err(Failure::ProtocolViolation.because(format!("the protocol data {other:?} is not expected"))),
        }
    }

    pub fn encode(&self, addressing: &Addressing) -> String {
        let response = |element: Element, error| {
            element.attribute("Profile", ECARD).child(result::encode(error, result::paos_minor))
        };
        let authenticated = |error, data| response(iso("DIDAuthenticateResponse"), error).child(data);
        let transmitted = |error, apdus: &[Vec<u8>]| {
            response(iso("TransmitResponse"), error).children(apdus.iter().map(|apdu| Element::hex("OutputAPDU", apdu)))
        };
        let message = match self {
            Self::Start { session, handle } => iso("StartPAOS")
                .child(Element::text("SessionIdentifier", session))
                .child(handle.encode())
                .child(
                    Element::new("UserAgent")
                        .child(Element::text("Name", "eidwerk"))
                        .children(version("Version", VERSION)),
                )
                .child(Element::new("SupportedAPIVersions").children(version("", API_VERSION))),
            Self::FrameworkInitialized => {
                response(Element::new("InitializeFrameworkResponse").attribute("xmlns", ECARD), None).child(
                    Element::new("Version").children(
                        ["Major", "Minor", "SubMinor"]
                            .into_iter()
                            .zip(API_VERSION)
                            .map(|(name, number)| Element::text(name, number)),
                    ),
                )
            }
            Self::Eac1(output) => authenticated(None, output.encode()),
            Self::Eac2(output) => authenticated(None, output.encode()),
            Self::Transmitted(apdus) => transmitted(None, apdus),
            Self::Stopped(apdus) => transmitted(Some(&Failure::CardRefused.into()), apdus),
            Self::Failed(Call::Authenticate, error) => {
                authenticated(Some(error), protocol_data("EmptyResponseDataType"))
            }
            // The schema wants one response at least.
            Self::Failed(Call::Transmit, error) => transmitted(Some(error), &[Vec::new()]),
        };
        message.into_envelope(Some(addressing.header().children(paos_headers())))
    }
}

fn version(prefix: &str, numbers: [&str; 3]) -> Vec<Element> {
    ["Major", "Minor", "Subminor"]
        .into_iter()
        .zip(numbers)
        .map(|(name, number)| Element::text(&format!("{prefix}{name}"), number))
        .collect()
}

/// The headers with which a client offers to be called (Liberty PAOS 2.0).
fn paos_headers() -> [Element; 2] {
    let service = Element::text("ServiceType", "http://www.bsi.bund.de/ecard/api/1.1/PAOS/GetNextCommand");
    let endpoint = Element::new("EndpointReference")
        .child(Element::text("Address", "http://www.projectliberty.org/2006/01/role/paos"))
        .child(Element::new("MetaData").child(service));
    let paos = Element::new("PAOS")
        .attribute("xmlns", BINDING)
        .attribute("soap:mustUnderstand", "1")
        .attribute("soap:actor", "http://schemas.xmlsoap.org/soap/actor/next")
        .child(Element::text("Version", BINDING))
        .child(endpoint);
    [
        paos,
        Element::new("wsa:ReplyTo")
            .child(Element::text("wsa:Address", "http://www.projectliberty.org/2006/02/role/paos")),
    ]
}

impl Eac1Output {
    fn parse(data: Node) -> Result<Self> {
        let authorities: Vec<Reference> =
            data.all("CertificationAuthorityReference").map(|name| name.token().try_into()).collect::<Result<_>>()?;
        // Only a client that still lacks a chain has a reason to come without a challenge (TR-03130-4, C1_3_03).
        let challenge = if authorities.is_empty() {
            data.one("Challenge")?.hex()?
        } else {
            data.optional_hex("Challenge")?.unwrap_or_default()
        };
        let chat = data.optional_hex("CertificateHolderAuthorizationTemplate")?;
        Ok(Self {
            chat: chat.map(|chat| Chat::parse(&chat)).transpose()?,
            authorities,
            card_access: data.one("EFCardAccess")?.hex()?,
            chip_id: data.one("IDPICC")?.hex()?,
            challenge,
        })
    }

    fn encode(&self) -> Element {
        protocol_data("EAC1OutputType")
            .children(optional_hex("CertificateHolderAuthorizationTemplate", self.chat.map(Chat::encode)))
            .children(
                self.authorities.iter().map(|name| Element::text("CertificationAuthorityReference", &name.to_string())),
            )
            .child(Element::hex("EFCardAccess", &self.card_access))
            .child(Element::hex("IDPICC", &self.chip_id))
            .children(optional_hex("Challenge", Some(&self.challenge).filter(|challenge| !challenge.is_empty())))
    }
}

impl Eac2Output {
    fn encode(&self) -> Element {
        let parts = match self {
            Self::Version2 { card_security, token, nonce } => {
                vec![("EFCardSecurity", card_security), ("AuthenticationToken", token), ("Nonce", nonce)]
            }
            Self::Version3 { card_security, ephemeral_key } => {
                vec![("EFCardSecurity", card_security), ("EphemeralPublicKey", ephemeral_key)]
            }
            Self::Challenge(challenge) => vec![("Challenge", challenge)],
        };
        protocol_data("EAC2OutputType").children(parts.into_iter().map(|(name, bytes)| Element::hex(name, bytes)))
    }
}
