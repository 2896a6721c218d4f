//! PAOS: the server's calls travel in HTTP responses, and their answers in the next request
//! (TR-03112-7, 2.3, 2.6 and 3.6.4).

mod client;
mod server;

use eidwerk_eac::Result;
use serde::{Deserialize, Serialize};

pub use client::{Call, ClientMessage, Eac1Output, Eac2Output};
pub use server::{Eac1Input, Eac2Input, InputApdu, ServerMessage};

pub use crate::result::paos_minor as result_minor;
use crate::xml::{self, Element, Lookup, Node, XSI};

pub const BINDING: &str = "urn:liberty:paos:2006-08";
pub const CONTENT_TYPE: &str = "application/vnd.paos+xml";

const ADDRESSING: &str = "http://www.w3.org/2005/03/addressing";
const ISO: &str = "urn:iso:std:iso-iec:24727:tech:schema";
const ECARD: &str = "http://www.bsi.bund.de/ecard/api/1.1";
const EAC_PROTOCOL: &str = "urn:oid:1.3.162.15480.3.0.14.2";

/// The WS-Addressing headers that chain each message to the one before.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Addressing {
    pub id: Option<String>,
    pub relates_to: Option<String>,
}

impl Addressing {
    /// For the message that answers this one.
    pub fn reply(&self) -> Result<Self> {
        Ok(Self { id: Some(["urn:uuid:", &crate::random_uuid()?].concat()), relates_to: self.id.clone() })
    }

    fn header(&self) -> Element {
        let field = |name, value: &Option<String>| value.as_ref().map(|value| Element::text(name, value));
        Element::new("soap:Header")
            .attribute("xmlns:wsa", ADDRESSING)
            .children(field("wsa:RelatesTo", &self.relates_to))
            .children(field("wsa:MessageID", &self.id))
    }
}

fn parse_envelope<T>(bytes: &[u8], read: impl FnOnce(Node) -> Result<T>) -> Result<(Addressing, T)> {
    xml::parse(bytes, |root| {
        let (header, message) = xml::open_envelope(root)?;
        let field = |name| header.map_or(Ok(None), |header| header.optional_token(name));
        Ok((Addressing { id: field("MessageID")?, relates_to: field("RelatesTo")? }, read(message)?))
    })
}

/// The client's name for its card, which the server repeats in each call.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConnectionHandle(Vec<(String, String)>);

impl ConnectionHandle {
    const PARTS: [&str; 5] = ["ContextHandle", "IFDName", "SlotIndex", "CardApplication", "SlotHandle"];

    /// The stand-in that a client for eID cards alone may send (TR-03112-7, 2.6).
    pub fn eid_application() -> Self {
        let application = hex::encode(eidwerk_eac::file::Application::Eid.aid().unwrap_or_default());
        Self(vec![("CardApplication".into(), application), ("SlotHandle".into(), "00".into())])
    }

    fn parse(handle: Node) -> Result<Self> {
        let part = |name: &str| Ok(handle.optional_token(name)?.map(|value| (name.to_owned(), value)));
        Self::PARTS.into_iter().map(part).filter_map(Result::transpose).collect::<Result<_>>().map(Self)
    }

    fn encode(&self) -> Element {
        Element::new("ConnectionHandle").children(self.0.iter().map(|(name, value)| Element::text(name, value)))
    }

    fn slot(&self) -> &str {
        self.0.iter().find(|(name, _)| name == "SlotHandle").map_or("00", |(_, value)| value)
    }
}

fn iso(name: &str) -> Element {
    Element::new(name).attribute("xmlns", ISO)
}

fn protocol_data(kind: &str) -> Element {
    Element::new("AuthenticationProtocolData")
        .attribute("xmlns:xsi", XSI)
        .attribute("xmlns:iso", ISO)
        .attribute("xsi:type", &format!("iso:{kind}"))
        .attribute("Protocol", EAC_PROTOCOL)
}

/// The protocol data of a message, and its type without the prefix.
fn parse_protocol_data<'a, 'input>(message: Node<'a, 'input>) -> Result<(Node<'a, 'input>, &'a str)> {
    let data = message.one("AuthenticationProtocolData")?;
    Ok((data, data.attribute((XSI, "type")).and_then(|kind| kind.rsplit(':').next()).unwrap_or_default()))
}

fn optional_hex(name: &str, bytes: Option<impl AsRef<[u8]>>) -> Option<Element> {
    bytes.map(|bytes| Element::hex(name, bytes.as_ref()))
}
