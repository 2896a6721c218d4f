use eidwerk_eac::cvc::Certificate;
use eidwerk_eac::{Error, Failure, Result};

use super::{MAX_RESPONSE_SIZE, MAX_TEXT, Operation, base64, binary, message, quote, wrap, wrapped};
use crate::xml::{self, Element, Lookup, Node, violation};

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Payload {
    None,
    Certificates(Vec<Certificate>),
    /// X.509 certificates in DER and in any order: the new TLS client certificate, and perhaps its issuers.
    ClientCertificates(Vec<Vec<u8>>),
    /// A description, a sector key, a master list or a defect list.
    File(Vec<u8>),
    Delta {
        added: Vec<u8>,
        removed: Vec<u8>,
    },
    /// Where the complete block list is.
    Url(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Response {
    pub operation: Operation,
    /// The standard's return code, such as `ok_cert_available`.
    pub code: String,
    pub message: Option<String>,
    pub payload: Payload,
    /// When to ask for a TLS client certificate, in seconds since 1970.
    pub no_poll_before: Option<i64>,
}

/// The elements around an operation's one file.
fn file_elements(operation: Operation) -> (&'static str, &'static str) {
    match operation {
        Operation::GetCertificateDescription => ("certificateDescription", "certificateDescription"),
        Operation::GetSectorPublicKey => ("sectorPK", "sectorPK"),
        Operation::GetDefectList | Operation::SendDefectList => ("defectList", "binary"),
        _ => ("masterList", "binary"),
    }
}

impl Response {
    pub fn new(operation: Operation, code: &str, payload: Payload) -> Self {
        Self { operation, code: code.to_owned(), message: None, payload, no_poll_before: None }
    }

    pub fn refusal(operation: Operation, code: &str, message: &str) -> Self {
        Self { message: Some(message.chars().take(MAX_TEXT).collect()), ..Self::new(operation, code, Payload::None) }
    }

    /// For a message that names no operation.
    pub fn fault(error: &Error) -> String {
        let fault = Element::new("soap:Fault").child(Element::text("faultcode", "soap:Client"));
        fault.child(Element::text("faultstring", &error.to_string())).into_envelope(None)
    }

    /// Whether the CA has only taken the request, and will answer it by a callback.
    pub fn is_deferred(&self) -> bool {
        matches!(&*self.code, "ok_syntax" | "ok_reception_ack")
    }

    /// The payload, unless the code is a failure.
    pub fn accepted(self) -> Result<Payload> {
        if self.code.starts_with("ok_") || self.code.starts_with("warning_") {
            return Ok(self.payload);
        }
        let detail = format!("{}: {} {}", self.operation.name(), self.code, self.message.unwrap_or_default());
        Err(Failure::AuthorityRefused.because(detail.trim_end()))
    }

    pub fn certificates(self) -> Result<Vec<Certificate>> {
        match self.accepted()? {
            Payload::Certificates(certificates) => Ok(certificates),
            _ => Err(Failure::ProtocolViolation.because("the CA's response has no certificates")),
        }
    }

    pub fn file(self) -> Result<Vec<u8>> {
        let operation = self.operation.name();
        match self.accepted()? {
            Payload::File(file) => Ok(file),
            _ => Err(Failure::ProtocolViolation.because(format!("the response to {operation} is empty"))),
        }
    }

    pub fn parse(bytes: &[u8]) -> Result<Self> {
        xml::parse_up_to(MAX_RESPONSE_SIZE, bytes, |root| {
            let (_, result) = xml::open_envelope(root)?;
            let time = |node: Node| node.token().parse().map_err(|_| violation("noPollBefore is not a number"));
            if result.name() == "Fault" {
                return Err(Failure::AuthorityRefused.because(quote(result.one("faultstring")?)));
            }
            let operation = Operation::of(result, "Result")?;
            Ok(Self {
                operation,
                code: quote(result.one("returnCode")?),
                message: wrapped(result, "returnCodeMessage", "message")?.map(quote),
                payload: Payload::parse(operation, result)?,
                no_poll_before: wrapped(result, "noPollBefore", "noPollBefore")?.map(time).transpose()?,
            })
        })
    }

    pub fn encode(&self) -> String {
        let time = |time: i64| wrap("noPollBefore", Element::text("noPollBefore", &time.to_string()));
        message(&format!("{}Result", self.operation.name()))
            .children(self.payload.elements(self.operation))
            .children(self.no_poll_before.map(time))
            .child(Element::text("returnCode", &self.code))
            .children(self.message.as_ref().map(|text| wrap("returnCodeMessage", Element::text("message", text))))
            .into_envelope(None)
    }
}

fn certificate_sequence(all: impl Iterator<Item: AsRef<[u8]>>) -> Element {
    Element::new("certificateSeq").children(all.map(|one| base64("certificate", one.as_ref())))
}

impl Payload {
    pub(super) fn elements(&self, operation: Operation) -> Vec<Element> {
        match self {
            Self::None => Vec::new(),
            Self::Certificates(all) => vec![certificate_sequence(all.iter().map(Certificate::encode))],
            Self::ClientCertificates(all) => vec![certificate_sequence(all.iter())],
            Self::File(bytes) => {
                let (outer, inner) = file_elements(operation);
                vec![wrap(outer, base64(inner, bytes))]
            }
            Self::Delta { added, removed } => vec![
                wrap("deltaListAddedItems", base64("binary", added)),
                wrap("deltaListRemovedItems", base64("binary", removed)),
            ],
            Self::Url(url) => vec![wrap("completeListURL", Element::text("string", url))],
        }
    }

    pub(super) fn parse(operation: Operation, result: Node) -> Result<Self> {
        let file = |(outer, inner)| wrapped(result, outer, inner)?.map(binary).transpose();
        if let Some(all) = result.optional("certificateSeq")? {
            let all = all.all("certificate").map(binary);
            return match operation {
                Operation::GetClientCertificate => all.collect::<Result<_>>().map(Self::ClientCertificates),
                _ => all.map(|one| Certificate::parse(&one?)).collect::<Result<_>>().map(Self::Certificates),
            };
        }
        if let Some(url) = wrapped(result, "completeListURL", "string")? {
            return Ok(Self::Url(url.token()));
        }
        Ok(match (file(("deltaListAddedItems", "binary"))?, file(("deltaListRemovedItems", "binary"))?) {
            (Some(added), Some(removed)) => Self::Delta { added, removed },
            _ => file(file_elements(operation))?.map_or(Self::None, Self::File),
        })
    }
}
