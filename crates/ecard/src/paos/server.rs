//! What the eID-Server sends.

use eidwerk_eac::chat::Chat;
use eidwerk_eac::cvc::Certificate;
use eidwerk_eac::field::EidType;
use eidwerk_eac::{Failure, Result};

use super::{
    Addressing, ConnectionHandle, ECARD, iso, optional_hex, parse_envelope, parse_protocol_data, protocol_data,
};
use crate::result;
use crate::xml::{Element, Lookup, Node};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Eac1Input {
    pub certificates: Vec<Certificate>,
    pub description: Vec<u8>,
    pub required: Option<Chat>,
    pub optional: Option<Chat>,
    pub auxiliary: Option<Vec<u8>>,
    pub transaction_info: Option<String>,
    /// Empty stands for the default of the amendment on eID types.
    pub accepted_types: Vec<EidType>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Eac2Input {
    pub certificates: Vec<Certificate>,
    pub ephemeral_key: Vec<u8>,
    /// Absent if it follows in a message of its own, [`ServerMessage::EacAdditional`].
    pub signature: Option<Vec<u8>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InputApdu {
    pub command: Vec<u8>,
    /// Status words, or their first bytes, with which the batch goes on; empty accepts all.
    pub acceptable: Vec<Vec<u8>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ServerMessage {
    InitializeFramework,
    Eac1(Eac1Input),
    Eac2(Eac2Input),
    EacAdditional {
        signature: Vec<u8>,
    },
    Transmit(Vec<InputApdu>),
    /// StartPAOSResponse.
    End(Result<()>),
}

impl ServerMessage {
    pub fn parse(bytes: &[u8]) -> Result<(Addressing, Self)> {
        parse_envelope(bytes, |message| match message.name() {
            "InitializeFramework" => Ok(Self::InitializeFramework),
            "DIDAuthenticate" => Self::parse_authenticate(message),
            "Transmit" => message.all("InputAPDUInfo").map(InputApdu::parse).collect::<Result<_>>().map(Self::Transmit),
            "StartPAOSResponse" => {
                Ok(Self::End(result::parse(message)?.map_or(Ok(()), |problem| Err(problem.of_server()))))
            }
            other => Err(Failure::ProtocolViolation.because(format!("the call {other} is not supported"))),
        })
    }

    fn parse_authenticate(message: Node) -> Result<Self> {
        let (data, kind) = parse_protocol_data(message)?;
        let certificates = data
            .all("Certificate")
            .map(|certificate| Certificate::parse(&certificate.hex()?))
            .collect::<Result<_>>()?;
        let chat = |name| data.optional_hex(name)?.map(|chat| Chat::parse(&chat)).transpose();
        let known_type = |name: Node| EidType::ALL.into_iter().find(|kind| kind.name() == name.token());
        match kind {
            "EAC1InputType" => Ok(Self::Eac1(Eac1Input {
                certificates,
                description: data.one("CertificateDescription")?.hex()?,
                required: chat("RequiredCHAT")?,
                optional: chat("OptionalCHAT")?,
                auxiliary: data.optional_hex("AuthenticatedAuxiliaryData")?,
                transaction_info: data.optional_token("TransactionInfo")?,
                accepted_types: data.all("AcceptedEIDType").filter_map(known_type).collect(),
            })),
            "EAC2InputType" => Ok(Self::Eac2(Eac2Input {
                certificates,
                ephemeral_key: data.one("EphemeralPublicKey")?.hex()?,
                signature: data.optional_hex("Signature")?,
            })),
            "EACAdditionalInputType" => Ok(Self::EacAdditional { signature: data.one("Signature")?.hex()? }),
            other => Err(Failure::ProtocolViolation.because(format!("the protocol data {other:?} is not supported"))),
        }
    }

    pub fn encode(&self, addressing: &Addressing, handle: &ConnectionHandle) -> String {
        let authenticate =
            |data| iso("DIDAuthenticate").child(handle.encode()).child(Element::text("DIDName", "PIN")).child(data);
        let certificates =
            |all: &[Certificate]| all.iter().map(|one| Element::hex("Certificate", &one.encode())).collect::<Vec<_>>();
        let message = match self {
            Self::InitializeFramework => Element::new("InitializeFramework").attribute("xmlns", ECARD),
            Self::Eac1(input) => authenticate(
                protocol_data("EAC1InputType")
                    .children(certificates(&input.certificates))
                    .child(Element::hex("CertificateDescription", &input.description))
                    .children(optional_hex("RequiredCHAT", input.required.map(Chat::encode)))
                    .children(optional_hex("OptionalCHAT", input.optional.map(Chat::encode)))
                    .children(optional_hex("AuthenticatedAuxiliaryData", input.auxiliary.as_ref()))
                    .children(input.transaction_info.as_ref().map(|text| Element::text("TransactionInfo", text)))
                    .children(input.accepted_types.iter().map(|kind| Element::text("AcceptedEIDType", kind.name()))),
            ),
            Self::Eac2(input) => authenticate(
                protocol_data("EAC2InputType")
                    .children(certificates(&input.certificates))
                    .child(Element::hex("EphemeralPublicKey", &input.ephemeral_key))
                    .children(optional_hex("Signature", input.signature.as_ref())),
            ),
            Self::EacAdditional { signature } => {
                authenticate(protocol_data("EACAdditionalInputType").child(Element::hex("Signature", signature)))
            }
            Self::Transmit(apdus) => iso("Transmit")
                .child(Element::text("SlotHandle", handle.slot()))
                .children(apdus.iter().map(InputApdu::encode)),
            Self::End(outcome) => iso("StartPAOSResponse")
                .attribute("Profile", ECARD)
                .child(result::encode(outcome.as_ref().err(), result::paos_minor)),
        };
        message.into_envelope(Some(addressing.header()))
    }
}

impl InputApdu {
    fn parse(info: Node) -> Result<Self> {
        Ok(Self {
            command: info.one("InputAPDU")?.hex()?,
            acceptable: info.all("AcceptableStatusCode").map(Lookup::hex).collect::<Result<_>>()?,
        })
    }

    fn encode(&self) -> Element {
        Element::new("InputAPDUInfo")
            .child(Element::hex("InputAPDU", &self.command))
            .children(self.acceptable.iter().map(|status| Element::hex("AcceptableStatusCode", status)))
    }

    pub fn accepts(&self, response: &[u8]) -> bool {
        let status = &response[response.len().saturating_sub(2)..];
        self.acceptable.is_empty() || self.acceptable.iter().any(|start| status.starts_with(start))
    }
}
