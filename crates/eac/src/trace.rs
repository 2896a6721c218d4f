//! The messages of an authentication, for a developer to look at. They hold personal data, so a tracer is
//! off unless a test world or `--trace` makes one.

use std::sync::Arc;

use serde::Serialize;

use crate::Error;
use crate::apdu::{Command, Response, ins};

/// Who sends or receives a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Party {
    /// The holder's browser.
    Browser,
    /// The service provider's site.
    Service,
    /// The eID-Client.
    Client,
    /// The chip.
    Card,
    /// The eID-Server.
    Server,
}

/// What a message says.
#[derive(Clone)]
#[non_exhaustive]
pub enum Body {
    /// What happened, and the particulars.
    Step(&'static str, String),
    /// A TC Token, PAOS or SOAP.
    Xml(String),
    /// As it is inside secure messaging, like the next.
    Command(Command),
    /// A response, with the command that it answers.
    Response(Command, Response),
    /// An APDU whose keys the one who saw it does not have.
    Sealed(Vec<u8>),
    /// What went wrong at a party.
    Failure(Error),
}

/// One step of an authentication.
#[derive(Clone)]
#[non_exhaustive]
pub struct Message {
    /// The sender.
    pub from: Party,
    /// The receiver.
    pub to: Party,
    /// The content.
    pub body: Body,
}

type Sink = dyn Fn(&[String], Message) + Send + Sync;

/// Hands each message to a sink, with the keys that name its authentication.
#[derive(Clone, Default)]
pub struct Tracer {
    sink: Option<Arc<Sink>>,
    keys: Vec<String>,
}

impl Tracer {
    /// A tracer that is on.
    pub fn new(sink: impl Fn(&[String], Message) + Send + Sync + 'static) -> Self {
        Self { sink: Some(Arc::new(sink)), keys: Vec::new() }
    }

    /// Whether anything listens.
    pub fn is_on(&self) -> bool {
        self.sink.is_some()
    }

    /// Messages that share a key belong together.
    pub fn with_key(&self, key: &str) -> Self {
        let mut tracer = self.clone();
        tracer.keys.extend(self.is_on().then(|| key.to_owned()));
        tracer
    }

    /// Calls `body` only if the tracer is on.
    pub fn note(&self, from: Party, to: Party, body: impl FnOnce() -> Body) {
        if let Some(sink) = &self.sink {
            sink(&self.keys, Message { from, to, body: body() });
        }
    }

    #[doc(hidden)]
    pub fn xml(&self, from: Party, to: Party, message: &[u8]) {
        self.note(from, to, || Body::Xml(String::from_utf8_lossy(message).into_owned()));
    }

    #[doc(hidden)]
    pub fn failure(&self, at: Party, error: &Error) {
        self.note(at, at, || Body::Failure(error.clone()));
    }

    #[doc(hidden)]
    pub fn command(&self, terminal: Party, command: &Command) {
        self.note(terminal, Party::Card, || Body::Command(without_pin(command)));
    }

    #[doc(hidden)]
    pub fn response(&self, terminal: Party, command: &Command, response: &Response) {
        self.note(Party::Card, terminal, || Body::Response(without_pin(command), response.clone()));
    }
}

fn without_pin(command: &Command) -> Command {
    let has_pin = match command.ins {
        ins::RESET_RETRY_COUNTER | ins::CHANGE_REFERENCE_DATA => true,
        // With P1 80, VERIFY checks auxiliary data.
        ins::VERIFY => command.parameters >> 8 == 0,
        _ => false,
    };
    if has_pin { command.clone().with_data(vec![b'*'; command.data.len()]) } else { command.clone() }
}
